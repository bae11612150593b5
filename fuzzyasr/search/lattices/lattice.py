"""The word lattice that users get."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.search.lattices import export
from fuzzyasr.search.lattices.arcs import (
    ARC,
    arc_posteriors,
    best_path,
    best_paths,
    fewest_errors,
    renumbered,
    weighted,
    within,
)
from fuzzyasr.search.lattices.ngram import with_ngram
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.token_models import require_words
from fuzzyasr.search.transcript import Alternative, Word
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import write_text

Scorer = Callable[[list[str]], Sequence[float]]


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """The paths that a search found near to its best, as a graph of words.

    Get one from `Decoder.lattice` or `Recognizer.lattice`. It is empty if no path reached the end.
    Its costs are exact if g1 and g2 are the product.
    """

    arcs: Array
    frames: Array  # of each node
    vocabulary: Sequence[str]
    weights: Weights
    frame_seconds: float = 1.0

    def __len__(self) -> int:
        """The number of arcs."""
        return len(self.arcs)

    def __repr__(self) -> str:
        return f"<Lattice of {len(self)} arcs>"

    def best(self) -> Alternative:
        """Find the best path.

        Returns:
            Its words and its cost, which is infinite if the lattice is empty. Each word's
                confidence is its posterior: the probability of all the paths that have this word
                at the middle of its time.
        """
        return self._alternatives([best_path(self.arcs, self.costs)])[0]

    def n_best(self, count: int) -> list[Alternative]:
        """Find up to `count` paths with different words, the best first, as `best` does."""
        require(count > 0, f"count must be above 0, not {count}")
        return self._alternatives(best_paths(self.arcs, self.costs, count))

    def oracle_errors(self, reference: str | Sequence[str]) -> int:
        """The fewest word errors of any path against `reference`, ignoring case."""
        said = [word.casefold() for word in _split(reference)]
        ids = {word: place for place, word in enumerate(said)}
        words = [ids.get(word.casefold(), -1) if word else -1 for word in self.words]
        return fewest_errors(self.arcs, np.array(words, int), np.array([ids[w] for w in said], int))

    def using(self, weights: Weights) -> "Lattice":
        """A copy with the `lm_weight` and `word_penalty` of `weights`."""
        return replace(self, weights=weights)

    def rescored(self, lm: NGramModel | Scorer, share: float = 1.0, count: int = 100) -> "Lattice":
        """Score the paths with another language model.

        Args:
            lm: An n-gram, as from `read_arpa`, which rescores every path. Or a function from a list
                of sentences to their costs (-log p, in nats), which rescores the best `count`.
            share: The new model's share of the language model's cost. The rest stays as it was.
            count: The number of sentences that a function is given.

        Returns:
            A new lattice. For a function, it has only those sentences.

        Raises:
            InputError: `share` is not from 0 to 1, or the function does not give one cost for each
                sentence.
        """
        require(0 <= share <= 1, f"share must be from 0 to 1, not {share}")
        require(count > 0, f"count must be above 0, not {count}")
        require(
            isinstance(lm, NGramModel) or callable(lm),
            "lm must be a model from read_arpa, or a function of a list of sentences",
        )
        if not len(self) or not share:
            return self
        if isinstance(lm, NGramModel):
            require_words(lm, "lm")
            arcs, frames, costs = with_ngram(self.arcs, self.frames, self.vocabulary, lm, share)
        else:
            arcs, frames, costs = self._with_scorer(lm, count)
        arcs["lm"] = share * costs + (1 - share) * arcs["lm"]
        return self._of(arcs, frames).pruned(math.inf)

    def pruned(self, beam: float) -> "Lattice":
        """A copy with just the arcs of the paths that are within `beam` nats of the best."""
        require(beam >= 0, f"a lattice's beam must be 0 or more, not {beam}")
        return self._of(self.arcs[within(self.arcs, self.costs, float(beam))], self.frames)

    def write_slf(self, path: str | Path) -> None:
        """Write HTK's Standard Lattice Format, with the words on the arcs."""
        times, weights = self.frames * self.frame_seconds, self.weights
        text = export.slf(self.arcs, self.words, times, weights.lm_weight, weights.word_penalty)
        write_text(Path(path), text)

    def write_fst(self, path: str | Path, symbols: str | Path) -> None:
        """Write OpenFst's text format, for `fstcompile --acceptor --isymbols=SYMBOLS PATH`."""
        text, table = export.openfst(self.arcs, self.words, self.costs)
        write_text(Path(path), text)
        write_text(Path(symbols), table)

    # What follows is for the search.

    @cached_property
    def costs(self) -> Array:
        return weighted(self.arcs, float(self.weights.lm_weight), float(self.weights.word_penalty))

    @cached_property
    def words(self) -> list[str | None]:
        return [None if w == PAUSE else self.vocabulary[w] for w in self.arcs["word"].tolist()]

    @cached_property
    def _posteriors(self) -> Array:
        """A language model's weight above 1 stands for an acoustic scale below 1."""
        return arc_posteriors(self.arcs, self.costs / max(self.weights.lm_weight, 1.0))

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        return self.frames[self.arcs["source"]], self.frames[self.arcs["target"]]

    def _of(self, arcs: Array, frames: Array) -> "Lattice":
        arcs, frames = renumbered(arcs, frames)
        return replace(self, arcs=arcs, frames=frames)

    def _arc_word(self) -> Callable[[int], Word]:
        """Makes each arc's word only once, from the arcs of that word which are near in time."""
        (starts, ends), ids = self.spans, self.arcs["word"]
        order = np.lexsort((starts, ids))
        first, longest = np.searchsorted(ids[order], ids), (ends - starts).max(initial=0)
        last, sorted_starts = np.searchsorted(ids[order], ids, "right"), starts[order]

        @cache
        def word(place: int) -> Word:
            middle, same = (starts[place] + ends[place]) / 2, slice(first[place], last[place])
            near = np.searchsorted(sorted_starts[same], [middle - longest, middle], "right")
            begun = order[same][slice(*near)]
            posterior = self._posteriors[begun[middle < ends[begun]]].sum()
            start, end = (round(float(x[place] * self.frame_seconds), 2) for x in (starts, ends))
            return Word(str(self.words[place]), start, end, min(1.0, float(posterior)))

        return word

    def _alternatives(self, paths: Iterable[tuple[float, Sequence[int]]]) -> list[Alternative]:
        word, seconds = self._arc_word(), float(self.frames[-1] * self.frame_seconds)
        return [
            Alternative(tuple(word(p) for p in places if self.words[p]), cost, seconds=seconds)
            for cost, places in paths
        ]

    def _with_scorer(self, scorer: Scorer, count: int) -> tuple[Array, Array, Array]:
        """The best paths side by side. A sentence's cost stands on its last arc."""
        paths = [places for _, places in best_paths(self.arcs, self.costs, count)]
        sentences = [" ".join(filter(None, (self.words[p] for p in places))) for places in paths]
        scores = np.array([float(score) for score in scorer(sentences)])
        require(
            len(scores) == len(paths) and bool((scores > -math.inf).all()),
            f"the language model must give one cost for each of the {len(paths)} sentences, "
            "none of them NaN or -inf",
        )
        arcs, first = self.arcs[np.concatenate(paths)], offsets([len(path) for path in paths])
        frames = np.concatenate([self.frames[:1], self.frames[arcs["target"]], self.frames[-1:]])
        arcs["source"], arcs["target"] = np.arange(len(arcs)), np.arange(len(arcs)) + 1
        arcs["source"][first[:-1]], arcs["target"][first[1:] - 1] = 0, len(arcs) + 1
        costs = np.zeros(len(arcs))
        costs[first[1:] - 1] = scores
        return arcs, frames, costs


def joined(
    parts: Sequence[tuple[Lattice, float]], weights: Weights, frame_seconds: float
) -> Lattice:
    """The lattices of a recording's pieces, each with its start in seconds, one after the other."""
    arcs, frames, nodes, ids = [np.empty(0, ARC)], [np.zeros(1)], 0, dict[str, int]()
    for part, start in parts:
        if len(part):
            arcs.append(part.arcs.copy())
            arcs[-1]["word"] = [ids.setdefault(w, len(ids)) if w else PAUSE for w in part.words]
            for end in ("source", "target"):
                arcs[-1][end] += nodes
            frames[-1][-1] = start / frame_seconds
            frames.append(part.frames[1:] + start / frame_seconds)
            nodes += len(part.frames) - 1
    return Lattice(np.concatenate(arcs), np.concatenate(frames), list(ids), weights, frame_seconds)


def interpolated(lm_costs: Array, others: Array, share: float) -> Array:
    """The mean of two language models' costs, in which `others` have `share` unless NaN."""
    return np.where(np.isnan(others), lm_costs, lm_costs + share * (others - lm_costs))


def _split(text: str | Sequence[str]) -> Sequence[str]:
    return text.split() if isinstance(text, str) else text
