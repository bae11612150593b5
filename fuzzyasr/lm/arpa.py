"""Language models in ARPA format."""

import contextlib
import math
import re
import unicodedata
import zipfile
from array import array
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from fuzzyasr.data.io.text import read_blocks, read_lines
from fuzzyasr.lm.ngram import END, NEVER, START, UNKNOWN, NGramModel
from fuzzyasr.utils import encodings
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import atomic, default_cache, file_digest

MOST_NGRAMS, HIGHEST_ORDER = 500_000_000, 32
_CACHED_FROM_BYTES = 1 << 18
_LAYOUT = 2  # raise this when the same file comes to give other arrays
_ARRAYS = ("starts", "key", "values", "suffix")
_COUNT = re.compile(r"ngram\s+(\d{1,30})\s*=\s*(\d{1,30})", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d{1,30})-grams:", re.IGNORECASE)
_SPACES = re.compile(r"[ \t]+")  # and no others, which may be part of a word
_MARKS = {spelling: mark for mark in (START, END, UNKNOWN) for spelling in (mark, mark.upper())}


def read_arpa(path: str | Path, cache: Path | None = None) -> NGramModel:
    """Read a back-off n-gram language model in ARPA format.

    A missing back-off weight is taken as 0. A file of 256 KiB or more is cached in binary form,
    under a digest of its content, so that later reads are quick.

    Args:
        path: An ARPA file, which may be compressed.
        cache: The cache folder. None takes `FUZZYASR_CACHE`, or else the user's cache folder.

    Returns:
        The model, with its probabilities and back-off weights in log10.

    Raises:
        InputError: The file is unreadable, malformed or cut short, its counts differ from its
            header's, or it has more than 500 million n-grams or an order above 32.
    """
    if Path(path).is_file():  # a pipe can be read only once
        head = next(read_blocks(path, exact=True), "")[: 1 << 16]
        _check_size(path, {int(n): int(count) for n, count in _COUNT.findall(head)})
    try:
        large = Path(path).is_file() and Path(path).stat().st_size >= _CACHED_FROM_BYTES
        name = large and f"{file_digest(Path(path))}-{_LAYOUT}{encodings.named.get() or ''}.npz"
    except OSError:  # parsing reports it
        name = False
    if not name:
        return _parse(path)
    entry = (cache or default_cache()) / "language_models" / name
    damage = (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile)
    with contextlib.suppress(*damage), entry.open("rb") as file, np.load(file) as archive:
        words = archive["words"].tobytes().decode().split(" ")
        return NGramModel(words, *(archive[part] for part in _ARRAYS))
    model = _parse(path)
    arrays = {part: getattr(model, part) for part in _ARRAYS}
    with contextlib.suppress(OSError), atomic(entry, False) as scratch, scratch.open("wb") as out:
        np.savez(out, words=np.frombuffer(" ".join(model.words).encode(), np.uint8), **arrays)
    return model


def _check_size(path: str | Path, declared: dict[int, int]) -> None:
    count, order = sum(declared.values()), max(declared, default=0)
    require(
        count <= MOST_NGRAMS,
        f"{path}: has {count:,} n-grams, above the limit of {MOST_NGRAMS:,}; prune it",
    )
    require(order <= HIGHEST_ORDER, f"{path}: order {order} is above the limit of {HIGHEST_ORDER}")


def _after_prose(path: str | Path) -> Iterator[tuple[int, str]]:
    """Skip any preamble. The real data marker is the one with an n-gram count after it."""
    lines, before = read_lines(path, exact=True), ""
    for number, line in lines:
        if before.lower() == "\\data\\" and _COUNT.fullmatch(line):
            return chain([(number, line)], lines)
        before = line.lstrip("\ufeff")
    raise InputError(f"{path}: not an ARPA file: no \\data\\ line followed by ngram counts")


def _parse(path: str | Path) -> NGramModel:
    declared: dict[int, int] = {}
    sections: dict[int, tuple[array[int], array[float]]] = {}
    ids: dict[str, int] = {}  # with every spelling of the marks
    words: list[str] = []
    order = 0
    for number, line in (lines := _after_prose(path)):
        try:
            if line[0] == "\\" and (section := _SECTION.fullmatch(line)):
                order = int(section[1])
                require(order in declared and order > 0, f"the header has no ngram {order}=")
                grams, values = sections.setdefault(order, (array("i"), array("d")))
            elif line[0] == "\\" and line.lower() == "\\end\\":
                break
            elif order:
                fields = line.split() if line.isascii() else _SPACES.split(line)
                values.extend(_values(fields, order))
                if order == 1 and fields[1] not in ids:
                    words.append(word := _MARKS.get(fields[1], fields[1]))
                    spellings = (word, word.upper()) if word in _MARKS else (word,)
                    ids |= dict.fromkeys(spellings, len(words) - 1)
                grams.extend([ids[word] for word in fields[1 : order + 1]])
            elif count := _COUNT.fullmatch(line):
                declared[int(count[1])] = int(count[2])
            else:
                raise InputError('expected "ngram N=COUNT" or \\1-grams:')
        except KeyError as error:
            cause = f'"{error.args[0]}" is not among the 1-grams'
            raise InputError(f"{path}, line {number}: {cause}") from None
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    else:
        raise InputError(f"{path}: the file is cut short: it has no \\end\\ line")
    deque(lines, 0)  # a compressed file's checksum is at its end

    _check_size(path, declared)
    for order, expected in declared.items():
        listed = len(sections[order][1]) // 2 if order in sections else 0
        require(
            listed == expected,
            f"{path}: the header promises {expected} {order}-grams, but the file has {listed}",
        )
    require(bool(words), f"{path}: the language model has no words")
    parts = (sections.get(n, ((), ())) for n in range(1, max(sections) + 1))
    orders = [(np.asarray(g, np.int32), np.asarray(v, np.float64)) for g, v in parts]
    return NGramModel.of_orders(list(_composed(words, set(ids))), orders)


def _composed(words: list[str], taken: set[str]) -> Iterator[str]:
    """With composed accents, as all other text has them, unless that would merge two words."""
    for word in words:
        composed = unicodedata.normalize("NFC", word)
        yield word if composed in taken else composed
        taken.add(composed)


def _values(fields: list[str], order: int) -> tuple[float, float]:
    if not order < len(fields) <= order + 2:
        raise InputError(
            f"expected a log probability, {order} word(s) and an optional back-off weight"
        )
    if (log10 := _number(fields[0])) > 1e-3:  # toolkits round log10(1) to a little above 0
        raise InputError(f"the log probability {fields[0]} is above 0")
    return log10, _number(fields[-1]) if len(fields) == order + 2 else 0.0


def _number(field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if not value < math.inf:
        raise InputError(f'"{field}" is not a number')
    return NEVER if value == -math.inf else value
