"""The manual's table of models and parts: each model takes all of them in one run."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import command, metrics, succeed, tiny_ctc_model

from fuzzyasr import Recognizer
from fuzzyasr.fuzzy import AczelAlsina, PiecewiseLinear
from fuzzyasr.search import RescoringSearch

RELEASED = Path(__file__).parents[1] / "released"
SPEECH, SAID = RELEASED / "speech.flac", "FIVE SIX ZERO ONE"
PARTS = "generator,boundary,segment,anti_phoneme,rnnlm,tune"
SOURCES = [
    *("knowledge.plosives=null", "knowledge.broad_classes.steps=2", "knowledge.rules=[duration]"),
    *("knowledge.cohort=2", "knowledge.rivals=1"),
]
SMALL = [
    *("data=demo", "data.utterances_per_voice=2", "data.snr_db=25", "max_utterances=8"),
    *("search=rescoring", "search.lattice_beam=3", "search.max_active=60", "tune.trials=3"),
    *("boundary.epochs=1", "segment.epochs=1", "anti_phoneme.epochs=1", "model.batch_frames=600"),
    *("generator.slopes=3", "generator.max_batches=1", "generator.max_frames=16"),
    *("rnnlm.embedding=8", "rnnlm.hidden=8", "rnnlm.running_words=400", "wandb.mode=disabled"),
]
MODELS = {
    "gmm": [
        f"ckpt={RELEASED}/format4/tied.ckpt",
        "boundary.inputs=deltas",
        "segment.inputs=cepstra",
    ],
    "phoneme": [f"ckpt={RELEASED}/format2/classifier.ckpt", "generator.joint=true"],
    "chain": [
        f"ckpt={RELEASED}/format4/chain.ckpt",
        "generator.joint=true",
        "search.g1_in_first_pass=true",
    ],
    "ctc": [
        "features=wav2vec2",
        "weights.word_penalty=-10",
        "weights.lm_weight=1",
        "spelling.use=true",
    ],
}


@pytest.fixture(scope="module", params=MODELS)
def trained(request, tmp_path_factory):
    folder, options = tmp_path_factory.mktemp(request.param), MODELS[request.param]
    (folder / "text.txt").write_text(f"{SAID}\nCALL TWO BEE\nENTER KEY NINE\n" * 60)
    rest = [f"stages=[{PARTS},knowledge,confidence]", *SOURCES]
    if request.param == "phoneme":  # whose checkpoint has its sources in use already
        rest = [f"stages=[{PARTS},confidence]"]
    elif request.param == "ctc":
        tiny_ctc_model(folder / "model")
        rest = [f"stages=[posteriors,{PARTS},confidence]", f"features.name={folder}/model"]
    succeed("train", *SMALL, *options, *rest, f"lm.text={folder}/text.txt", f"run_dir={folder}/run")
    return request.param, folder / "run"


@pytest.mark.xdist_group("every_model")
def test_each_part_moves_the_cost_of_the_best_path(trained):
    kind, folder = trained
    recognizer = Recognizer.load(folder / "model.ckpt")
    system, hot = recognizer.system, recognizer.transcribe(SPEECH).words[0].text
    assert recognizer.chosen == "rescored" and isinstance(system.g1, PiecewiseLinear)
    assert system.model is recognizer.systems["generator"].model
    assert metrics(folder)["systems"]["rescored"]["dev_wer"] == system.dev_wer is not None
    assert (
        system.weights == recognizer.systems["generator" if kind == "chain" else "product"].weights
    )
    assert system.confidence or kind in ("chain", "ctc")  # whose dev is all right, or all wrong

    plain = replace(system, search=RescoringSearch(3.0), confidence=None)
    base = recognizer.with_system("plain", plain)
    variants = {
        "hot word": base.with_hotwords([hot], 0.5),
        "no recurrent model": replace(base, rescorer=None),
        "g1": base.with_system("plain", replace(plain, g1=AczelAlsina(1.2))),
        "g2": base.with_system("plain", replace(plain, g2=AczelAlsina(1.2))),
    }
    for name in ("boundary", "segment", "anti_phoneme"):
        variants[name] = base.with_system("plain", plain.with_values({f"{name}_weight": 0.1}))
    if kind != "ctc":
        informed = base.knowledge.using("broad_classes", events_only=False)
        variants["knowledge source"] = replace(base, knowledge=informed)
    cost = base.n_best(SPEECH, 1)[0].cost
    assert cost < math.inf and base.lattice(SPEECH).best().cost == pytest.approx(cost)
    for name, variant in variants.items():
        assert variant.n_best(SPEECH, 1)[0].cost != pytest.approx(cost, abs=1e-4), name
    assert [word.text for word in recognizer.align(SPEECH, SAID).words] == SAID.split()
    between = recognizer.with_boundaries().align(SPEECH, SAID).words
    assert all(word.start < word.end and word.end_spread > 0 for word in between)
    if kind != "ctc":  # whose weights are random
        assert base.transcribe(SPEECH).text == SAID


@pytest.mark.xdist_group("every_model")
def test_a_later_run_keeps_the_generator_and_weights_and_uses_what_it_trained(trained, tmp_path):
    kind, folder = trained
    if kind != "phoneme":
        pytest.skip("one model is enough")
    options = ["stages=[anti_phoneme]", "anti_phoneme.kinds=[mixture]", f"run_dir={tmp_path}"]
    options += [option for option in SMALL if not option.startswith(("rnnlm", "tune"))]
    succeed("train", f"ckpt={folder}/model.ckpt", *options)
    before, after = (Recognizer.load(place / "model.ckpt") for place in (folder, tmp_path))
    assert after.chosen == "rescored" and after.system.model is after.systems["generator"].model
    assert after.system.g1.settings() == before.system.g1.settings()
    assert after.system.weights == before.system.weights
    assert list(after.system.segments.anti_phonemes) == ["mixture", "sampling"]


@pytest.mark.xdist_group("every_model")
def test_a_scorer_that_is_left_out_loses_its_saved_weight(trained, tmp_path):
    kind, folder = trained
    if kind != "phoneme":
        pytest.skip("one model is enough")
    recognizer = Recognizer.load(folder / "model.ckpt")
    weighted = recognizer.system.with_values({"boundary_weight": 0.1, "segment_weight": 0.2})
    recognizer.with_system("rescored", weighted).save(tmp_path / "all.ckpt")
    options = [f"ckpt={tmp_path}/all.ckpt", "search=rescoring", "search.scorers=[segment]"]
    options.append("wandb.mode=disabled")
    succeed("eval", *options, f"run_dir={tmp_path}/eval")
    succeed("tune", *options, "trials=2", f"run_dir={tmp_path}/tune")
    search = Recognizer.load(tmp_path / "tune/model.ckpt").system.search
    assert (search.scorers, search.boundary_weight) == (["segment"], 0)
    refused = command("eval", *options, "+search.boundary_weight=1", f"run_dir={tmp_path}/both")
    assert "needs boundary in search.scorers" in refused.only_error()


@pytest.mark.parametrize("model", ["format4/tied", "format2/classifier"])
def test_a_knowledge_source_moves_the_cost_of_the_best_path(model):
    """tests/cli/test_chain.py trains one for a chain model."""
    knowledge = Recognizer.load(RELEASED / "format2/classifier.ckpt").knowledge
    recognizer = replace(
        Recognizer.load(RELEASED / f"{model}.ckpt").using("product"), knowledge=None
    )
    informed = replace(recognizer, knowledge=knowledge.using("broad_classes", events_only=False))
    plain, moved = (r.n_best(SPEECH, 1)[0] for r in (recognizer, informed))
    assert moved.text == SAID and moved.cost != pytest.approx(plain.cost, abs=1e-2)


@pytest.mark.parametrize("stage", ["phoneme", "chain"])
def test_a_network_of_letters_spells_what_its_lexicon_lacks(stage, tmp_path):
    """tests/cli/test_spelling.py has the other two models."""
    (tmp_path / "x.csv").write_text(f"path,text\n{SPEECH},{SAID}\n")
    options = [f"data.{split}={tmp_path}/x.csv" for split in ("train", "dev", "test")]
    options += [f"stages=[hmm,{stage}]", "hmm.passes=4", "hmm.components=1", "spelling.use=true"]
    options += ["auto_size=false", "model.channels=32", "model.epochs=8", "weights.lm_weight=0"]
    succeed("train", "data=manifest", *options, "logger=none", f"run_dir={tmp_path}/run")
    trained = Recognizer.load(tmp_path / "run/model.ckpt")
    spelling = replace(trained, lexicon={"SIX": trained.lexicon["SIX"]})
    spelling.save(tmp_path / "six.ckpt")
    closed, whole, spelt = (
        recognizer.n_best(SPEECH, 1)[0]
        for recognizer in (spelling.with_spelling(False), trained.with_spelling(False), spelling)
    )
    # With no language model, spelling can say all that the whole lexicon can, at the same cost.
    assert spelt.cost <= whole.cost + 1e-3 < closed.cost and {*spelt.text.split()} - {"SIX"}
    heard = succeed("transcribe", tmp_path / "six.ckpt", SPEECH).out.partition("\t")[2]
    assert "".join(heard.split()) == "".join(spelt.text.split())


def test_tune_tries_an_operator_on_lattices_and_reports_the_wer_that_eval_finds(tmp_path):
    data = ["data=demo", "data.utterances_per_voice=2", "data.snr_db=25", "wandb.mode=disabled"]
    options = ["search=rescoring", "g1=hamacher", "trials=12", "split=dev", f"run_dir={tmp_path}"]
    succeed("tune", f"ckpt={RELEASED}/format4/chain.ckpt", *data, *options)
    tuned, released = (
        Recognizer.load(p) for p in (tmp_path / "model.ckpt", RELEASED / "format4/chain.ckpt")
    )
    assert tuned.pruning == released.pruning and tuned.system.search.acoustic_scale != 1
    for scores in metrics(tmp_path)["systems"].values():
        assert scores["wer"] == pytest.approx(scores["dev_wer"])
    succeed("eval", f"ckpt={tmp_path}/model.ckpt", *data, "split=dev", f"run_dir={tmp_path}/again")
    assert metrics(tmp_path / "again")["wer"] == pytest.approx(tuned.system.dev_wer)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("stages=[hmm,phoneme,segment]", "need search=multi_stack, search=rescoring"),
        ("stages=[hmm,segment] search=rescoring", "segment.inputs=network needs the phoneme"),
        ("stages=[hmm] search=rescoring search.scorers=[boundary]", "needs the boundary stage"),
        ("stages=[hmm,phoneme,segment,generator] search=rescoring generator.joint=true", "first"),
        ("stages=[hmm,phoneme,generator,segment] search=multi_stack", "generator after"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_before_training(options, cause, tmp_path):
    done = command(
        "train", "data.utterances_per_voice=2", *options.split(), f"run_dir={tmp_path}/a"
    )
    assert cause in done.only_error() and not (tmp_path / "a").exists()
