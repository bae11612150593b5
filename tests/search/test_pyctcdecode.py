"""The stand-in, beside pyctcdecode itself."""

import numpy as np
import pytest

from fuzzyasr import InputError
from fuzzyasr.lm import estimate_language_model, write_arpa
from fuzzyasr.search import build_ctcdecoder

pyctcdecode = pytest.importorskip("pyctcdecode")

TEXT = [line.split() for line in ("a bad cab", "a cab", "dad had a cab", "a bad dad", "cab a dad")]
SAID = {
    "letters": (["a", "b", "c", "d", "h", " ", ""], "a| |c|a|b| |h|a|c|h| |d|a|d"),
    "sentencepiece": (["▁a", "▁c", "ab", "▁d", "ad", "▁h", "▁b"], "▁a|▁c|ab|▁h|ab|▁d|ad"),
    "wordpiece": (["[PAD]", "a", "c", "##ab", "d", "##ad", "h", "b"], "a|c|##ab|h|##ab|d|##ad"),
}
WIDE = {"beam_width": 500, "beam_prune_logp": -40.0, "token_min_logp": -12.0}


def speech(style, random):
    """Each label has one frame and a rival, so that a text has one alignment that matters."""
    labels, said = SAID[style]
    blank = next((n for n, label in enumerate(labels) if label in ("", "[PAD]")), len(labels))
    spoken = [n for n in range(len(labels)) if n != blank and labels[n] != " "]
    logits = np.full((2 * len(said.split("|")), max(blank + 1, len(labels))), -20.0)
    logits[1::2, blank] = 0
    for frame, label in zip(logits[::2], said.split("|"), strict=True):
        frame[random.choice(spoken)] = random.uniform(-3, 1) - 20 * (label == " ")
        frame[labels.index(label)] = 0
    return logits.astype(np.float32)


def assert_alike(style, *arguments, call=None, **settings):
    ours, theirs = (
        build(SAID[style][0], *arguments, **settings)
        for build in (build_ctcdecoder, pyctcdecode.build_ctcdecoder)
    )
    batch = [speech(style, np.random.default_rng(seed)) for seed in range(4)]
    options = WIDE | (call or {})
    assert ours.decode_batch(None, batch, **options) == theirs.decode_batch(None, batch, **options)
    for logits in batch:
        pair = [decoder.decode_beams(logits, **options)[:2] for decoder in (ours, theirs)]
        assert ours.decode(logits, **options) == pair[1][0][0]
        for our, their in zip(*pair, strict=True):
            assert (our[0], our[3:]) == (their[0], pytest.approx(their[3:], abs=0.01))
            assert [(w, t[0]) for w, t in our[2]] == [(w, t[0]) for w, t in their[2]]


@pytest.mark.parametrize("style", SAID)
def test_with_no_language_model(style):
    assert_alike(style)


@pytest.mark.parametrize("style", SAID)
@pytest.mark.parametrize(
    "settings",
    [{}, {"alpha": 0.9, "beta": 0.2, "unk_score_offset": -1.0, "lm_score_boundary": False}],
    ids=["defaults", "others"],
)
def test_with_a_language_model(style, settings, tmp_path):
    pytest.importorskip("kenlm")
    write_arpa(estimate_language_model(TEXT), path := tmp_path / "x.arpa")
    assert_alike(style, str(path), **settings)


def test_with_unigrams_new_parameters_and_beams_in_a_batch(tmp_path):
    pytest.importorskip("kenlm")
    write_arpa(estimate_language_model(TEXT), path := tmp_path / "x.arpa")
    batch, lists = [speech("letters", np.random.default_rng(0))], []
    for build in (build_ctcdecoder, pyctcdecode.build_ctcdecoder):
        decoder = build(SAID["letters"][0], str(path), unigrams=["a", "bad", "cab", "dad", "had"])
        decoder.reset_params(alpha=0.8, beta=0.1)
        text, _, *scores = decoder.decode_beams_batch(None, batch, **WIDE)[0][0]
        lists.append((text, scores))
    assert lists[0] == (lists[1][0], pytest.approx(lists[1][1], abs=0.01))


def test_a_hot_word_gets_the_same_bonus():
    assert_alike("letters", call={"hotwords": ["cab", "had"], "hotword_weight": 4.0})


def test_what_it_lacks_is_refused():
    with pytest.raises(InputError, match="lm_start_state is not supported"):
        build_ctcdecoder(["a", " "]).decode(np.zeros((1, 3)), lm_start_state=object())
