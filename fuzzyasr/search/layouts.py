"""How the columns of someone else's posteriors map onto the decoder's units."""

from collections.abc import Iterable, Mapping, Sequence

import torch
from torch import Tensor

from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.data.text import Spellings
from fuzzyasr.errors import InputError, listing, require
from fuzzyasr.graph.units import Units


class Layout:
    units: Units
    width: int  # of the posteriors
    columns: list[int]  # for each of the units' outputs
    log_prior: Tensor  # (units,)

    def costs(self, scores: object, name: str) -> Tensor:
        """(frames, outputs), from log probabilities, logits or log-likelihoods."""
        scores = torch.as_tensor(scores).detach()
        require(
            scores.ndim == 2 and scores.shape[1] == self.width,
            f"{name}: the shape must be (frames, {self.width}), not {tuple(scores.shape)}",
        )
        log_probs = scores.float().log_softmax(1)
        if log_probs[:, 0].isnan().any():  # one bad score spreads over its frame
            frames = log_probs[:, 0].isnan().nonzero()[:, 0].tolist()
            raise InputError(
                f"{name}: NaN or infinite scores at frame {listing(map(str, frames), 3)}"
            )
        in_order = self.columns == list(range(self.width))
        return (log_probs if in_order else log_probs[:, self.columns]).neg_()


class CTC(Layout):
    """`labels` names each column. `separator` is the label that the model puts after each word."""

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
        """The lexicon of a model whose labels are letters.

        >>> CTC(["_", "A", "B"]).spell(["Baa"])
        {'Baa': [('B', 'A', 'A')]}
        """
        letters = Spellings(self.units.phones)
        return {word: [tuple(letters.find(each) or each for each in word)] for word in words}


class HMMStates(Layout):
    """`states` has each phone's columns, first state first; `silence` is one column.

    `log_prior` has a value for each column, and is what `Weights.prior_scale` divides by.
    """

    def __init__(
        self,
        states: Mapping[str, Sequence[int]],
        silence: int,
        width: int | None = None,
        log_prior: Sequence[float] | Tensor | None = None,
    ) -> None:
        sizes = sorted({len(own) for own in states.values()})
        require(
            len(sizes) == 1 and sizes[0] > 0,
            f"all phones must have the same number of states, not {listing(map(str, sizes))}",
        )
        self.units = Units(tuple(states), sizes[0])
        self.columns = [silence, *(column for own in states.values() for column in own)]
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
