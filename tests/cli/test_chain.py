"""The chain recipe through the commands, on a little synthetic speech."""

import json

import pytest
import torch
from helpers import LATER_STAGES, command, curve, metrics, succeed

from fuzzyasr import Recognizer
from fuzzyasr.data.corpora.demo import demo
from fuzzyasr.training.modules.chain import ChainModule
from fuzzyasr.utils.files import default_cache

pytestmark = pytest.mark.xdist_group("chain")

SMALL = [
    "experiment=chain",
    "data.utterances_per_voice=6",
    "data.snr_db=25",
    "features.bands=40",
    "stages=[hmm,chain,generator,tune]",
    "hmm.passes=8",
    "hmm.components=2",
    "chain.outputs=90",
    "chain.chunk_steps=32",
    "encoder.filters=8",
    "encoder.channels=64",
    "encoder.bottleneck=16",
    "encoder.layers=3",
    "model.epochs=8",
    "model.batch_frames=800",
    "generator.slopes=4",
    "generator.max_batches=4",
    "waveform.copies=0",
    "logger=csv",
]
TINY = [*SMALL, "max_utterances=8", "hmm.passes=3", "stages=[hmm,chain]", "model.epochs=3"]


@pytest.fixture(scope="module")
def chain_run(tmp_path_factory):
    succeed("train", *SMALL, f"run_dir={(folder := tmp_path_factory.mktemp('chain'))}")
    return folder


@pytest.fixture(scope="module")
def utterance(chain_run):
    corpus = demo(default_cache() / "corpora/demo", utterances_per_voice=6, snr_db=25.0)
    return max(corpus.splits["test"], key=lambda utterance: len(utterance.words))


def continued(run, folder, *options):
    shared = [
        o for o in SMALL if o.startswith(("model.batch", "chain.chunk", "generator", "logger"))
    ]
    return command("train", f"ckpt={run}/model.ckpt", *shared, *options, f"run_dir={folder}")


def test_it_learns_and_so_does_its_generator(chain_run):
    losses, systems = curve(chain_run, "chain", "train_mmi"), metrics(chain_run)["systems"]
    assert 0 < losses[-1] < losses[0] / 2
    assert max(systems[name]["wer"] for name in ("product", "generator")) < 25
    assert (Recognizer.load(chain_run / "model.ckpt").systems["generator"].g1.slopes != 1).all()


def test_the_wer_of_the_lattices_is_that_of_a_search_at_the_tuned_weights(chain_run, tmp_path):
    options = ["split=dev", "system=product", "logger=none", f"run_dir={tmp_path}"]
    succeed("eval", f"ckpt={chain_run}/model.ckpt", *options)
    tuned = metrics(chain_run)["systems"]["product"]["dev_wer"]
    assert metrics(tmp_path)["wer"] == pytest.approx(tuned, abs=1.0)


def test_it_can_be_searched_by_stacks(chain_run, tmp_path):
    options = ["search=multi_stack", "system=product", "split=dev", "logger=none"]
    succeed("eval", f"ckpt={chain_run}/model.ckpt", *options, f"run_dir={tmp_path}")
    assert metrics(tmp_path)["wer"] < 35


def test_segment_models_passes_and_knowledge_work_at_its_frame_rate(chain_run, tmp_path, utterance):
    options = [o for o in LATER_STAGES if o.startswith(("knowledge", "search", "tune"))]
    options += ["stages=[passes,segment,anti_phoneme,knowledge]", "segment.epochs=4", "split=dev"]
    weights = ["weights.segment_weight=2", "weights.anti_weight=0.5", "anti_phoneme.epochs=2"]
    done = continued(chain_run, run := tmp_path / "run", *options, *weights)
    assert done.code == 0, done.err
    scores = metrics(run)
    assert scores["parts"]["segment"]["dev_accuracy"] > 0.5
    assert scores["parts"]["sampling"]["dev_auc"] > 0.65
    assert scores["systems"]["combined"]["wer"] < 35
    for name, option in (("passes", "passes.use=[1]"), ("sources", "knowledge=both")):
        scoring = ["system=product", "split=dev", "logger=none", f"run_dir={tmp_path / name}"]
        succeed("eval", f"ckpt={run}/model.ckpt", option, *scoring)
        assert metrics(tmp_path / name)["wer"] < scores["systems"]["product"]["wer"] + 8
    recognizer = Recognizer.load(run / "model.ckpt").using("product")
    words = recognizer.transcribe(utterance.path, reject=True).words
    assert sum(word.rules for word in words) / len(words) > 0.5


def test_a_boundary_regressor_learns_on_the_checkpoints_own_network(chain_run, tmp_path):
    done = continued(chain_run, run := tmp_path / "run", "stages=[boundary]", "split=dev")
    assert done.code == 0, done.err
    before, after = (Recognizer.load(f / "model.ckpt").system for f in (chain_run, run))
    torch.testing.assert_close(after.model.state_dict(), before.model.state_dict(), atol=0, rtol=0)
    assert after.dev_wer == before.dev_wer
    found = metrics(run)["parts"]["boundary"]
    assert found["dev_precision"] > 0.8 and found["dev_recall"] > 0.6
    cuts = ["segmentation=threshold", "segmentation.k=1", "segmentation.p=0.15", "split=dev"]
    succeed("eval", f"ckpt={run}/model.ckpt", *cuts, "logger=none", f"run_dir={tmp_path}/cut")
    assert metrics(tmp_path / "cut")["wer"] < before.dev_wer + 15


def test_a_recurrent_model_learns_what_the_ngram_cannot(chain_run, tmp_path, utterance):
    """The text is dev's own transcripts, of which a unigram knows nothing but the words."""
    dev = demo(default_cache() / "corpora/demo", utterances_per_voice=6, snr_db=25.0).splits["dev"]
    (tmp_path / "text.txt").write_text("".join(" ".join(u.words) + "\n" for u in dev) * 200)
    sizes = ["rnnlm.hidden=32", "rnnlm.embedding=16", "rnnlm.running_words=20000"]
    text = [f"lm.text={tmp_path}/text.txt", "lm.order=1", "g2p=false", "split=dev"]
    options = ["stages=[rnnlm,tune]", "tune.lattices=true", "rnnlm.learning_rate=0.03", *sizes]
    assert "needs a text" in continued(chain_run, tmp_path / "run", *options).only_error()
    done = continued(chain_run, run := tmp_path / "run", *options, *text)
    assert done.code == 0, done.err
    scores = metrics(run)
    assert scores["parts"]["rnnlm"]["dev_perplexity"] < scores["perplexity"] / 2
    assert scores["parts"]["rnnlm"]["dev_unnormalised"] < 1
    assert scores["wer"] == pytest.approx(scores["systems"]["product"]["dev_wer"], abs=1.0)
    options = [f"ckpt={run}/model.ckpt", "split=dev", "rnnlm_weight=0", "logger=none"]
    succeed("eval", *options, f"run_dir={tmp_path}/off")
    assert metrics(tmp_path / "off")["wer"] > scores["wer"]

    recognizer, path = Recognizer.load(run / "model.ckpt"), utterance.path
    assert recognizer.lattice(path).best().text == recognizer.n_best(path, 3)[0].text
    assert recognizer.with_vocabulary(lm=recognizer.language_model).rescorer is None
    assert "RNNLM" in succeed("info", run / "model.ckpt").out


def test_word_times_are_in_seconds_whatever_the_frame_rate(chain_run, utterance):
    recognizer = Recognizer.load(chain_run / "model.ckpt")
    aligned = recognizer.align(utterance.path, utterance.words)
    heard = recognizer.transcribe(utterance.path)
    for transcript in (aligned, heard):
        assert 0.6 * transcript.seconds < transcript.words[-1].end <= transcript.seconds + 0.03
    assert heard.words[0].start == pytest.approx(aligned.words[0].start, abs=0.1)
    assert [p.text for p in aligned.words[0].phones] in map(
        list, recognizer.lexicon[utterance.words[0]]
    )


@pytest.mark.parametrize(
    "options", ["generator.joint=true g1=generator", "g2=generator generator.max_batches=1"]
)
def test_operators_learn_from_a_checkpoint(chain_run, tmp_path, options):
    done = continued(chain_run, tmp_path, "stages=[generator]", *options.split())
    assert done.code == 0, done.err
    before, after = (Recognizer.load(f / "model.ckpt").systems for f in (chain_run, tmp_path))
    learnt = after["generator"]
    assert ((learnt.g2 if "g2" in options else learnt.g1).slopes != 1).any()
    layers = [
        system.model.output.weight for system in (before["product"], after["product"], learnt)
    ]
    changed = [not torch.equal(layers[i], layers[j]) for i, j in ((0, 1), (0, 2), (1, 2))]
    assert changed == ["joint" in options] * 3
    assert after["product"].weights == before["product"].weights


def test_a_generator_that_is_the_product_gets_the_products_weights(chain_run, tmp_path):
    done = continued(chain_run, tmp_path, "stages=[generator]", "generator.slopes=1")
    assert done.code == 0, done.err
    systems = Recognizer.load(tmp_path / "model.ckpt").systems
    product, learnt = (vars(systems[name].weights) for name in ("product", "generator"))
    assert learnt == pytest.approx(product, rel=0.01)


def test_fine_tuning_starts_from_the_checkpoints_network_and_tree(chain_run, tmp_path):
    options = ["model.init=checkpoint", "model.epochs=1", "model.learning_rate=1e-4"]
    done = continued(chain_run, tmp_path, "stages=[phoneme]", *options)
    assert done.code == 0, done.err
    before, after = (Recognizer.load(f / "model.ckpt").system.model for f in (chain_run, tmp_path))
    assert after.units == before.units
    assert 0 < (after.output.weight - before.output.weight).abs().max() < 0.01
    tuned, scratch = (curve(f, "chain", "train_cross_entropy") for f in (tmp_path, chain_run))
    assert tuned[0] < scratch[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("stages=[generator] generator.joint=true g2=generator", "cannot use a tied or chain"),
        ("stages=[chain] loss.label_smoothing=0.1", "chain stage does not use loss"),
        ("stages=[phoneme,chain]", "either phoneme or chain"),
    ],
)
def test_what_cannot_use_it_is_refused_before_training(chain_run, tmp_path, options, message):
    assert message in continued(chain_run, tmp_path / "run", *options.split()).only_error()
    assert not (tmp_path / "run").exists()


def test_a_run_that_stops_while_weights_are_averaged_ends_as_it_would_have(tmp_path, monkeypatch):
    options = [*TINY, "chain.averaging=0.7", "waveform.copies=2", "encoder.dropout=0.1"]
    succeed("train", *options, f"run_dir={tmp_path}/unbroken")

    def stop_in_the_last_epoch(module):
        if module.current_epoch == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ChainModule, "on_train_epoch_start", stop_in_the_last_epoch)
        assert command("train", *options, f"run_dir={tmp_path}/stopped").code != 0
    assert "chain 1/3" not in succeed("train", *options, f"run_dir={tmp_path}/stopped").err
    models = (
        Recognizer.load(tmp_path / name / "model.ckpt").system.model
        for name in ("unbroken", "stopped")
    )
    torch.testing.assert_close(*(model.state_dict() for model in models), atol=0, rtol=0)


def test_a_users_encoder_of_another_stride_serves_it(workspace, utterance):
    own = [option for option in TINY if not option.startswith("encoder.")]
    succeed("train", "--config-dir", "mine", *own, "encoder=my_bilstm", "run_dir=run")
    recognizer = Recognizer.load("run/model.ckpt", trust=["mine.BiLSTM"])
    features = [torch.randn(frames, 40) for frames in (31, 7, 0, 18)]
    alone = [recognizer.frame_costs([part]) for part in features]
    assert [len(costs) for costs in alone] == [11, 3, 0, 6]
    torch.testing.assert_close(
        recognizer.frame_costs(features), torch.cat(alone), atol=1e-4, rtol=0
    )


class TestSizes:
    @pytest.fixture
    def options(self, tmp_path, chain_run):
        corpus = demo(default_cache() / "corpora/demo", utterances_per_voice=6, snr_db=25.0)
        rows = [f"{u.path},{' '.join(u.words)},{u.speaker}" for u in corpus.splits["train"][::6]]
        (tmp_path / "x.csv").write_text("\n".join(["path,text,speaker", *rows]))
        return [
            "data=manifest",
            f"data.train={tmp_path}/x.csv",
            f"run_dir={tmp_path}/run",
            "logger=none",
        ]

    def test_a_bare_command_gets_a_chain_recipe_and_keeps_what_was_typed(self, options, tmp_path):
        done = succeed("train", *options, "model.epochs=2", "hmm.passes=3", "waveform.copies=1")
        assert "encoder.channels=192" in done.err and "this should take about" in done.err
        settings = json.loads((tmp_path / "run/run.json").read_text())["settings"]
        assert (settings["model.epochs"], settings["hmm.passes"]) == (2, 3)
        model = Recognizer.load(tmp_path / "run/model.ckpt").system.model
        assert model.adaptation == 20 and model.units.chain and model.encoder.output_size == 192
