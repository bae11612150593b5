"""What a rescorer is: the interface that the built-in ones and a user's share."""

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from fuzzyasr.search.inputs import Frames
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.phone_lattices.batch import PhoneLattices, Terms
from fuzzyasr.search.phone_lattices.phones import LatticePhones
from fuzzyasr.search.protocol import Ranges, SearchSetup
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.specs import spec_of


class LatticeWords(NamedTuple):
    """The arcs of a batch's lattices, end to end. Frames are counted through the whole batch.

    Attributes:
        text: Each arc's word. It is empty for a pause, and for the end of the sentence.
        start: Shape (arcs,). Its first frame.
        frames: Shape (arcs,). The number of its frames.
    """

    text: list[str]
    start: Array
    frames: Array


class LatticeRescorer:
    """One step of the second pass of `RescoringSearch`. A subclass defines any of the methods.

    It may change a lattice, and give costs to its phones and words. A method that gives costs
    returns them under the names of their weights, which are arguments of the class. It must not
    apply or read those weights: it is called once, and then serves all the trials of tuning.

    A checkpoint keeps a rescorer as its class's name and its arguments.
    """

    def tunable(self, weights: Weights) -> Ranges:
        """Name the weights of its costs, each with its lowest and highest value in tuning."""
        return {}

    def lattice(self, setup: SearchSetup, lattice: Lattice) -> Lattice:
        """Change an utterance's lattice, as with its `rescored` or `pruned`. It may be empty.

        All the rescorers do this in turn, before any is asked for costs.
        """
        return lattice

    def phone_costs(
        self, setup: SearchSetup, frames: Frames, phones: LatticePhones
    ) -> Mapping[str, Array]:
        """Give costs of shape (phones,), which are weighted and added to the paths' costs."""
        return {}

    def word_costs(
        self, setup: SearchSetup, frames: Frames, words: LatticeWords
    ) -> Mapping[str, Array]:
        """Give costs of shape (arcs,), which are weighted and added likewise."""
        return {}

    def language_costs(
        self, setup: SearchSetup, lattices: Sequence[Lattice]
    ) -> Mapping[str, Array]:
        """Give another language model's -log p, of shape (arcs,) for the lattices end to end.

        The weight is its share of a mean with the cost so far. NaN leaves an arc as it is.
        """
        return {}

    def with_weights(self, weights: Mapping[str, float]) -> Self:
        # Building it again for each trial of tuning could mean loading a model.
        changed = copy.copy(self)
        vars(changed).update(weights, _spec=spec_of(self).changed(**weights))
        return changed


def terms_of(
    rescorer: LatticeRescorer, setup: SearchSetup, frames: Frames, batch: PhoneLattices
) -> Terms:
    """All of a rescorer's costs for a batch, checked."""
    lattices = [traced.lattice for traced in batch.lattices]
    reads_words = type(rescorer).word_costs is not LatticeRescorer.word_costs
    by_word = rescorer.word_costs(setup, frames, _words(lattices, frames)) if reads_words else {}
    by_phone, arcs = rescorer.phone_costs(setup, frames, batch.phones), sum(map(len, lattices))
    terms = Terms(
        _checked(by_phone, "phone_costs", len(batch.phones.unit)),
        _checked(by_word, "word_costs", arcs),
        _checked(rescorer.language_costs(setup, lattices), "language_costs", arcs, takes_nan=True),
    )
    given, named = {name for costs in terms for name in costs}, rescorer.tunable(setup.beam.weights)
    require(
        given == named.keys(),
        f"its costs are for the weights [{listing(sorted(given))}], "
        f"but tunable() names [{listing(named)}]",
    )
    return terms


def _checked(costs: object, method: str, size: int, takes_nan: bool = False) -> dict[str, Array]:
    require(isinstance(costs, Mapping), f"{method} must return a dict of costs by their weights")
    arrays = {name: np.asarray(values, float) for name, values in dict(costs).items()}  # type: ignore[call-overload]
    for name, values in arrays.items():
        shape = values.shape
        require(shape == (size,), f"{method}: {name} must have shape ({size},), not {shape}")
        is_faulty = np.isinf(values) if takes_nan else ~np.isfinite(values)
        require(not is_faulty.any(), f"{method}: the costs for {name} must be finite")
    return arrays


def _words(lattices: Sequence[Lattice], frames: Frames) -> LatticeWords:
    lengths = frames.lengths.cpu().numpy()
    starts, ends = (np.concatenate(x) for x in zip(*(x.spans for x in lattices), strict=True))
    shift = (lengths.cumsum() - lengths).repeat(list(map(len, lattices)))
    texts = [word or "" for lattice in lattices for word in lattice.words]
    return LatticeWords(texts, starts + shift, ends - starts)
