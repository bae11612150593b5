"""Transcripts in the form of sclite and Sphinx: `WORD WORD (utterance)`."""

import re
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import write_text
from fuzzyasr.utils.spellings import SILENCES

_LINE = re.compile(r"(.*)\(([^()]*)\)")


def read_trn(path: str | Path) -> dict[str, tuple[str, ...]]:
    """Each utterance's words, without sentence and silence marks."""
    transcripts: dict[str, tuple[str, ...]] = {}
    for number, line in read_lines(path):
        try:
            name, words = split_trn(line)
            require(name not in transcripts, f'"{name}" comes twice')
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        transcripts[name] = tuple(word for word in words if word.lower() not in SILENCES)
    return transcripts


def split_trn(line: str) -> tuple[str, list[str]]:
    """A line's utterance and words."""
    match = _LINE.fullmatch(line)
    if not match or not match[2].strip():
        raise InputError("the line does not end in (utterance id)")
    return match[2].strip(), match[1].split()


def trn_id(speaker: str | None, utterance: str) -> str:
    """`speaker-utterance`, from which `sclite -i spu_id` tells the speakers apart."""
    return re.sub(r"[\s()]", "_", f"{(speaker or 'unknown').replace('-', '_')}-{utterance}")


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a mark on each that would equal another for sclite, which ignores case.

    >>> distinct(["a", "A", "b"])
    ['a', 'A_2', 'b']
    """
    given, taken, marked = set(map(str.lower, names)), set[str](), []
    for name in names:
        if name.lower() in taken:
            others = (f"{name}_{number}" for number in count(2))
            name = next(x for x in others if x.lower() not in given and x.lower() not in taken)
        taken.add(name.lower())
        marked.append(name)
    return marked


def write_trn(path: Path, transcripts: Iterable[tuple[str, Sequence[str]]]) -> None:
    write_text(path, "".join(" ".join([*words, f"({name})\n"]) for name, words in transcripts))
