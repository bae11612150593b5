"""How the columns of an external model's posteriors map onto the decoder's units."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.units import Units
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.spellings import Spellings


def as_tensor(scores: object) -> Tensor:
    if isinstance(scores, Tensor):
        return scores
    return torch.as_tensor(np.require(scores, requirements=["C", "W"]))


class Layout:
    """Base class of `CTC` and `HMMStates`, which say what each column of the posteriors is."""

    units: Units
    width: int  # of the posteriors
    columns: list[int]  # for each of the units' outputs
    log_prior: Tensor  # (units,)

    def checked(self, scores: object, name: str) -> Tensor:
        """Convert one utterance's scores to a tensor, and check its shape.

        Args:
            scores: A tensor or an array, of shape (frames, width).
            name: What to call the scores in an error message.

        Returns:
            The scores as a tensor.

        Raises:
            InputError: The shape is wrong.
        """
        scores = as_tensor(scores)
        if scores.ndim != 2 or scores.shape[1] != self.width:
            shape = tuple(scores.shape)
            raise InputError(f"{name}: the shape must be (frames, {self.width}), not {shape}")
        return scores

    def reads_like(self, other: "Layout") -> bool:
        """False if its columns are known to mean something else than those of `other`."""
        return self.width == other.width

    def costs(self, scores: object, name: str) -> Tensor:
        """Normalise each frame's scores, and put their columns in the decoder's order.

        Args:
            scores: Log probabilities, logits or log-likelihoods, of shape (frames, width).
            name: What to call the scores in an error message.

        Returns:
            Costs (-log p), of shape (frames, outputs).

        Raises:
            InputError: The shape is wrong, or a frame has NaN or +inf, or is all -inf.
        """
        costs = self.unchecked_costs(self.checked(scores, name))
        if frames := costs[:, 0].isnan().nonzero()[:, 0].tolist():  # it spreads over the frame
            where = listing(map(str, frames), 3)
            raise InputError(f"{name}: NaN or infinite scores at frame {where}")
        return costs

    def unchecked_costs(self, scores: Tensor) -> Tensor:
        """As `costs` of a result of `checked`, but with no look for NaN, which waits for a GPU."""
        costs = -scores.detach().float().log_softmax(1)
        return costs[:, self.columns] if len(self._gathered) else costs

    def write_costs(self, scores: Tensor, name: str, costs: Array, start: int) -> None:
        """Write what `costs` returns into an array, skipping the softmax for log probabilities.

        Args:
            scores: A result of `checked`.
            name: What to call the scores in an error message.
            costs: The float32 array to write to, of shape (rows, outputs).
            start: The row for the first frame.
        """
        plain = scores.dtype == torch.float32 and scores.is_contiguous() and scores.is_cpu
        if not (
            plain
            and _negate(scores.numpy(force=scores.requires_grad), self._gathered, costs, start)
        ):
            costs[start : start + len(scores)] = as_array(self.costs(scores, name))

    @cached_property
    def _gathered(self) -> Array:
        """Empty if the columns are in order."""
        return np.array([] if self.columns == list(range(self.width)) else self.columns, np.int64)


@compiled(nogil=True)
def _negate(scores: Array, columns: Array, costs: Array, start: int) -> bool:
    """Write the negated scores, and return whether they look like log probabilities.

    They do if none is NaN or above 0, each frame's best is at least uniform, and the first and
    middle frames sum to 1.
    """
    source, bad = scores.ravel(), False
    if len(columns):
        for index in range(len(source)):
            bad |= not source[index] <= 1e-4
        for t in range(len(scores)):
            for output, column in enumerate(columns):
                costs[start + t, output] = -scores[t, column]
    else:
        target = costs[start:].ravel()
        for index in range(len(source)):
            bad |= not source[index] <= 1e-4
            target[index] = -source[index]
    even = np.float32(-np.log(scores.shape[1]) - 1e-3)
    for t in range(len(scores)):
        likely = np.int32(0)
        for column in range(scores.shape[1]):
            likely = np.int32(likely + (scores[t, column] >= even))
        bad |= likely == 0
    for t in range(0, len(scores), len(scores) // 2 + 1):
        total = 0.0
        for score in scores[t]:
            total += np.exp(score)
        bad |= abs(total - 1) > 1e-3
    return not bad


class CTC(Layout):
    """The layout of a CTC model's output, with one column for each label.

    Args:
        labels: The name of each column, including the blank. The lexicon's phones are these names.
        blank: The column of the blank.
        separator: The label that the model emits after each word, such as "|", if it has one.

    Raises:
        InputError: `blank` is not a column, a label is repeated, or `separator` is not a label
            other than the blank.
    """

    def __init__(self, labels: Sequence[str], blank: int = 0, separator: str | None = None) -> None:
        self.width, twice = len(labels), sorted({x for x in labels if labels.count(x) > 1})
        require(0 <= blank < self.width, f"blank must be a column below {self.width}, not {blank}")
        require(not twice, f"the labels have {listing(twice)} more than once")
        self.columns = [blank, *(column for column in range(self.width) if column != blank)]
        phones = tuple(labels[column] for column in self.columns[1:])
        require(separator in (None, *phones), f'the separator "{separator}" is not a label')
        self.units = Units(phones, states=2, ctc=True, separator=separator)
        self.log_prior = torch.zeros(self.width)

    def spell(self, words: Iterable[str]) -> Lexicon:
        """Make a lexicon for a model whose labels are letters.

        Args:
            words: The vocabulary. A letter matches a label in any case. A letter with no label is
                kept, and `Decoder` then refuses it.

        Returns:
            A lexicon with one spelling for each word.

        Examples:
            >>> CTC(["_", "A", "B"]).spell(["Baa"])
            {'Baa': [('B', 'A', 'A')]}
        """
        letters = Spellings(self.units.phones)
        return {word: [tuple(letters.find(letter) or letter for letter in word)] for word in words}


class HMMStates(Layout):
    """The layout of a hybrid model's output, with one column for each HMM state (senone).

    Args:
        states: For each phone, the columns of its states from first to last. All phones have the
            same number of states, and may share columns.
        silence: The column of silence.
        width: The number of columns. None takes the highest column in use, plus 1.
        log_prior: Each column's log prior, of shape (width,). It is averaged over each phone's
            states and scaled by `Weights.prior_scale`. None applies no priors.

    Raises:
        InputError: The phones' numbers of states differ, a column is out of range, or `log_prior`
            has the wrong shape or is not finite.
    """

    def __init__(
        self,
        states: Mapping[str, Sequence[int]],
        silence: int,
        width: int | None = None,
        log_prior: Sequence[float] | Tensor | None = None,
    ) -> None:
        sizes = sorted({len(columns) for columns in states.values()})
        require(
            len(sizes) == 1 and sizes[0] > 0,
            f"all phones must have the same number of states, not {listing(map(str, sizes))}",
        )
        self.units = Units(tuple(states), sizes[0])
        self.columns = [silence, *(column for columns in states.values() for column in columns)]
        self.width = width or max(self.columns) + 1
        require(
            0 <= min(self.columns) <= max(self.columns) < self.width,
            f"the states' columns must be from 0 to {self.width - 1}",
        )
        prior = torch.zeros(self.width) if log_prior is None else torch.as_tensor(log_prior).float()
        require(
            prior.shape == (self.width,) and bool(prior.isfinite().all()),
            f"log_prior must have {self.width} finite values",
        )
        self.log_prior = prior.cpu()[self.columns][self.units.outputs].mean(1)
