"""A text as numbers, so that it is read once and each distinct token is normalised once."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice
from os import PathLike
from pathlib import Path
from unicodedata import normalize

import numpy as np

from fuzzyasr.data.io.text import read_blocks
from fuzzyasr.data.spelling import SILENCES, spelt_as, with_whole_marks
from fuzzyasr.lm.ngram import END, START, UNKNOWN
from fuzzyasr.lm.scratch import Scratch
from fuzzyasr.lm.text.prose import sentence_lines
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)

# A file, or any number of files and sentences. A sentence is a list or tuple of words.
Text = str | Path | Iterable[str | Path | Sequence[str]]

MARKS = (UNKNOWN, START, END)  # the first words of every vocabulary
UNKNOWN_ID, START_ID, END_ID = range(3)

_LINE_END = "\0"  # token 0; no text file has this character
_BLOCK_SENTENCES = 10_000
_MOJIBAKE = re.compile("Ã[\xa0-\xbf]|â€|\ufffd")  # as in "cafÃ©": UTF-8 read as Windows-1252


class TokenizedText:
    """The tokens of a text, which wait in `scratch` until the vocabulary is known.

    Args:
        text: Files, sentences or both.
        name: What messages call the text if it has no files.
        scratch: Where its tokens are kept.
    """

    def __init__(self, text: Text, name: str, scratch: Scratch) -> None:
        self._scratch = scratch
        self._ids: defaultdict[str, int] = defaultdict(count(1).__next__, {_LINE_END: 0})
        self._counts = np.zeros(1, np.int64)
        self._words: list[tuple[str, ...]] = []  # of each token
        paths, sentences = [], []
        for part in [text] if isinstance(text, str | PathLike) else text:
            if isinstance(part, str | PathLike):
                paths.append(str(part))
                self._add_file(str(part))
            else:
                sentences.append(" ".join(part))
            if len(sentences) == _BLOCK_SENTENCES:
                self._add_sentences(sentences)
                sentences = []
        self._add_sentences(sentences)
        self.name = listing(paths, 3) or name

    def _add_sentences(self, sentences: list[str]) -> None:
        self._add(normalize("NFC", "".join(f"{line} {_LINE_END} " for line in sentences)))

    def _add_file(self, path: str) -> None:
        known, has_words = len(self._ids), False
        for block in sentence_lines(read_blocks(path)):
            require(
                "\\1-grams:" not in block or "\\data\\" not in block,
                f"{path}: is a language model in ARPA format, not a text",
            )
            has_words = has_words or bool(re.search(r"\w", block))
            self._add(block.replace("\n", f" {_LINE_END} "))
        require(has_words, f"{path}: the text has no words")
        if garbled := list(filter(_MOJIBAKE.search, islice(self._ids, known, None))):
            log.warning(
                "%s: %d word(s) look as if they were once saved in the wrong encoding: %s",
                *(path, len(garbled), listing(garbled, 3)),
            )

    def _add(self, block: str) -> None:
        tokens = with_whole_marks(block).split()
        ids = np.fromiter(map(self._ids.__getitem__, tokens), np.int32, len(tokens))
        counts = np.bincount(ids, minlength=len(self._ids))
        counts[: len(self._counts)] += self._counts
        self._counts = counts
        if tokens:
            self._scratch.append(self, ids)

    def split_words(self, spellings: Spellings) -> Counter[str]:
        """Turn the tokens into words, as transcripts are turned, and count these."""
        self._words = [_words_of(token, spellings) for token in self._ids]
        counts: Counter[str] = Counter()
        for words, times in zip(self._words, self._counts.tolist(), strict=True):
            for word in words:
                counts[word] += times
        require(bool(counts), f"{self.name}: the text has no words")
        return counts

    def sentences(self, word_ids: Mapping[str, int]) -> Iterator[Array]:
        """Blocks of whole sentences, each `<s> ... </s>`. It needs `split_words` first."""
        spelt = [[word_ids.get(word, UNKNOWN_ID) for word in words] for words in self._words]
        spelt[0] = [END_ID, START_ID]
        sizes = np.array([len(words) for words in spelt])
        ends, flat = sizes.cumsum(), np.fromiter(chain.from_iterable(spelt), np.int32)
        for tokens in self._scratch.parts(self):
            shift = np.repeat(ends[tokens] - sizes[tokens].cumsum(), sizes[tokens])
            ids = np.roll(flat[np.arange(len(shift)) + shift], 1)  # the last <s> goes in front
            empty = (ids == START_ID) & (np.roll(ids, -1) == END_ID)
            yield ids[~(empty | np.roll(empty, 1))]


def _words_of(token: str, spellings: Spellings) -> tuple[str, ...]:
    if token.lower() == UNKNOWN:
        return (UNKNOWN,)
    return () if token == _LINE_END or token.lower() in SILENCES else spelt_as([token], spellings)


def windows(sentences: Array, order: int) -> Array:
    """(positions, order): each word and `</s>`, then the words before it, the nearest first.

    What follows a `<s>` in a row belongs to another sentence.
    """
    positions = np.flatnonzero(sentences != START_ID)
    return sentences.take(positions[:, None] - np.arange(order), mode="wrap")
