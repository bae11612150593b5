"""A CTC model's labels as text: which is the blank, where words start, and each one's letters."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Integral
from pathlib import Path

import numpy as np
import regex
import torch
from torch import Tensor

from fuzzyasr.data.io.text import read_blocks
from fuzzyasr.data.spelling import plain_words
from fuzzyasr.search.layouts import Layout, as_tensor
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.errors import InputError, listing, require

GivenLabels = Sequence[str] | Mapping[str, int] | str | Path

_BLANKS = ("<blank>", "<blk>", "[blank]", "<ctc_blank>", "", "<pad>", "[pad]", "<eps>")
_SEPARATORS = ("|", " ", "<space>", "<sp>")
_SPECIAL = re.compile(r"<.+>|\[.+]|▁?⁇▁?")  # the last is pyctcdecode's <unk>
_BYTE = re.compile("<0x([0-9A-Fa-f]{2})>")
_LEAST_PROBABILITY = 1e-20


@cache
def is_unspaced(letter: str) -> bool:
    """Whether it is of a script that has no spaces, such as Chinese or Thai."""
    return not letter.isascii() and len(plain_words(f"a{letter}")) == 2


class Labels(Layout):
    """The layout of a model whose labels are letters or word pieces.

    Attributes:
        names: The label of each column.
        blank: The blank's column.
        texts: What each label adds to the transcript. It begins with a space if it starts a word.
            A byte above 127 stands as the surrogate that Python's "surrogateescape" gives it.
        visible: Whether each label adds more than a space.
        bytes: The columns of the labels that are bytes of UTF-8, such as `<0xC3>`.
        unseparated: Whether no label starts a word.
    """

    def __init__(
        self, labels: GivenLabels, blank: int | str | None = None, whole_words: bool = True
    ) -> None:
        """With `whole_words`, labels with no sign of words are taken to be words."""
        names = _listed(labels)
        self.blank = _blank_among(names, blank)
        self._blank_added = self.blank == len(names)
        self.names = names + [""] * self._blank_added
        self.width, self.columns = len(self.names), list(range(len(self.names)))
        spoken = [None if c == self.blank else x for c, x in enumerate(self.names)]
        self.texts = _texts(spoken, whole_words)
        self.visible = np.array([bool(text.strip()) for text in self.texts])
        require(bool(self.visible.any()), "none of the labels has a letter")
        self.bytes = {c for c, name in enumerate(spoken) if _BYTE.fullmatch(name or "")}
        self.unseparated = not any(text.startswith(" ") for text in self.texts)
        # A tokenizer may add marks at the end, such as <s>, for which the model has no columns.
        self._needed = 1 + max(self.blank, *(c for c, text in enumerate(self.texts) if text))

    def checked(self, scores: object, name: str) -> Tensor:
        columns = tuple(getattr(scores, "shape", ()))[1:]
        if len(columns) == 1 and self._needed <= columns[0] < self.width:
            return as_tensor(scores)
        try:
            return super().checked(scores, name)
        except InputError as error:
            if len(columns) != 1:
                raise
            if columns[0] == self.width + 1 and not self._blank_added:
                advice = 'if the last column is the blank, add a label for it: "<blank>"'
            elif columns[0] == self.width - 1 and self._blank_added:
                advice = 'no label looks like the blank, so name it "<blank>" or give blank='
            elif columns[0] < self.width:
                spare = listing(map(repr, self.names[columns[0] : self.width - self._blank_added]))
                advice = (
                    f"the labels {spare} have no column; leave them out if they are added tokens"
                )
            else:
                advice = "the labels must include added tokens, as tokenizer.get_vocab() does"
            raise InputError(f"{error}; {advice}") from None

    def write_costs(self, scores: Tensor, name: str, costs: Array, start: int) -> None:
        if scores.shape[1] == self.width:
            super().write_costs(scores, name, costs, start)
        else:
            costs[start : start + len(scores)] = as_array(self.costs(scores, name))

    def unchecked_costs(self, scores: Tensor) -> Tensor:
        """Takes probabilities too: scores that are never negative and add up to 1 in a frame.

        Among those, a frame of zeros is padding, and counts as a blank.
        """
        values = scores.detach().float()
        padding = (sums := values.sum(1)) == 0
        are_shares = (values >= 0).all() & (((sums - 1).abs() < 0.02) | padding).all()
        are_shares &= ~padding.all()
        if not values.is_cpu or are_shares:
            logs = values.clamp_min(_LEAST_PROBABILITY).log()
            logs[:, self.blank] *= ~padding
            values = torch.where(are_shares, logs, values)
        if lacking := self.width - values.shape[1]:
            values = torch.nn.functional.pad(values, (0, lacking), value=-math.inf)
        return super().unchecked_costs(values)

    def reads_like(self, other: Layout) -> bool:
        def meaning(labels: Labels) -> tuple[int, list[str]]:
            return labels.blank, [text.casefold() for text in labels.texts[: labels._needed]]

        return isinstance(other, Labels) and meaning(self) == meaning(other)

    def joined(self, columns: Sequence[int]) -> str:
        """With the spaces as the labels have them. Bytes that make no character give U+FFFD."""
        text = "".join(map(self.texts.__getitem__, columns))
        if self.bytes:
            return text.encode(errors="surrogateescape").decode(errors="replace")
        return text

    def text(self, columns: Sequence[int]) -> str:
        return " ".join(self.joined(columns).split())


def _listed(labels: GivenLabels) -> list[str]:
    name = labels if isinstance(labels, str | Path) else "labels"
    if isinstance(labels, str | Path):
        text = "".join(read_blocks(labels, exact=True))
        try:
            labels = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}: not JSON ({error})") from None
    if isinstance(labels, Mapping):
        columns = list(labels.values())
        require(
            all(isinstance(column, Integral) for column in columns),
            f"{name}: each label needs a column number; of several languages, give one's mapping",
        )
        lacking = sorted(set(range(len(columns))) - set(columns))
        require(not lacking, f"{name}: no label has column {listing(map(str, lacking))}")
        labels = sorted(labels, key=labels.__getitem__)
    ordered = hasattr(labels, "__iter__") and not isinstance(labels, str | set | frozenset)
    names = list(labels) if ordered else []
    require(
        bool(names) and all(isinstance(label, str) for label in names),
        f"{name}: must be a list of strings, or a mapping from each to its column",
    )
    return list(map(str, names))


def _blank_among(names: list[str], blank: int | str | None) -> int:
    """If no label looks like a blank, it is an extra column after the last."""
    if isinstance(blank, str):
        require(blank in names, f'the blank "{blank}" is not a label')
        return names.index(blank)
    if blank is not None:
        require(-len(names) <= blank <= len(names), f"blank must be a column, not {blank}")
        return int(blank) + len(names) * (blank < 0)
    lowered = [name.lower() for name in names]
    usual = [lowered.index(name) for name in _BLANKS if name in lowered]
    usual += [column for column in (0, len(names) - 1) if names[column] == "_"]
    usual += [0] * (names[0] == "-" and "|" in names)  # torchaudio's
    return [*usual, len(names)][0]


def _texts(names: Sequence[str | None], whole_words: bool) -> list[str]:
    """Marks such as `<s>` and `[UNK]` add nothing."""
    spoken = [name for name in names if name and not _SPECIAL.fullmatch(name)]
    ending = [name for name in spoken if name.endswith(("</w>", "@@"))]
    require(not ending, f"labels that mark a word's end are not supported: {listing(ending, 3)}")
    pieces = any(name.startswith("▁") for name in spoken)
    continued = not pieces and any(name.startswith("##") and name[2:] for name in spoken)
    separated = not (pieces or continued) and any(name in _SEPARATORS for name in names)
    unmarked = not (pieces or continued or separated)
    bare = {*(_characters_among(spoken) if whole_words else spoken)} if unmarked else {}

    def text(name: str | None) -> str:
        if separated and name in _SEPARATORS:
            return " "
        if byte := _BYTE.fullmatch(name or ""):
            letter = bytes.fromhex(byte[1]).decode(errors="surrogateescape")
            return " " if letter.isspace() else "" if letter < " " or letter == "\x7f" else letter
        if not name or _SPECIAL.fullmatch(name):
            return ""
        if pieces or separated or name in bare:
            return name.replace("▁", " ")
        return name[2:] if continued and name.startswith("##") else f" {name}"

    texts = [re.sub(r"^\s+", " ", text(name)) for name in names]
    inner = [repr(name) for name, x in zip(names, texts, strict=True) if re.search(r"\s", x[1:])]
    require(not inner, f"a label may have a space only at its start, unlike {listing(inner, 3)}")
    return texts


def _characters_among(names: Sequence[str]) -> Sequence[str]:
    """The labels that are no whole words, but characters of a text that has no spaces."""
    unspaced = [name for name in names if any(map(is_unspaced, name))]
    for group in (names, unspaced):
        if unspaced and all(regex.fullmatch(r"\X", name) for name in group):
            return group
    return []
