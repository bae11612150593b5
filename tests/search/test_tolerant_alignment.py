"""Alignment that may depart from its text, against strict alignments of every edited text."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.alignment.text_fit import TextFit, ToleranceSettings
from fuzzyasr.graph.text_states import GARBAGE, Tolerance
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.graph.units import Units

LEXICON = {"A": [("a",)], "B": [("b",)], "AB": [("a", "b"), ("b", "b", "a")]}
PLAIN = Units(("a", "b"), 1)
TOLERANCE = Tolerance(0.8, 0.5, 0.7)


def fit(words, costs, units=PLAIN, tolerance=TOLERANCE):
    aligner = Aligner(words, LEXICON, units, np.zeros(len(units)), tolerance=tolerance)
    return TextFit.of(aligner, lambda: np.array_split(costs, 2))


def clear(outputs, width):
    return -(8 * torch.eye(width)[outputs]).log_softmax(1).numpy()


@given(st.lists(st.sampled_from(list(LEXICON)), max_size=2), st.integers(0, 1000))
def test_the_cost_is_the_least_over_every_way_to_edit_the_text(words, seed):
    costs = np.random.default_rng(seed).exponential(1.5, (7, 3))
    garbage = np.minimum(costs.min(1) + 0.8, costs[:, 0] + 0.08)
    units, lexicon, least = Units(("a", "b", "g"), 1), LEXICON | {"G": [("g",)]}, math.inf
    slots = ["G", *(token for word in words for token in (word, "G"))]
    for kept in itertools.product([False, True], repeat=len(slots)):
        text = list(itertools.compress(slots, kept))
        strict = Aligner(text, lexicon, units, np.zeros(4))
        strict.feed(np.column_stack([costs, garbage]))
        penalties = 0.5 * sum(kept[::2]) + 0.7 * (len(words) - sum(kept[1::2]))
        least = min(least, strict.finish()[0] + penalties)
    assert fit(words, costs).aligner.finish()[0] == pytest.approx(least)


def test_the_context_of_a_word_passes_over_one_that_is_left_out():
    """After "a", the first state of "b" has an output of its own, the last."""
    units = Units(("a", "b"), 2, chain=True).with_context([(3, "left", (1,))])
    found = fit(["A", "AB", "B"], clear([1, 2, 5, 4, 4], 6), units)
    assert found.word.tolist() == [0, 0, 2, 2, 2] and not found.distance.any()


def test_a_long_run_of_words_can_be_left_out_and_long_speech_passed_over():
    said = [1] * 6 + [0] * 9 + [2, 1] * 10 + [0] * 3 + [1] * 6
    found = fit(["A", *["B"] * 12, "A"], clear(said[:15] + said[-6:], 3))
    assert found.kept.tolist() == [0, 13]
    found = fit(["A", "A"], clear(said, 3))
    assert found.run_words.tolist() == [0, PAUSE, GARBAGE, PAUSE, 1]
    assert found.runs[2].tolist() == [15, 35]


@pytest.mark.parametrize("unread", [5, 23, 60])
def test_a_passage_that_was_not_read_fits_into_a_short_pause(unread):
    said = [1] * 30 + [0] * 4 + [2] * 30
    found = fit(["A", *["AB"] * unread, "B"], 5 * clear(said, 3))
    assert found.kept.tolist() == [0, unread + 1] and (found.word >= 0).sum() == 60


def test_a_words_membership_is_its_share_against_the_garbage_state():
    costs = np.array([[9, 0, 9], [9, 1.0, 0.4], [9, 9, 0]])
    found = fit(["A", "B"], np.insert(costs, 2, costs[0], 0), tolerance=Tolerance(1.0, 9, 9, 0.5))
    near, far = (math.exp(-square / 0.5) for square in (0.2, 1.0))
    expected = [near / (near + far), 1 / (1 + far)]
    assert found.memberships(found.aligner.tolerance) == pytest.approx(expected)


@pytest.mark.parametrize("typical", [0.8, 5.0])
def test_the_garbage_state_is_placed_by_the_typical_words_distance(typical):
    costs = np.tile([50, typical, 0], (30, 1))
    tolerance, (found,) = ToleranceSettings().calibrated(
        0.01, lambda tolerance: [fit(["A"], costs, tolerance=tolerance)]
    )
    assert found.kept.tolist() == [0] and tolerance.garbage_distance == pytest.approx(2.2 * typical)
