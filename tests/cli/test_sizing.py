"""A key changes what it names, under `auto_size` and beside an experiment. Nothing is trained."""

from pathlib import Path

import pytest
import torch
from helpers import command, tiny_ctc_model

import fuzzyasr
from fuzzyasr.config.composing import leaves
from fuzzyasr.runs.folder import claim
from fuzzyasr.runs.train import TrainingRun


class Planned(Exception):
    pass


def planned(*options):
    def stop(run):
        raise Planned(run)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Planned) as stopped:
        patch.setattr(TrainingRun, "run", stop)
        fuzzyasr.train(*options, "logger=none")
    return stopped.value.args[0]


@pytest.fixture
def data(demo_corpus, tmp_path, monkeypatch):
    rows = [f"{u.path},{' '.join(u.words)},{u.speaker}" for u in demo_corpus.splits["train"][::6]]
    (tmp_path / "x.csv").write_text("\n".join(["path,text,speaker", *rows]))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fuzzyasr.config.sizing.expected_minutes", lambda *_: 1)
    return ["data=manifest", "data.train=x.csv"]


def test_a_key_changes_only_what_it_names(data):
    bare = dict(leaves(planned(*data).output.config))
    assert "chain" in bare["stages"] and bare["encoder.channels"] == 192
    for options, changes in {
        "generator.slopes=16 encoder=tdnnf optimizer=muon search=beam": {},
        "stages=[hmm,chain] search.beam=7": {"stages": ["hmm", "chain"], "search.beam": 7},
        "model.channels=64": {"model.channels": 64, "encoder.channels": 64},
        "model.learning_rate=0.5": {"model.learning_rate": 0.5, "optimizer.lr": 0.5},
    }.items():
        assert dict(leaves(planned(*data, *options.split()).output.config)) == bare | changes


def test_a_key_of_another_part_gets_that_part(data, caplog):
    recipe = planned(*data, "model.dilations=[1]").recipe
    assert "chain" in recipe.stages and recipe.encoder.target == "fuzzyasr.models.TDNN"
    assert "phoneme" in planned(*data, "model.whole_words=2").recipe.stages
    assert "model.whole_words is for the phoneme stage" in caplog.text
    for option in ("generator.criterion=mwer", "g2=generator"):
        assert "phoneme" in planned(*data, "generator.joint=true", option).recipe.stages
    assert "chain" in planned(*data, "generator.joint=true").recipe.stages
    phoneme, unsized = (
        planned(*data, "stages=[hmm,phoneme]", *x) for x in ([], ["auto_size=false"])
    )
    assert phoneme.output.identity == unsized.output.identity


def test_a_run_that_began_unsized_stays_so(data, monkeypatch, tmp_path):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fuzzyasr.training.pipeline.train", stop)
    command("train", *data, "generator.slopes=4", "auto_size=false", "logger=none")
    assert "phoneme" in planned(*data, "generator.slopes=4").recipe.stages
    assert "chain" in planned(*data, "generator.slopes=5").recipe.stages
    (tmp_path / "y.csv").write_text((tmp_path / "x.csv").read_text())
    assert "chain" in planned(*data, "generator.slopes=4", "data.train=y.csv").recipe.stages


def test_a_run_that_began_to_warp_an_encoders_states_goes_on_so(data):
    tiny_ctc_model(Path("model"))
    options = [*data, "auto_size=false", "features=encoder", "features.name=model", "run_dir=run"]
    assert planned(*options, "features.layers=[1]").recipe.augment.warp_bands == 0
    usual = planned(*data, "auto_size=false").recipe.augment
    named = [f"augment.{key}={getattr(usual, key)}" for key in ("warp_bands", "gain", "tilt")]
    with claim(Path("run"), planned(*options, "features.layers=[1]", *named).output.identity):
        assert usual.warp_bands > 0
    assert planned(*options, "features.layers=[1]").recipe.augment == usual


def test_a_chain_model_is_swapped_only_in_a_run_that_began_so(data):
    """Earlier releases marked a sized checkpoint, and put the phoneme stage before this one."""
    content = torch.load(Path(__file__).parents[1] / "released/format4/chain.ckpt")
    torch.save(content | {"figures": {"auto_size": {"hours": 0.1}}}, "sized.ckpt")
    options = ["ckpt=sized.ckpt", "stages=[boundary]", "run_dir=run"]
    run = planned(*options)
    assert run.recipe.stages == ["boundary"]
    with claim(Path("run"), run.output.identity):
        Path("run/config.yaml").write_text("stages: [phoneme, boundary]")
    assert planned(*options).recipe.stages == ["phoneme", "boundary"]


def test_an_experiments_keys_give_way_to_another_choice_of_part(data):
    recipe = planned(*data, "experiment=chain", "search=multi_stack").recipe
    assert recipe.stacks.limits.beam == 40
    typed = ["experiment=chain", "search=multi_stack", "search.max_active=5"]
    assert 'no option "search.max_active"' in command("train", *data, *typed).err


def test_fine_tuning_is_advised_only_where_it_is_accepted(run, caplog):
    planned(f"ckpt={run}/model.ckpt", "stages=[chain]")
    assert "random weights" in caplog.text and "model.init" not in caplog.text
