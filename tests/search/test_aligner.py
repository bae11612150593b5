import numpy as np
import pytest
import torch
from enumeration import LEXICON, UNITS, all_paths, random_costs

from fuzzyasr import InputError
from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.fuzzy import Product
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.graph.units import Units


def test_the_path_is_the_best_of_all_that_say_the_text():
    costs, prior = random_costs(8).float(), np.array([0.3, -0.2, 0.1, -0.4])
    totals = {}
    for words, segments in all_paths(costs, Product()):
        transcript = tuple(word for word, _, _ in words if word)
        total = sum(cost + frames * prior[unit] for unit, frames, cost in segments)
        totals[transcript] = min(totals.get(transcript, np.inf), total)
    for transcript in [("A",), ("A", "B"), ("AB", "B"), ("B", "B", "B")]:
        aligner = Aligner(transcript, LEXICON, UNITS, prior)
        for piece in costs.split(4):
            aligner.feed(piece.numpy())
        # Several pauses in a row are no better than one, since silence has a single output.
        assert aligner.finish()[0] == pytest.approx(totals[transcript], abs=1e-4)


def clear(outputs, width):
    return -(5 * torch.eye(width)[outputs]).log_softmax(1).numpy()


def test_a_narrow_band_follows_a_long_text():
    aligner = Aligner(["AB", "B"] * 50, LEXICON, UNITS, np.zeros(4), band=24)
    aligner.feed(clear([0, 0, 0, 5, 6, 6, 3, 4, 3, 4] * 50, 7))
    path = aligner.finish()[1]
    assert aligner.states.word[path[-10:]].tolist() == [PAUSE] * 3 + [98] * 5 + [99] * 2
    assert aligner.states.place[path[-7:-2]].tolist() == [0, 0, 0, 1, 1]


def test_in_ctc_equal_labels_need_a_blank():
    units = Units(("a", "|"), 2, ctc=True, separator="|")
    aligner, short = (Aligner(["aa"], {"aa": [("a", "a")]}, units, np.zeros(3)) for _ in "ab")
    aligner.feed(clear([0, 1, 0, 1, 1, 0, 2, 0], 3))
    assert aligner.states.place[aligner.finish()[1]][1:].tolist() == [0, 0, 1, 1, 1, 2, 2]
    short.feed(clear([1, 1, 2], 3))
    with pytest.raises(InputError, match="do not fit"):
        short.finish()
