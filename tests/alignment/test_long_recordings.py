"""Texts that do not fit their recordings, on made-up costs whose right times are known."""

import errno
import itertools
import math
import tempfile
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.alignment import cost_store
from fuzzyasr.alignment.aligner import Aligner
from fuzzyasr.alignment.anchors import shared_runs
from fuzzyasr.alignment.misfits import warn_of_misfits
from fuzzyasr.alignment.phone_loop import PhoneLoop
from fuzzyasr.alignment.text_alignment import TextAlignment
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.pieces import Piece, pieces_of
from fuzzyasr.graph.script import Script, Token
from fuzzyasr.graph.segments import TranscriptGraphs
from fuzzyasr.graph.text_states import Tolerance
from fuzzyasr.graph.units import Units

PHONES = tuple("abcdefghijklmnopqrst")
MODELS = {
    "hmm": Units(PHONES, 3),
    "ctc": Units((*PHONES, "|"), 2, ctc=True, separator="|"),
    "chain": Units(PHONES, 2, chain=True).with_context([(1, "left", (0, 2))]),
}


def text(words, seed):
    random = np.random.default_rng(seed)
    return ["".join(random.choice(PHONES, random.integers(3, 7))) for _ in range(words)]


def script_of(words):
    return Script.of_words(words, {word: [tuple(word)] for word in words})


class Recording:
    """Each phone lasts 60 ms, and a pause follows every fifth word."""

    def __init__(self, model="hmm"):
        self.units, self.logits, self.frames = MODELS[model], [], 0
        self.random, self.heard = np.random.default_rng(0), 0

    def add(self, outputs, clarity=7):
        noise = self.random.normal(size=(len(outputs), self.units.output_count))
        self.logits.append(clarity * np.eye(self.units.output_count)[outputs] + noise)
        self.frames += len(outputs)

    def say(self, words):
        """Returns the words' starts."""
        starts, states = [], [0, 0, 1, 1, 2, 2] if self.units.states == 3 else [0, 1, 1, 1, 1, 1]
        for number, word in enumerate(words, 1):
            starts.append(self.frames / 100)
            self.add(self.units.outputs[list(self.units.spell(tuple(word)))][:, states].flatten())
            self.add([0] * 10 * (number % 5 == 0))
        return starts

    def hum(self, seconds):
        """Long notes, each faintly like some phone."""
        self.add(self.random.integers(1, self.units.output_count, seconds).repeat(100), 3)

    def alignment(self, script, skip_errors=False):
        def views(features):
            self.heard += len(features[0])
            return SimpleNamespace(costs=features[0])

        model = SimpleNamespace(units=self.units, log_prior=torch.zeros(len(self.units)))
        system = SimpleNamespace(model=model, weights=SimpleNamespace(prior_scale=0), grader=None)
        assembly = SimpleNamespace(system=system, frame_seconds=0.01, views=views)
        costs = -torch.tensor(np.vstack(self.logits)).float().log_softmax(1)
        pieces = [
            Piece(20.0 * number, torch.zeros(len(part)), 100, part)
            for number, part in enumerate(costs.split(2000))
        ]
        return TextAlignment(assembly, pieces.copy, script, skip_errors)

    def align(self, words, skip_errors=False):
        return self.alignment(script_of(words), skip_errors).transcript()


def troubled(model):
    """A recording, its text, and the start of each word that is said, by its place."""
    recording, words, starts = Recording(model), text(700, 1), {}
    recording.hum(30)
    for seed, unread, trouble in (2, 2000, None), (4, 400, "hum"), (6, 0, "voice"), (8, 900, "hum"):
        said = text(60, seed)
        starts |= enumerate(recording.say(said), len(words))
        words += said + text(unread, seed + 1)
        if trouble == "hum":
            recording.hum(45)
        elif trouble:
            recording.say(text(80, 99))
    return recording, words, starts


@pytest.mark.parametrize("model", MODELS)
def test_just_the_spoken_words_are_placed_and_the_model_hears_each_frame_once(model):
    recording, words, starts = troubled(model)
    aligned = recording.align(words, skip_errors=True)
    placed = {word.place: word.start for word in aligned.words}
    assert {place: placed[place] for place in starts} == pytest.approx(starts, abs=0.06)
    # A CTC label may take one frame, so a few of the 4,000 unread words can hide in the hum.
    assert len(placed) - len(starts) <= (5 if model == "ctc" else 0)
    assert aligned.skipped == tuple(pair for pair in enumerate(words) if pair[0] not in placed)
    other_voice = starts[3280] - 10
    assert any(start < other_voice < end for start, end in aligned.untranscribed)
    assert recording.heard == recording.frames


def test_a_forced_alignment_places_every_word_in_order_and_says_where_the_text_is_wrong(caplog):
    recording, words, starts = troubled("hmm")

    def later(aligned):
        return replace(aligned, words=[replace(w, end=w.end + 0.004) for w in aligned.words])

    aligned = recording.alignment(script_of(words)).transcript(later)
    assert aligned.text.split() == words and not aligned.skipped and not aligned.untranscribed
    assert {n: aligned.words[n].start for n in starts} == pytest.approx(starts, abs=0.06)
    for before, word in itertools.pairwise(aligned.words):
        is_inside = any(start <= word.start < word.end <= end for start, end in aligned.misfits)
        assert word.place in starts or (is_inside and word.score == 0 and word.start >= before.end)
    assert len(aligned.misfits) == 5 and aligned.misfits[0] == (0, aligned.words[700].start)
    warn_of_misfits("a.wav", aligned)
    quoted = " ".join([*words[:3], "...", *words[697:700]])
    assert caplog.messages[0].startswith("a.wav: the text does not fit from 0.00 to ")
    assert f'{aligned.words[700].start:.2f} s (700 word(s), "{quoted}")' in caplog.text
    assert f'no words, after "{" ".join(words[3277:3280])}"' in caplog.text


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("words", [text(150, 1), text(3, 1) * 50], ids=["prose", "refrain"])
def test_a_text_that_fits_gets_the_best_of_all_strict_paths(model, words):
    recording, script = Recording(model), script_of(words)
    recording.say(words)
    exact = Aligner(words, script.lexicon, recording.units, np.zeros(len(recording.units)), 10**6)
    exact.feed(-np.vstack(recording.logits))
    for skip_errors in False, True:
        alignment = recording.alignment(script, skip_errors)
        outputs = alignment.aligner.states.output[alignment.path]
        assert (outputs == exact.states.output[exact.finish()[1]]).all()
        assert not alignment.transcript().misfits


def test_wrong_words_in_a_sentence_are_a_misfit():
    recording, words = Recording(), text(20, 1)
    starts = recording.say(words)
    assert not recording.align(words).misfits
    (misfit,) = recording.align([*words[:6], *text(4, 2), *words[10:]]).misfits
    assert misfit == pytest.approx((starts[6], starts[10]), abs=0.4)


def test_unread_text_may_come_before_speech_that_starts_at_once():
    recording, words = Recording(), text(500, 1)
    recording.say(words[450:])
    placed = recording.align(words, skip_errors=True).words
    assert [word.place for word in placed] == list(range(450, 500))


def test_an_unrelated_text_is_all_left_out():
    recording = Recording()
    recording.say(text(150, 1))
    assert not recording.align(text(500, 2), skip_errors=True).words


@pytest.mark.parametrize("model", MODELS)
def test_the_speech_chooses_a_tokens_reading_and_may_pause_inside_it(model):
    recording = Recording(model)
    recording.say(["abc"])
    recording.add([0] * 20)
    recording.say(["def", "ghi"])
    lexicon = script_of(["abc", "def", "ghi", "jkl"]).lexicon
    readings = ("abc", "jkl"), ("abc", "def"), ("abc",)
    tokens = [Token("12", readings, "12,", 1), Token("3", (("jkl",), ("ghi",)), "3.", 3)]
    aligned = recording.alignment(Script(tokens, lexicon, ["ghi"])).transcript()
    assert [(word.text, word.token, word.place, word.reading) for word in aligned.words] == [
        ("12", "12,", 1, "abc def"),
        ("3", "3.", 3, "ghi"),
    ]
    phones = aligned.words[0].phones
    assert "".join(phone.text for phone in phones) == "abcdef"
    assert (phones[2].end, phones[3].start) == ((0.44, 0.44) if model == "ctc" else (0.18, 0.38))
    assert aligned.guessed == (("ghi", ("g", "h", "i")),)


SMALL = {"A": [("a",)], "B": [("b",)], "AB": [("a", "b"), ("b", "b", "a")]}
small_words = st.sampled_from(list(SMALL))


def least_cost(words, costs, units, lexicon=SMALL, tolerance=None):
    aligner = Aligner(words, lexicon, units, np.zeros(len(units)), tolerance=tolerance)
    for part in np.array_split(costs, 3):
        aligner.feed(*((part[:, :-1], part[:, [-1, -1]]) if tolerance else (part,)))
    return aligner.finish()[0]


@given(
    st.lists(
        st.lists(st.lists(small_words, min_size=1, max_size=2), min_size=1, max_size=2), max_size=2
    ),
    st.sampled_from(
        [Units(("a", "b"), 2, ctc=True), Units(("a", "b"), 1).with_context([(2, "left", (1,))])]
    ),
)
def test_tokens_cost_the_least_over_all_their_readings(tokens, units):
    costs = np.random.default_rng(0).exponential(1.5, (14, units.output_count))
    ways = ([*itertools.chain(*readings)] for readings in itertools.product(*tokens))
    least = min(least_cost(words, costs, units) for words in ways)
    assert least_cost([Token("", t, "", 0) for t in tokens], costs, units) == pytest.approx(least)


@given(st.lists(small_words, max_size=3), st.integers(0, 1000))
def test_a_leap_costs_the_same_for_any_number_of_words(words, seed):
    """Over every text in which G stands for some of the words. It takes a frame for each leap."""
    costs = np.random.default_rng(seed).exponential(1.5, (9, 4))
    lexicon = SMALL | {f"G{frames}": [("g",) * frames] for frames in (1, 2, 3)}

    def texts(rest):
        yield from ([rest[0], *after] for after in texts(rest[1:])) if rest else [[]]
        for size in range(len(rest) + 1):
            leap = f"G{1 + size.bit_count() * (size < len(rest))}"
            tails = ([rest[size], *after] for after in texts(rest[size + 1 :]))
            yield from ([leap, *tail] for tail in (tails if rest[size:] else [[]]))

    least = math.inf
    for edited in texts(words):
        if sum(len(lexicon[word][0]) for word in edited) <= len(costs):
            penalties = 0.9 * sum(word[0] == "G" for word in edited)
            least = min(
                least, least_cost(edited, costs, Units(("a", "b", "g"), 1), lexicon) + penalties
            )
    tolerance = Tolerance(0.0, 99.0, math.inf, leap_penalty=0.9)
    assert least_cost(words, costs, Units(("a", "b"), 1), SMALL, tolerance) == pytest.approx(least)


def test_saved_alignments_keep_their_arcs_numbers():
    graph = TranscriptGraphs(SMALL, Units(("a", "b"), 1))(["AB", "B"])
    pauses, second = [(0, 0, 0), (1, 1, 0), (2, 2, 0)], [(1, 2, 2)]
    first = [(0, 3, 1), (3, 1, 2), (0, 4, 2), (4, 5, 2), (5, 1, 1)]
    assert list(zip(*graph[:3], strict=True)) == pauses + first + second


@pytest.mark.parametrize("model", MODELS)
def test_the_phone_loop_hears_what_is_said(model):
    recording = Recording(model)
    recording.say(["abc", "def"])
    recording.add([0] * 9)
    units = recording.units
    heard = PhoneLoop(units, np.zeros(len(units)), 0.01)(-np.vstack(recording.logits))
    assert units.pronounce(heard.phones) == tuple("abcdef")
    assert heard.starts.tolist() == list(range(0, recording.frames - 9, 6))
    assert heard.mismatch[heard.starts].all() and not heard.mismatch[-9:].any()


def test_anchors_pass_over_a_quotation_of_a_later_passage():
    random = np.random.default_rng(0)
    written = random.integers(1, 40, 5000)
    heard = np.concatenate([written[3000:3100], written[:1000], written[4000:]])
    heard[::4] = random.integers(1, 40, len(heard[::4]))
    in_heard, in_written = shared_runs(heard, written, 39)
    assert set((in_written - in_heard).tolist()) == {-100, 2900} and len(in_heard) >= 499


def test_costs_come_back_from_the_file_and_a_full_disk_is_named(monkeypatch):
    monkeypatch.setattr(cost_store, "_MOST_IN_MEMORY", 100)
    store, costs = cost_store.CostStore(), np.arange(90, dtype=np.float32).reshape(30, 3)
    for part in np.split(costs, [4, 20]):
        store.append(part)
    assert [(costs[frames] == part).all() for frames, part in store] == [True] * 3

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(InputError, match=r"No space left on device.*TMPDIR"):
        cost_store.CostStore().append(costs)


def test_loud_music_does_not_shift_the_features_of_the_speech_beside_it():
    time, front_end = torch.arange(40 * 8000) / 8000, LogMel(8000)
    noise = torch.randn(len(time), generator=torch.Generator().manual_seed(0))
    speech, music = noise * (0.01 + (time % 0.5 < 0.3)), 8 * (2 * math.pi * 1500 * time).sin()

    def mean_spectrum(waveform):
        features = torch.cat([piece.features for piece in pieces_of(waveform, 8000, front_end)])
        return features[:3900].view(-1, 50, 40)[:, 5:25].mean(1)

    beside = mean_spectrum(torch.cat([speech, speech[:12000], music]))
    assert (beside - mean_spectrum(speech)).mean(1).abs().max() < 0.2
