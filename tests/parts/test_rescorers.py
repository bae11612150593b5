"""A user's rescorer and a larger n-gram, through the commands and a checkpoint."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import SPECK, command, metrics, succeed

from fuzzyasr import InputError, Recognizer
from fuzzyasr.lm import write_arpa
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.search import RescoringSearch

RELEASED = Path(__file__).parents[1] / "released"
SPEECH, START = RELEASED / "speech.flac", RELEASED / "format4/rnnlm.ckpt"
DATA = ["data=demo", "data.utterances_per_voice=2", "data.snr_db=25", "logger=none"]


def test_each_weight_is_tuned_and_saved_and_can_be_set_alone(workspace, monkeypatch):
    lexicon = Recognizer.load(START).lexicon
    write_arpa(witten_bell([["FIVE", "SIX", "ZERO", "ONE"]], lexicon, 3), "big.arpa")
    options = ["--config-dir", "mine", "search=my_durations", "search.rescorers.durations.median=3"]
    options += ["search.ngram=big.arpa", "search.rnnlm_weight=0.3", "split=dev", "trials=5"]
    succeed("tune", f"ckpt={START}", *DATA, *options, "run_dir=run")
    with Path("run/trials.csv").open() as file:
        trials = list(csv.DictReader(file))
    for name in ("rescorers.durations.weight", "ngram_weight", "rnnlm_weight"):
        assert len({trial[name] for trial in trials}) == 5

    monkeypatch.chdir("run")  # where the n-gram's relative path would be wrong
    with pytest.raises(InputError, match=r"add --trust mine\.Durations"):
        Recognizer.load("model.ckpt")
    tuned = Recognizer.load("model.ckpt", trust="mine.Durations").system
    saved = tuned.search.rescorers["durations"]
    assert saved.median == 3 and str(saved.weight) in [
        t["rescorers.durations.weight"] for t in trials
    ]
    again = ["ckpt=model.ckpt", "trust=[mine.Durations]", *DATA, "split=dev"]
    succeed("eval", *again, "run_dir=same")
    assert metrics(Path("same"))["wer"] == pytest.approx(tuned.dev_wer)
    done = succeed("eval", *again, "+search.rescorers.durations.weight=1e4", "run_dir=heavy")
    assert metrics(Path("heavy"))["wer"] > tuned.dev_wer and "no longer holds" in done.err


def test_one_added_in_python_is_saved_and_a_later_run_can_replace_it(workspace, monkeypatch):
    monkeypatch.syspath_prepend(workspace)
    from mine import Durations

    start = Recognizer.load(START)
    search = RescoringSearch(rescorers={"durations": Durations(3.0, 0.5)})
    timed = start.with_system("timed", replace(start.system, search=search))
    timed.save("timed.ckpt")
    loaded = Recognizer.load("timed.ckpt", trust=[Durations])
    plain, before, after = (r.n_best(SPEECH, 1)[0].cost for r in (start, timed, loaded))
    assert plain < before == after

    options = ["search=rescoring", "+search.rescorers.durations=null", "tune.trials=2"]
    options += ["+search.rescorers.other={_target_:mine.Durations,median:2}", "stages=[tune]"]
    options += ["ckpt=timed.ckpt", "trust=[mine.durations.Durations]", "split=dev"]
    succeed("train", *DATA, *options, "run_dir=run")
    system = Recognizer.load("run/model.ckpt", trust=[Durations]).system
    assert list(system.search.rescorers) == ["other"] and system.dev_wer is not None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("search.ngram=absent.arpa stages=[hmm]", "search.ngram: there is no file"),
        ("search.rnnlm_weight=0.5", "search.rnnlm_weight needs the rnnlm stage"),
        ("+search.rescorers.x._target_=mine.FocalLoss", "subclass of fuzzyasr.search.LatticeResc"),
        ("+search.rescorers.x={_target_:mine.Durations,median:long}", "mine.Durations: "),
    ],
)
def test_a_faulty_one_is_refused_before_training(workspace, options, cause):
    done = command("train", *SPECK, "search=rescoring", *options.split(), "run_dir=run")
    assert cause in done.only_error() and not Path("run").exists()
