"""Finds the utterances and words whose transcripts are probably wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fuzzyasr.alignment.text_fit import TextFit, ToleranceSettings
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.text_fits import attempted_fit, tolerance_for, utterance_costs
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.graph.text_states import GARBAGE, Tolerance
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require

_WORD_SECONDS = 0.25  # a shorter stretch of garbage may be a breath or a slurred sound


class Suspect(NamedTuple):
    """A word of a transcript, or speech that it lacks."""

    doubt: float  # from 0 to 1
    kind: str  # "not said", "fits badly", "untranscribed" or "not in the lexicon"
    position: int  # in the transcript. Untranscribed speech comes before that word.
    start: float  # seconds from the utterance's start
    end: float


class Audit(NamedTuple):
    utterance: Utterance
    suspects: list[Suspect]  # every word, and any untranscribed speech

    @property
    def doubt(self) -> float:
        """The suspects' squared doubts, over the root of the length, with which chance grows.

        Untranscribed speech counts once for each second. An unknown word cannot be judged.
        """
        total = sum(
            s.doubt**2 * (max(s.end - s.start, 1.0) if s.kind == "untranscribed" else 1.0)
            for s in self.suspects
            if s.kind != "not in the lexicon"
        )
        return total / (1 + len(self.utterance.words)) ** 0.5


def audit(recognizer: Recognizer, split: Recordings, settings: ToleranceSettings) -> list[Audit]:
    """For every utterance, in order."""
    known = [[w in recognizer.lexicon for w in u.words] for u in split.utterances]
    sample = [i for i, words in enumerate(known) if words and all(words) and split.frames[i]]
    require(bool(sample), f"{split.name}: no utterance has audio, and all its words in the lexicon")
    tolerance, audits = tolerance_for(recognizer, split, sample, settings), {}
    for index, costs in utterance_costs(recognizer, split, range(len(split))):
        utterance = split.utterances[index]
        suspects = _suspects(recognizer, utterance, np.flatnonzero(known[index]), costs, tolerance)
        audits[index] = Audit(utterance, suspects)
    return [audit for _, audit in sorted(processes.merged(audits).items())]


def _suspects(
    recognizer: Recognizer, utterance: Utterance, known: Array, costs: Array, tolerance: Tolerance
) -> list[Suspect]:
    """A word's doubt is its mean noise membership in a strict and a tolerant alignment."""
    words, step = [utterance.words[position] for position in known], recognizer.frame_seconds
    # A strict alignment would give an unknown word's sound to its neighbours.
    choices = (None, tolerance) if len(words) == len(utterance.words) else (tolerance,)
    fits = [attempted_fit(recognizer, words, costs, choice) for choice in choices]
    doubts, spans = np.ones(len(words)), np.tile([0, len(costs)], (len(words), 1))
    for fit in filter(None, fits):
        spoken = fit.run_words >= 0
        doubts[fit.kept] -= fit.memberships(tolerance)[spoken] / len(fits)
        spans[fit.kept] = fit.runs[spoken]
    kept = set(fits[-1].kept.tolist()) if fits[-1] else ()
    suspects = [
        Suspect(doubts[n], "fits badly" if n in kept else "not said", position, *spans[n] * step)
        for n, position in enumerate(known.tolist())
    ]
    for position in sorted(set(range(len(utterance.words))) - set(known.tolist())):
        place = int(np.searchsorted(known, position))
        start = spans[place - 1, 1] if place else 0
        end = spans[place, 0] if place < len(spans) else len(costs)
        suspects.append(
            Suspect(0.5, "not in the lexicon", position, start * step, max(start, end) * step)
        )
    return suspects + (list(_untranscribed(fits[-1], known, utterance, step)) if fits[-1] else [])


def _untranscribed(
    fit: TextFit, known: Array, utterance: Utterance, step: float
) -> Iterator[Suspect]:
    """The garbage, but for that in the place of an unknown word."""
    edges = np.concatenate([[-1], known[fit.kept], [len(utterance.words)]]).tolist()
    passed, aligned = np.cumsum(fit.run_words >= 0), set(known.tolist())
    for run in np.flatnonzero(fit.run_words == GARBAGE):
        before, after = edges[passed[run] : passed[run] + 2]
        if aligned.issuperset(range(before + 1, after)):
            start, end = fit.runs[run] * step
            doubt = 1 - np.exp((start - end) / _WORD_SECONDS)
            yield Suspect(doubt, "untranscribed", before + 1, start, end)
