"""Passages with and without times, aligned to four copies of one sentence."""

import logging
from pathlib import Path

import numpy as np
import pytest
import soundfile

from fuzzyasr import Recognizer
from fuzzyasr.alignment.document_alignment import align_document
from fuzzyasr.alignment.documents import Passage
from fuzzyasr.data.io.audio import ChannelPart, Part
from fuzzyasr.utils.errors import InputError

RELEASED = Path(__file__).parents[1] / "released"
SPEECH, TOKENS = RELEASED / "speech.flac", ("Five,", "6", "—", "zero", "one.")
SAMPLES, RATE = soundfile.read(SPEECH)
LENGTH = len(SAMPLES) / RATE


@pytest.fixture(scope="module")
def recognizer():
    return Recognizer.load(RELEASED / "format6/letters.ckpt")


@pytest.fixture(scope="module")
def alone(recognizer):
    return recognizer.align(SPEECH, TOKENS).words


@pytest.fixture(scope="module")
def audio(tmp_path_factory):
    path = tmp_path_factory.mktemp("documents") / "a.flac"
    soundfile.write(path, np.tile(SAMPLES, 4), RATE)
    return path


def copy(number, shift=0.0, **fields):
    part = Part(max(number * LENGTH + shift, 0), max((number + 1) * LENGTH + shift, 0))
    return Passage(TOKENS, part=part, **fields)


def assert_at(aligned, number, alone):
    assert [word.place for word in aligned.words] == [0, 1, 3, 4]
    expected = [word.end + number * LENGTH for word in alone]
    assert [word.end for word in aligned.words] == pytest.approx(expected, abs=0.1)


def test_untimed_passages_are_one_text(recognizer, audio, alone):
    passages, whole = align_document(recognizer, audio, [Passage(TOKENS)] * 4)
    assert whole == recognizer.align(audio, TOKENS * 4)
    assert [word.place for word in whole.words][-4:] == [15, 16, 18, 19]
    for number, (_, aligned) in enumerate(passages):
        assert_at(aligned, number, alone)


@pytest.mark.parametrize("shifts", [[0] * 4, [1.2] * 4, [-3] * 4, [100] * 4, [1, -1, 0.7, -0.8]])
def test_wrong_hints_do_no_harm(recognizer, audio, shifts):
    hinted = [copy(number, shift, is_hint=True) for number, shift in enumerate(shifts)]
    words = align_document(recognizer, audio, hinted).whole.words
    expected = [word.end for word in recognizer.align(audio, TOKENS * 4).words]
    assert [word.end for word in words] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("skip_errors", [False, True])
@pytest.mark.parametrize("numbers", [[1], [2], [0, 3]])
def test_hints_pass_over_speech_that_has_no_text(recognizer, audio, alone, numbers, skip_errors):
    hinted = [copy(number, 0.1, is_hint=True) for number in numbers]
    document = align_document(recognizer, audio, hinted, skip_errors=skip_errors)
    for number, (_, aligned) in zip(numbers, document.passages, strict=True):
        assert_at(aligned, number, alone)
    for start, end in document.whole.untranscribed:
        assert all(word.end <= start or end <= word.start for word in document.whole.words)


@pytest.mark.parametrize("is_hint", [False, True])
def test_speakers_may_overlap(recognizer, audio, alone, is_hint):
    turns = [(0, "Ann"), (1, "Ann"), (1, "Bob"), (2, "Bob"), (3, "Ann")]
    passages = [copy(number, speaker=name, tier=name, is_hint=is_hint) for number, name in turns]
    document = align_document(recognizer, audio, passages)
    for (number, _), (_, aligned) in zip(turns, document.passages, strict=True):
        assert_at(aligned, number, alone)
    starts = [word.start for word in document.whole.words]
    assert starts == sorted(starts)


def test_words_stay_inside_intervals_that_cut_them(recognizer, alone):
    passages = [Passage((w.token,), part=Part(w.start + 0.033, w.end - 0.044)) for w in alone]
    for passage, aligned in align_document(recognizer, SPEECH, passages).passages:
        (word,) = aligned.words
        assert passage.part.start <= word.start < word.end <= passage.part.end
        assert all(word.start <= phone.start < phone.end <= word.end for phone in word.phones)
        assert word.confidence > 0.5


def test_an_interval_that_cannot_fit_is_reported(recognizer, audio, alone, caplog):
    short = Passage(TOKENS, part=Part(3, 3.02), origin="a.TextGrid, line 9")
    with caplog.at_level(logging.WARNING):
        passages, whole = align_document(recognizer, audio, [copy(0), short, copy(2), copy(9)])
    assert_at(passages[2].aligned, 2, alone)
    assert [place for place, _ in whole.skipped] == [5, 6, 8, 9, 15, 16, 18, 19]
    assert "a.TextGrid, line 9 (3.00 to 3.02 s)" in caplog.text
    assert "the recording ends at" in caplog.text
    with pytest.raises(InputError, match=r"a\.flac: a\.TextGrid, line 9"):
        align_document(recognizer, audio, [short])


def test_a_part_may_name_its_channel(recognizer, tmp_path, alone):
    soundfile.write(path := tmp_path / "a.wav", np.column_stack([SAMPLES[::-1], SAMPLES]), RATE)
    document = align_document(recognizer, path, [Passage(TOKENS, part=ChannelPart(0, None, 1))])
    assert document.whole.words == alone
