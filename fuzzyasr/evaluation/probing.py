"""Counts the beam search's active states, models and trees over a split."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.evaluation.plots.search import PROBES, probes_figure
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.knowledge.phones import NOT
from fuzzyasr.knowledge.sources.base import masses_of
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import BeamSearch
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.errors import require


def probe(
    recognizer: Recognizer, split: Recordings, by_speaker: bool
) -> tuple[dict[str, dict[str, float]], Figure]:
    """Return each count's mean and peak over the frames, and a plot of one utterance.

    It is the longest; or, where sources rescore the search, the one with the most events, which
    is also drawn without them, as in figure 2 of Plannerer et al.
    """
    is_plain = recognizer.system.search == BeamSearch() and not (
        recognizer.passes_in_use or recognizer.rescorer
    )
    require(is_plain, "probes count one pass of search=beam alone")
    search_counts = _counts(recognizer, split, by_speaker)
    metrics, shown = _metrics(np.concatenate(search_counts), ""), int(np.argmax(split.frames))
    curves, below = {"": search_counts[shown]}, {}
    if (knowledge := recognizer.knowledge) and knowledge.in_use:
        plain_counts = _counts(replace(recognizer, knowledge=None), split, by_speaker)
        masses = [_masses(knowledge, split, index) for index in range(len(split))]
        events = [
            np.max(list(by_class.values()), 0) >= knowledge.rescoring.threshold
            for by_class in masses
        ]
        at_events, shown = np.concatenate(events), int(np.argmax([mask.sum() for mask in events]))
        metrics |= _metrics(np.concatenate(plain_counts), ", without sources")
        for counts, label in (
            (search_counts, " at events"),
            (plain_counts, " at events, without sources"),
        ):
            metrics |= _metrics(np.concatenate(counts)[at_events, :1], label)
        curves, below = (
            {"without sources": plain_counts[shown], "with": search_counts[shown]},
            masses[shown],
        )
    title, step = " ".join(split.utterances[shown].words), recognizer.frame_seconds
    return metrics, probes_figure(curves, step, title, below)


def _counts(recognizer: Recognizer, split: Recordings, by_speaker: bool) -> list[Array]:
    by_index = {
        index: recognizer.decoder.probe(costs)
        for indices, features in split_views(recognizer, split, by_speaker)
        for index, costs in zip(
            indices, features.searched.split(features.lengths.tolist()), strict=True
        )
    }
    return [by_index[index] for index in range(len(split))]


def _metrics(counts: Array, label: str) -> dict[str, Any]:
    return {
        name + label: {
            "mean": float(column.sum() / max(len(column), 1)),
            "peak": int(column.max(initial=0)),
        }
        for name, column in zip(PROBES, counts.T, strict=False)
    }


def _masses(knowledge: Knowledge, split: Recordings, index: int) -> dict[str, Array]:
    if not (frames := split.frames[index]):
        return {"": np.zeros(0)}
    waveform, rate = split.waveform(index)
    masses = {
        subset: as_array(mass)
        for name in knowledge.in_use
        for subset, mass in masses_of(name, knowledge.sources[name], waveform, rate, frames).items()
        if not subset.startswith(NOT)
    }
    return masses or {"": np.zeros(frames)}
