"""Checkpoints as each release wrote them. These files never change; a new format adds its own.

They are tiny models trained on the synthetic corpus, and expected.json has what each heard in
speech.flac when it was written. That file is an utterance of the same synthetic corpus.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import succeed

from fuzzyasr import Recognizer
from fuzzyasr.checkpoint.migrations import VERSION
from fuzzyasr.search import Decoder
from fuzzyasr.training.alignment_store import AlignmentStore
from fuzzyasr.training.alignments import Alignments

RELEASED = Path(__file__).parent / "released"


def test_the_present_format_has_files():
    assert list(RELEASED.glob(f"format{VERSION}/*.ckpt"))


@pytest.mark.parametrize(
    "path",
    sorted(RELEASED.glob("format*/*.ckpt")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_every_system_hears_what_it_heard(path, workspace):
    recognizer = Recognizer.load(path, trust=["mine.Cepstra", "mine.BiLSTM", "mine.LengthBonus"])
    expected = json.loads(path.with_name("expected.json").read_text())[path.name]
    assert list(recognizer.systems) == list(expected)
    for system, words in expected.items():
        heard = recognizer.using(system).transcribe(RELEASED / "speech.flac").words
        assert [word.text for word in heard] == [text for text, _ in words]
        assert [word.confidence for word in heard] == pytest.approx([c for _, c in words], abs=0.03)


@pytest.mark.parametrize(
    ("name", "text", "cost"), [("open", "NON NON", -5.4368), ("lexicon", "GO ON NO", 10.2377)]
)
def test_a_saved_decoder_decodes_as_it_did(name, text, cost):
    decoder = Decoder.load(RELEASED / f"decoder1/{name}.decoder")
    (best,) = decoder.decode([4 * torch.eye(5)[[2, 4, 1, 4, 3, 1, 3, 4, 3]]])
    assert (best.text, best.cost) == (text, pytest.approx(cost, abs=1e-3))


def test_format_4_keeps_its_recurrent_language_model():
    rescorer = Recognizer.load(RELEASED / "format4/rnnlm.ckpt").rescorer
    assert (rescorer.weight, rescorer.beam) == (0.3, 8.0)


def test_format_4_keeps_its_grader():
    """That grader has random weights."""
    recognizer = Recognizer.load(RELEASED / "format4/calibrated.ckpt")
    five = recognizer.align(RELEASED / "speech.flac", "FIVE SIX ZERO ONE").words[0]
    assert recognizer.system.grader
    assert [phone.score for phone in five.phones] == pytest.approx([0.973, 0.99, 0.981], abs=0.005)


def test_format_2_keeps_its_rules_and_phone_groups():
    recognizer = Recognizer.load(RELEASED / "format2/classifier.ckpt")
    words = recognizer.transcribe(RELEASED / "speech.flac", reject=True).words
    assert [word.rules for word in words] == pytest.approx([0.681, 0.674, 0.76, 0.775], abs=0.03)
    assert recognizer.passes.sizes == [13, 9, 5]


def test_format_3_keeps_a_users_parts_by_name(workspace):
    names = ["mine.Cepstra", "mine.BiLSTM", "mine.LengthBonus", "mine.Quiet", "mine.nasal_dip"]
    recognizer = Recognizer.load(RELEASED / "format3/own_parts.ckpt", trust=names)
    system, knowledge = recognizer.systems["lengthbonus"], recognizer.knowledge
    parts = recognizer.front_end, system.model.encoder, system.search, knowledge.sources["quiet"]
    assert [f"mine.{type(part).__name__}" for part in parts] == names[:4]
    assert knowledge.top_down.rules["nasal_dip"].__name__ == "nasal_dip"


@pytest.mark.parametrize(
    ("name", "stage"),
    [("stopped_run", "phoneme"), ("stopped_chain", "chain")],
    ids=["format2", "format4"],
)
def test_a_run_that_stopped_within_a_stage_ends_as_it_would_have(name, stage, tmp_path):
    """unbroken.ckpt is what that release made of the same command when nothing stopped it."""
    source = RELEASED / name
    folder = shutil.copytree(source / "run", tmp_path / "run")
    options = (source / "options.txt").read_text().split()
    speech = RELEASED / "stopped_run/speech.csv"
    options += [f"data.{split}={speech}" for split in ("train", "dev", "test")]
    done = succeed("train", *options, f"run_dir={folder}")
    assert "hmm: already done" in done.err and f"{stage} 1/3" not in done.err
    resumed, unbroken = (
        dict(Recognizer.load(path).system.model.named_parameters())
        for path in (folder / "model.ckpt", source / "unbroken.ckpt")
    )
    torch.testing.assert_close(resumed, unbroken, atol=5e-4, rtol=0)


def test_format_5_keeps_its_hot_words_and_its_second_pass():
    recognizer = Recognizer.load(RELEASED / "format5/rescored.ckpt")
    assert recognizer.hotwords == {("ZERO", "WON"): 3.0}
    assert recognizer.system.search.scorers == ["boundary", "segment", "anti_phoneme"]
    assert recognizer.system.search.segment_weight == pytest.approx(0.268, abs=1e-3)
    assert recognizer.system.origin == "generator" and recognizer.spelling is None


def test_format_6_spells_the_words_that_its_lexicon_lacks():
    recognizer = Recognizer.load(RELEASED / "format6/letters.ckpt")
    assert (recognizer.spelling.order, recognizer.spelling.penalty) == (5, 0.97)
    assert not {*recognizer.transcribe(RELEASED / "speech.flac").text.split()} <= {
        *recognizer.lexicon
    }


def test_format_7_places_boundaries_and_guesses_as_it_did():
    """Its classifier of boundaries has random weights."""
    recognizer = Recognizer.load(RELEASED / "format7/aligner.ckpt")
    aligned = recognizer.align(RELEASED / "speech.flac", "Five six zeroone")
    assert aligned.guessed == (("zeroone", ("Z", "IH", "R", "OW", "W", "AH", "N")),)
    ends = [value for word in aligned.words for value in (word.end, word.end_spread)]
    assert ends == pytest.approx([0.6281, 0.0276, 1.1331, 0.0245, 1.9427, 0.0102], abs=1e-3)


@pytest.mark.parametrize(
    ("files", "stages", "latest"),
    [
        ("alignments", "hmm my_tied", "alignments"),
        ("alignments untied", "hmm my_tied", "untied"),
        ("alignments untied", "hmm my_tied chain", "alignments"),
        ("alignments realigned", "hmm realign", "alignments"),
        ("alignments realigned", "hmm realign cleanup", "realigned"),
        ("alignments realigned before_cleanup", "hmm realign cleanup", "before_cleanup"),
        ("alignments realigned before_cleanup", "hmm cleanup chain", "realigned"),
    ],
)
def test_a_stopped_run_of_format_4_goes_on_with_the_alignments_it_had(
    files, stages, latest, tmp_path
):
    for number, name in enumerate(files.split()):
        (alignments := Alignments()).kept = {0: np.array([number])}
        alignments.save(tmp_path / f"{name}.pt")
    (store := AlignmentStore(tmp_path, stages.split())).adopt_shared_files({"tied": "my_tied"})
    store.begin_stage()
    assert files.split()[store.latest().kept[0][0]] == latest
