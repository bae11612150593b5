import numpy as np
import pytest
import torch
from enumeration import LEXICON, UNITS, all_paths, random_costs

from fuzzyasr import InputError
from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.fuzzy import Product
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
    *_, before, last = aligner.timed(np.arange(500) / 100, 0.01)
    assert [(p.text, p.start, p.end) for p in before.phones] == [
        ("a", 4.93, 4.96),
        ("b", 4.96, 4.98),
    ]
    assert (last.text, last.start, last.end) == ("B", 4.98, 5.0)


def test_in_ctc_equal_labels_need_a_blank_and_the_separator_is_no_phone():
    units = Units(("a", "|"), 2, ctc=True, separator="|")
    aligner, short = (Aligner(["aa"], {"aa": [("a", "a")]}, units, np.zeros(3)) for _ in "ab")
    aligner.feed(clear([0, 1, 0, 1, 1, 0, 2, 0], 3))
    (word,) = aligner.timed(np.arange(8.0), 1.0)
    assert [(phone.start, phone.end) for phone in word.phones] == [(1, 3), (3, 5)]
    short.feed(clear([1, 1, 2], 3))
    with pytest.raises(InputError, match="do not fit"):
        short.finish()
