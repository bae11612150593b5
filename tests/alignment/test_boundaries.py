"""Boundaries between frames, against an enumeration of all paths and against known truths."""

import math
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from helpers import command, succeed
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError, Recognizer
from fuzzyasr.alignment.boundaries.fitting import Errors, calibrated
from fuzzyasr.alignment.boundaries.kinds import values_of
from fuzzyasr.alignment.boundaries.memberships import REACH, memberships
from fuzzyasr.alignment.boundaries.stretch import NO_PHONE, Stretch
from fuzzyasr.data import read_audio
from fuzzyasr.data.io.textgrid import Interval, textgrid
from fuzzyasr.data.io.times import read_times
from fuzzyasr.features.pieces import Piece
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.models.acoustic import GivenPosteriors
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.models.timing import Timing
from fuzzyasr.recognition.system import System

RELEASED = Path(__file__).parents[1] / "released"
SPEECH, SAID = RELEASED / "speech.flac", "FIVE SIX ZERO ONE"
TOPOLOGIES = {
    "hmm": Units(("A", "B"), 3),
    "chain": Units(("A", "B"), 2, chain=True),
    "ctc": Units(("A", "B"), 2, ctc=True),
}


def stretch_of(units, costs, edges, unit):
    model, frames = GivenPosteriors(units), len(costs)
    views = FrameFeatures(model, -torch.tensor(costs)[None].float(), torch.tensor([frames]))
    piece = Piece(1.0, torch.zeros(160 * frames), 16000, views.features[0])
    phone = np.where(np.array(unit) == SILENCE, NO_PHONE, np.arange(len(unit)))
    return Stretch(piece, views, 0.01, np.array(edges), np.array(unit), phone), System(model)


def weight_of_segment(kind, outputs, likelihoods):
    """Every sequence of states that the topology allows, written out."""
    total, last = 0.0, len(outputs) - 1
    for states in product(range(last + 1), repeat=len(likelihoods)):
        steps = np.diff(states)
        if (steps < 0).any() or (kind != "hmm" and states[0] > 0):
            continue
        if kind == "chain" and states[:2] == (0, 0):
            continue
        left_out = last + 1 - len(set(states)) if kind == "hmm" else 0
        total += 0.1**left_out * likelihoods[range(len(states)), outputs[list(states)]].prod()
    return total


@pytest.mark.parametrize("kind", TOPOLOGIES)
@pytest.mark.parametrize("n", [1.0, 3.0])
def test_memberships_are_those_of_all_paths(kind, n):
    units, random, frames = TOPOLOGIES[kind], np.random.default_rng(0), 8
    costs, unit = random.uniform(0, 4, (frames, units.output_count)), [0, 1, 2]
    stretch, system = stretch_of(units, costs, [0, 2, 5, frames], unit)
    durations, log_odds = {"A": (math.log(0.03), 0.5)}, random.normal(size=frames)
    tables = stretch.tables(system, Timing(n, durations=durations))
    shares = memberships(tables, log_odds[stretch.places])

    expected, likelihoods = np.zeros((2, frames)), np.exp(-costs / n)
    for a, b in product(range(1, frames), repeat=2):
        if a < b:
            weight = likelihoods[:a, SILENCE].prod() * math.exp(log_odds[a] + log_odds[b])
            weight *= weight_of_segment(kind, units.outputs[1], likelihoods[a:b])
            weight *= weight_of_segment(kind, units.outputs[2], likelihoods[b:])
            weight *= math.exp(-2 * math.log((b - a) / 3) ** 2) / (b - a)
            expected[[0, 1], [a, b]] += weight
    expected /= expected.sum(1, keepdims=True)
    for row, edge, wanted in zip(shares[1:3], (2, 5), expected, strict=True):
        assert row[REACH - edge : REACH - edge + frames] == pytest.approx(wanted, abs=1e-5)


def test_a_frame_that_fits_both_neighbours_is_shared_between_them():
    costs = np.full((9, 3), 50.0)
    costs[:5, 1] = costs[4:, 2] = 0
    stretch, system = stretch_of(Units(("A", "B"), 1), costs, [0, 4, 9], [1, 2])
    times, spreads = stretch.boundaries(system, Timing(1.0, spread_scales={}))
    assert times == pytest.approx([1.0, 1.045, 1.09], abs=1e-5)
    assert spreads[1] == pytest.approx(0.01 * math.sqrt(1 / 4 + 1 / 12), rel=1e-3)


@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e3]), st.floats(-0.3, 0.3))
def test_boundaries_stay_in_order_whatever_the_costs_and_offsets(seed, scale, offset):
    random, units = np.random.default_rng(seed), TOPOLOGIES["hmm"]
    edges = np.cumsum([0, *random.choice([1, 3, 8, 400], 6)])
    costs = scale * random.exponential(size=(edges[-1], units.output_count))
    stretch, system = stretch_of(units, costs, edges, random.integers(0, 3, 6))
    offsets = {"any": offset / 4, "vowel|stop": offset, "stop|vowel": -offset}
    times, spreads = stretch.boundaries(system, Timing(offsets=offsets))
    assert (np.diff(times) > 1e-3).all() and np.isfinite(spreads).all() and (spreads > 0).all()
    assert times[[0, -1]] == pytest.approx([1, 1 + edges[-1] / 100])


def test_calibrated_intervals_hold_nine_tenths_of_new_errors():
    def errors(seed):
        random, size = np.random.default_rng(seed), 6000
        deviation, kind = random.uniform(0.003, 0.03, size), random.choice(["a|b", "b|a"], size)
        late = random.laplace(0.01 * (kind == "a|b"), deviation * np.where(kind == "a|b", 3, 1))
        return Errors(late, deviation, kind, np.arange(size) % 3)

    known, new = errors(0), errors(1)
    timing = calibrated(Timing(), known)
    assert values_of(timing.offsets, ["a|b", "b|a"]) == pytest.approx([0.01, 0], abs=2e-3)
    left = abs(new.late - values_of(timing.offsets, new.kind))
    inside = left < 1.645 * timing.spreads(new.deviation, values_of(timing.spread_scales, new.kind))
    for kind in ("a|b", "b|a"):
        assert inside[new.kind == kind].mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("model", ["format4/tied", "format2/classifier", "format4/chain"])
def test_a_released_model_keeps_its_times_until_asked(model):
    recognizer = Recognizer.load(RELEASED / f"{model}.ckpt")
    on_grid, between = (
        [phone for word in r.align(SPEECH, SAID).words for phone in word.phones]
        for r in (recognizer, recognizer.with_boundaries())
    )
    assert all(x.end == round(x.end, 2) and math.isnan(x.end_spread) for x in on_grid)
    assert [x.text for x in between] == [x.text for x in on_grid]
    moved = np.array([a.end - b.end for a, b in zip(between, on_grid, strict=True)])
    assert 0 < np.median(abs(moved)) < recognizer.frame_seconds
    assert all(0 < x.start_spread < 0.3 and x.start < x.end for x in between)
    assert all(a.end <= b.start for a, b in pairwise(between))


def test_timing_lapses_with_the_model_and_not_with_the_words():
    recognizer = Recognizer.load(RELEASED / "format4/tied.ckpt").with_boundaries(n=5)
    assert recognizer.with_vocabulary(["ONE"]).system.timing.n == 5
    other = Recognizer.load(RELEASED / "format4/chain.ckpt").system.model
    assert replace(recognizer.system, model=other).timing is None


def test_english_reads_a_text_as_written_and_follows_a_delay_of_less_than_a_frame():
    english, (samples, rate) = Recognizer.load("english"), read_audio(SPEECH)
    assert english.system.timing.classifier is None  # it would have learnt from TIMIT
    early, late = (
        english.align(torch.cat([samples[:delay], samples]), "5, six: 0 wunn.", rate)
        for delay in (0, rate // 200)
    )
    assert [word.text for word in early.words] == ["5,", "six:", "0", "wunn."]
    assert early.words[2].reading == "ZERO" and early.guessed[0][1] == ("W", "AH", "N")
    ends = [[phone.end for word in x.words for phone in word.phones] for x in (early, late)]
    assert np.median(np.subtract(ends[1], ends[0])) == pytest.approx(0.005, abs=0.002)


@pytest.fixture
def corrected(tmp_path):
    """Labels that put every boundary 15 ms later than the model does, in slightly varied copies."""
    recognizer = Recognizer.load(RELEASED / "format2/classifier.ckpt").with_boundaries()
    samples, rate = read_audio(SPEECH)
    (folder := tmp_path / "labels").mkdir()
    for number in range(6):
        soundfile.write(path := folder / f"{number}.wav", samples[20 * number :], rate)
        aligned = recognizer.align(path, SAID)
        tiers = {"words": aligned.words, "phones": [p for w in aligned.words for p in w.phones]}
        later = {
            name: [Interval(x.start + 0.015, x.end + 0.015, x.text) for x in items]
            for name, items in tiers.items()
        }
        path.with_suffix(".TextGrid").write_text(textgrid(later, aligned.seconds + 0.02))
    return recognizer, folder


def test_fit_learns_a_labellers_habit(corrected, tmp_path):
    (recognizer, folder), out = corrected, tmp_path / "mine.ckpt"
    done = succeed("fit", RELEASED / "format2/classifier.ckpt", folder, out)
    assert "the mean error was 15.0 ms" in done.out
    before, after = (
        np.array([phone.end for word in r.align(SPEECH, SAID).words for phone in word.phones])
        for r in (recognizer, Recognizer.load(out))
    )
    assert np.mean(abs(after - before - 0.015)) < 0.003
    assert "exists already" in command("fit", out, folder, out).only_error()


def test_a_fit_that_gains_nothing_changes_nothing(corrected, caplog):
    recognizer, folder = corrected
    fitted = recognizer.fitted_to(folder)
    exact = replace(recognizer.system.timing, offsets={"any": 0.015})
    exact = recognizer.with_system("exact", replace(recognizer.system, timing=exact))
    assert fitted.dev_metrics["timing"]["error_after_ms"] < 2 and not caplog.text
    assert exact.fitted_to(folder).system.timing == exact.system.timing
    assert "lie where the model puts them" in caplog.text and "nothing is changed" in caplog.text


def test_speech_between_the_labelled_words_teaches_nothing(corrected):
    recognizer, folder = corrected
    for path in folder.glob("*.TextGrid"):
        words, phones = read_times(path)
        del words[1]
        inside = [p for p in phones if any(w.start <= p.start < w.end for w in words)]
        tiers = {"words": words, "phones": inside}
        spans = {k: [Interval(x.start, x.end, x.label) for x in v] for k, v in tiers.items()}
        path.write_text(textgrid(spans, words[-1].end + 0.1))
    assert recognizer.fitted_to(folder).dev_metrics["timing"]["error_before_ms"] < 18


def test_faulty_labels_are_named(corrected):
    recognizer, folder = corrected
    for number in range(1, 6):
        (folder / f"{number}.TextGrid").unlink()
    with pytest.raises(InputError, match=r"labels: only 1\d labelled phone"):
        recognizer.fitted_to(folder)
    (folder / "0.TextGrid").write_text(textgrid({"words": [Interval(0, 1, "ONE")]}, 2.0))
    with pytest.raises(InputError, match=r'0\.TextGrid: needs both a tier "words" and'):
        recognizer.fitted_to(folder)
    (folder / "0.wav").unlink()
    with pytest.raises(InputError, match=r"0\.TextGrid: no audio file"):
        recognizer.fitted_to(folder)
