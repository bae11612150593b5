"""The bottom-up stage: the words of the lexicon that best fit a stretch of speech."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.units import Units
from fuzzyasr.knowledge.phones import Phone, Spelling, output_phones, timed
from fuzzyasr.utils.backend import Array


class Candidate(NamedTuple):
    word: str
    phones: tuple[Phone, ...]
    cost: float


class Cohorts:
    """Aligns every pronunciation to the same frames, with no language model."""

    def __init__(self, lexicon: Lexicon, units: Units, unit_costs: Array | None = None) -> None:
        """`unit_costs`, (units,), is added at each frame: the decoder's term for the priors."""
        self.lexicon, self.states = lexicon, units.states
        self.entries = [(word, phones) for word, variants in lexicon.items() for phones in variants]
        chains = [units.outputs[list(units.spell(phones))].flatten() for _, phones in self.entries]
        self._places = {entry: place for place, entry in reversed([*enumerate(self.entries)])}
        self.outputs = np.concatenate(chains)
        self.ends = np.cumsum([len(chain) for chain in chains])
        self.starts = np.append(0, self.ends[:-1])
        self.offsets = np.zeros(units.output_count)
        if unit_costs is not None:
            self.offsets[units.outputs] = unit_costs[:, None]

    def __call__(self, costs: Array, word: str, said: Spelling, size: int) -> list[Candidate]:
        """Return the reference word, whose aligned phones are `said`, and its best competitors.

        There are at most `size` in all. Homophones, and words too long for the frames, are omitted.
        """
        start, names = said[0].start_frame, tuple(phone.name for phone in said)
        totals, advanced = self._viterbi(costs[start : said[-1].end_frame])
        reference = self._places[word, names]
        chosen = {word: reference}
        for entry in totals.argsort(kind="stable").tolist():
            if len(chosen) == size or totals[entry] == np.inf:
                break
            other = self.entries[entry][0]
            if set(self.lexicon[other]).isdisjoint(self.lexicon[word]):
                chosen.setdefault(other, entry)
        entries = list(chosen.values())
        state, phone_indices = self.ends[entries] - 1, []
        for row in advanced[::-1]:
            phone_indices.append((state - self.starts[entries]) // self.states)
            state = state - row[state]
        candidates = [
            Candidate(self.entries[e][0], timed(self.entries[e][1], path, start), float(totals[e]))
            for e, path in zip(entries, np.array(phone_indices[::-1]).T, strict=True)
        ]
        return [candidates[0]._replace(phones=tuple(said)), *candidates[1:]]

    def _viterbi(self, costs: Array) -> tuple[Array, Array]:
        totals = np.full(len(self.outputs), np.inf)
        advanced = np.zeros((len(costs), len(totals)), bool)
        for t, frame in enumerate(costs + self.offsets):
            entering = np.append(np.inf, totals[:-1])
            entering[self.starts] = np.inf if t else 0
            advanced[t] = entering < totals
            totals = np.minimum(entering, totals) + frame[self.outputs]
        return totals[self.ends - 1], advanced


def confidences(costs: Array, units: Units, words: Sequence[Spelling]) -> Array:
    """Each word's confidence: the mean, over its frames, of the aligned phone's posterior."""
    member = np.array(output_phones(units))[:, None] == np.array(units.phones)
    sums = np.cumsum(np.exp(-costs) @ member.astype(costs.dtype), 0, dtype=float)
    before = dict(zip(units.phones, np.pad(sums, ((1, 0), (0, 0))).T, strict=True))
    means = [
        sum(before[name][end] - before[name][start] for name, start, end in word)
        / (word[-1].end_frame - word[0].start_frame)
        for word in words
    ]
    return np.clip(means, 0, 1)
