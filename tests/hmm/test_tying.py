import numpy as np
import torch

from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.tying import ContextStatistics, grow_tree

UNITS = Units(tuple("aeipt"), states=1).with_context()


def statistics(pairs, frames=200):
    """Vowels sound alike, and so do stops. Only "a" changes with its context: after a stop."""
    totals = ContextStatistics(UNITS, 2)
    for left, phone in pairs:
        mean = [
            10.0 * (phone in "pt") + "aeipt".index(phone),
            4.0 * (phone == "a" and left in "pt"),
        ]
        unit = np.full(frames, UNITS.spell((left, phone, "a"))[1])
        totals.add(torch.randn(frames, 2) + torch.tensor(mean), unit, 0 * unit)
    return totals


def output(units, left, phone):
    return units.outputs[units.spell((left, phone, "a"))[1], 0]


def test_a_learnt_question_finds_the_planted_context_and_reaches_an_unseen_one():
    pairs = [(left, phone) for left in "aeipt" for phone in "aeipt" if left + phone != "ia"]
    units = grow_tree(statistics(pairs), UNITS.output_count + 1)
    after = {left: output(units, left, "a") for left in "aeipt"}
    assert after["p"] == after["t"] != after["a"] == after["e"] == after["i"]
    assert units.output_count == UNITS.output_count + 1
    assert (units.output_phones[list(after.values())] == 1).all()


def test_no_output_is_left_with_too_few_frames():
    totals = statistics([(left, phone) for left in "aeipt" for phone in "aeipt"], frames=30)
    units = grow_tree(totals, 1000, min_frames=60)
    frames = np.bincount(units.outputs[:, 0], totals.sums[:, 0, 0])
    assert units.output_count == 1 + 5 * 2
    assert frames[1:].min() == 60
