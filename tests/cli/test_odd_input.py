"""Paths, encodings and names that the commands must take as they are typed."""

import shutil
import subprocess
from pathlib import Path
from unittest import mock

import pytest
import torch
from helpers import command, metrics, succeed
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import assume, given
from hypothesis import strategies as st

from fuzzyasr import InputError, Recognizer
from fuzzyasr.config.overrides import as_typed
from fuzzyasr.utils.files import default_cache

RELEASED = Path(__file__).parents[1] / "released"
CHECKPOINT = RELEASED / "format2/classifier.ckpt"


@given(st.text("ae1_0.é([]) ,='~-/", min_size=1, max_size=8))
def test_hydra_reads_a_folders_name_as_it_was_typed(name):
    assume(name[0] != "'" and name != "[]")
    assert OverridesParser.create().parse_override(as_typed(f"run_dir={name}")).value() == name


def test_lists_and_sweeps_stay_what_they_are():
    parse = OverridesParser.create().parse_override
    assert parse(as_typed("data.train=[é.csv, 1_0]")).value() == ["é.csv", "1_0"]
    assert parse(as_typed("ckpt=é,b", sweeps=True)).is_sweep_override()
    assert parse(as_typed("data.train=[a,b],[c]", sweeps=True)).is_sweep_override()
    assert parse(as_typed("ckpt=null")).value() is None


def test_eval_takes_odd_paths_an_encoding_and_ids_that_differ_in_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := Path("[été] (1)")).mkdir()
    shutil.copy(RELEASED / "speech.flac", folder / "речь.flac")
    (folder / "t.csv").write_text("id,path,text\nu,речь.flac,да\nU,речь.flac,нет\n", "cp1251")
    options = ["data=manifest", f"data.test={folder}/t.csv", "encoding=cp1251", "run_dir=2024_01"]
    succeed("eval", f"ckpt={CHECKPOINT}", *options, "wandb.mode=disabled")
    assert metrics(Path("2024_01"))["utterances"] == 2
    assert Path("2024_01/ref.trn").read_text("utf-8") == "да (unknown-u)\nнет (unknown-U_2)\n"


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs sclite")
def test_sclite_scores_a_ctm_against_channel_a(tmp_path):
    audio = shutil.copy(RELEASED / "speech.flac", tmp_path)
    ctm = succeed("transcribe", CHECKPOINT, audio, "--format", "ctm", "--ctm-channel", "A").out
    words = [line.split()[4] for line in ctm.splitlines()]
    (tmp_path / "h.ctm").write_text(ctm)
    (tmp_path / "r.stm").write_text(f"speech A s 0 9 {' '.join(words)}\n")
    command = "sctk sclite -r r.stm stm -h h.ctm ctm -o pralign stdout"
    printed = subprocess.check_output(command.split(), cwd=tmp_path, text=True)
    assert f"Scores: (#C #S #D #I) {len(words)} 0 0 0" in printed


def test_a_fault_of_the_device_is_not_taken_for_a_damaged_file():
    fault = mock.patch.object(torch.nn.Module, "to", side_effect=torch.OutOfMemoryError("full"))
    with fault, pytest.raises(InputError, match="the device failed while it loaded"):
        Recognizer.load(CHECKPOINT)


def test_a_home_that_cannot_be_written_gets_a_temporary_cache(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.delenv("FUZZYASR_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home/.cache"))
    assert default_cache().is_dir() and tmp_path not in default_cache().parents


def test_a_files_control_characters_do_not_reach_the_terminal(tmp_path):
    (tmp_path / "x.arpa").write_text("\\data\\\nngram 1=1\n\\1-grams:\n-\u2028\x1b[2J a\n", "utf-8")
    ckpt = Path(__file__).parents[1] / "released/format1/classifier.ckpt"
    error = command("transcribe", ckpt, "a.wav", "--lm", tmp_path / "x.arpa").only_error()
    assert r'"-\u2028\x1b[2J" is not a number' in error
