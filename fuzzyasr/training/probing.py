"""Counts the beam search's active states, models and trees over a split."""

import numpy as np
from matplotlib.figure import Figure

from fuzzyasr.errors import require
from fuzzyasr.evaluation.search_plots import PROBES, probes_figure
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.decoding import split_views


def probe(
    recognizer: Recognizer, split: Recordings, by_speaker: bool
) -> tuple[dict[str, dict[str, float]], Figure]:
    """Each count's mean and peak over the frames, and its course in the longest utterance."""
    require(recognizer.searcher is recognizer.decoder, "probes count one pass of search=beam alone")
    found = {
        index: recognizer.decoder.probe(costs)
        for indices, views in split_views(recognizer, split, by_speaker)
        for index, costs in zip(indices, views.costs.split(views.lengths.tolist()), strict=True)
    }
    every, longest = np.concatenate(list(found.values())), int(np.argmax(split.frames))
    figures = {
        name: {"mean": float(own.sum() / max(len(own), 1)), "peak": float(own.max(initial=0))}
        for name, own in zip(PROBES, every.T, strict=True)
    }
    title, step = " ".join(split.utterances[longest].words), recognizer.front_end.frame_seconds
    return figures, probes_figure({"": found[longest]}, step, title, {})
