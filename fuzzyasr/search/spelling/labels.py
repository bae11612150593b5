"""A CTC model's labels as text: which is the blank, where words start, and each one's letters."""

import json
import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.search.layouts import Layout
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.files import describe

GivenLabels = Sequence[str] | Mapping[str, int] | str | Path

_BLANKS = ("<blank>", "<blk>", "[blank]", "<ctc_blank>", "", "<pad>", "[pad]", "<eps>")
_SEPARATORS = ("|", " ", "<space>", "<sp>")
_SPECIAL = re.compile(r"<.+>|\[.+]|▁?⁇▁?")  # the last is pyctcdecode's <unk>
_LEAST_PROBABILITY = 1e-20


class Labels(Layout):
    """The layout of a model whose labels are letters or word pieces.

    Attributes:
        names: The label of each column.
        blank: The blank's column.
        texts: What each label adds to the transcript. It begins with a space if it starts a word.
        visible: Whether each label adds more than a space.
    """

    def __init__(self, labels: GivenLabels, blank: int | str | None = None) -> None:
        names = _listed(labels)
        self.blank = _blank_among(names, blank)
        self._blank_added = self.blank == len(names)
        self.names = names + [""] * self._blank_added
        self.width, self.columns = len(self.names), list(range(len(self.names)))
        self.texts = _texts([None if c == self.blank else x for c, x in enumerate(self.names)])
        self.visible = np.array([bool(text.strip()) for text in self.texts])
        require(bool(self.visible.any()), "none of the labels has a letter")

    def checked(self, scores: object, name: str) -> Tensor:
        try:
            return super().checked(scores, name)
        except InputError as error:
            columns = tuple(getattr(scores, "shape", ()))[1:]
            if len(columns) != 1:
                raise
            if columns[0] == self.width + 1 and not self._blank_added:
                advice = 'if the last column is the blank, add a label for it: "<blank>"'
            elif columns[0] == self.width - 1 and self._blank_added:
                advice = 'no label looks like the blank, so name it "<blank>" or give blank='
            else:
                advice = "the labels must include added tokens, as tokenizer.get_vocab() does"
            raise InputError(f"{error}; {advice}") from None

    def unchecked_costs(self, scores: Tensor) -> Tensor:
        """Takes probabilities too: scores that are never negative and add up to 1 in a frame.

        Among those, a frame of zeros is padding, and counts as a blank.
        """
        values = scores.detach().float()
        padding = (sums := values.sum(1)) == 0
        are_shares = (values >= 0).all() & (((sums - 1).abs() < 0.02) | padding).all()
        are_shares &= ~padding.all()
        if values.is_cpu and not are_shares:
            return super().unchecked_costs(values)
        logs = values.clamp_min(_LEAST_PROBABILITY).log()
        logs[:, self.blank] *= ~padding
        return super().unchecked_costs(torch.where(are_shares, logs, values))

    def reads_like(self, other: Layout) -> bool:
        def meaning(labels: Labels) -> tuple[int, list[str]]:
            return labels.blank, [text.casefold() for text in labels.texts]

        return isinstance(other, Labels) and meaning(self) == meaning(other)

    def text(self, columns: Sequence[int]) -> str:
        return " ".join("".join(map(self.texts.__getitem__, columns)).split())


def _listed(labels: GivenLabels) -> list[str]:
    name = labels if isinstance(labels, str | Path) else "labels"
    if isinstance(labels, str | Path):
        try:
            labels = json.loads(Path(labels).read_bytes())
        except OSError as error:
            raise InputError(f"{name}: {describe(error)}") from None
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


def _texts(names: Sequence[str | None]) -> list[str]:
    """Marks such as `<s>` and `[UNK]` add nothing. With no sign of words, each label is one."""
    spoken = [name for name in names if name and not _SPECIAL.fullmatch(name)]
    ending = [name for name in spoken if name.endswith(("</w>", "@@"))]
    require(not ending, f"labels that mark a word's end are not supported: {listing(ending, 3)}")
    pieces = any(name.startswith("▁") for name in spoken)
    continued = not pieces and any(name.startswith("##") and name[2:] for name in spoken)
    separated = not (pieces or continued) and any(name in _SEPARATORS for name in names)

    def text(name: str | None) -> str:
        if separated and name in _SEPARATORS:
            return " "
        if not name or _SPECIAL.fullmatch(name):
            return ""
        if pieces or separated:
            return name.replace("▁", " ")
        return name[2:] if continued and name.startswith("##") else f" {name}"

    texts = [re.sub(r"^\s+", " ", text(name)) for name in names]
    inner = [repr(name) for name, x in zip(names, texts, strict=True) if re.search(r"\s", x[1:])]
    require(not inner, f"a label may have a space only at its start, unlike {listing(inner, 3)}")
    return texts
