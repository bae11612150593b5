"""`experiment=aligner`, on a folder with no dev or test set and no lexicon."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import command, metrics, succeed

from fuzzyasr import Recognizer

SPEECH = Path(__file__).parents[1] / "released/speech.flac"
SMALL = ["hmm.passes=5", "hmm.components=2", "model.channels=16", "model.epochs=2"]
SMALL += ["waveform.copies=0", "wandb.mode=disabled"]


@pytest.fixture
def options(tmp_path):
    """Each speaker has a word, and a letter, that no other has."""
    for speaker, last in {"a": "one", "b": "wun", "c": "øne"}.items():
        (folder := tmp_path / "corpus" / speaker).mkdir(parents=True)
        shutil.copy(SPEECH, folder / "1.flac")
        (folder / "1.txt").write_text(f"Five, six, zero {last}.", "utf-8")
    data = ["data=folder", f"data.root={tmp_path}/corpus", f"run_dir={tmp_path}/run"]
    return ["experiment=aligner", *data, *SMALL]


def test_it_learns_from_every_utterance_and_aligns_its_corpus(options, tmp_path):
    assert "trained on 3 utterances" in succeed("train", *options).out
    assert metrics(tmp_path / "run")["split"] is None
    model = tmp_path / "run/model.ckpt"
    timing = Recognizer.load(model).system.timing
    assert {"ø", "w", "u"} <= {phone.lower() for phone in timing.durations}
    succeed("align", model, tmp_path / "corpus", "--format=json", "--output-dir", tmp_path / "out")
    words = json.loads((tmp_path / "out/c/1.json").read_text("utf-8"))["words"]
    assert [word["text"] for word in words] == ["Five,", "six,", "zero", "øne."]
    assert all(word["start_spread"] > 0 for word in words)


def test_a_stage_that_needs_dev_is_refused(options):
    done = command("train", *options, "stages=[hmm,tune]")
    assert "split=none keeps no dev set, which tune needs" in done.only_error()
