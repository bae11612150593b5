"""The ctc stage, `experiment=pretrained` and `fuzzyasr export`."""

import pytest
import soundfile
import torch
import transformers as hf
import yaml
from helpers import CTC_LABELS, command, metrics, succeed, tiny_ctc_model

from fuzzyasr import Recognizer
from fuzzyasr.data.io.audio import read_audio, resample
from fuzzyasr.features.front_ends import frozen
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.features.pauses import in_short_parts
from fuzzyasr.lexicon.word_pieces import in_word_pieces
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.models.encoders import pretrained
from fuzzyasr.search import Decoder
from fuzzyasr.training.modules.ctc import CTCModule

pytestmark = pytest.mark.xdist_group("ctc")
SMALL = ["wandb.mode=disabled", "search.beam=8", "search.max_active=20", "model.epochs=1"]


@pytest.fixture(scope="module")
def options(tmp_path_factory, demo_corpus):
    """For a tiny wav2vec2, on a few utterances whose units are letters."""
    folder = tmp_path_factory.mktemp("ctc")
    torch.manual_seed(0)
    tiny_ctc_model(folder / "model")
    for name, count in ("train", 8), ("dev", 3), ("test", 3):
        rows = (f"{u.path},{' '.join(u.words)}\n" for u in demo_corpus.splits[name][:count])
        (folder / f"{name}.csv").write_text("path,text\n" + "".join(rows))
    splits = [f"data.{name}={folder / name}.csv" for name in ("train", "dev", "test")]
    return [
        "experiment=pretrained",
        f"encoder.name={folder / 'model'}",
        "data=manifest",
        *splits,
        *SMALL,
    ]


def test_a_network_learns_the_demos_phones_from_transcripts_alone(tmp_path, demo_corpus):
    sizes = [
        "model.channels=48",
        "model.epochs=25",
        "model.batch_frames=400",
        "model.learning_rate=0.01",
    ]
    data = ["data.utterances_per_voice=6", "data.snr_db=25", "weights.lm_weight=1"]
    succeed("train", "stages=[ctc]", *sizes, *data, "wandb.mode=disabled", f"run_dir={tmp_path}")
    assert metrics(tmp_path)["wer"] < 50


def test_an_export_gives_the_same_posteriors_in_transformers(
    options, demo_corpus, tmp_path, monkeypatch
):
    for module in frozen, pretrained:
        monkeypatch.setattr(module, "has_bfloat16", lambda _: False)
    learning = [
        "encoder.learn=lora",
        "model.learning_rate=0.05",
        "stages=[ctc]",
        "waveform.copies=1",
    ]
    succeed("train", *options, *learning, f"run_dir={tmp_path / 'run'}")
    succeed("export", ckpt := tmp_path / "run/model.ckpt", out := tmp_path / "out")
    recognizer, audio = Recognizer.load(ckpt), demo_corpus.splits["test"][0].path
    waveform = resample(*read_audio(audio), 16000)
    ours = -recognizer.frame_costs([recognizer.front_end(waveform, 16000)])
    inputs = hf.AutoProcessor.from_pretrained(out)(
        waveform, sampling_rate=16000, return_tensors="pt"
    )
    theirs = hf.AutoModelForCTC.from_pretrained(out).eval()(**inputs).logits[0].log_softmax(1)
    assert torch.allclose(ours, theirs, atol=5e-3)
    assert Decoder.load(out / "decoder.pt").decode([theirs.detach()])[0].cost < torch.inf
    assert succeed("decode", out, audio, "--decoder", out / "decoder.pt").code == 0
    assert "exists already" in command("export", ckpt, out).only_error()


def test_an_untrained_model_is_its_head_over_priors_and_a_resumed_run_keeps_its_choices(
    options, demo_corpus, tmp_path
):
    idle = [*options, "model.learning_rate=1e-12", "stages=[ctc]", f"run_dir={tmp_path}"]
    printed = succeed("train", *idle).err
    assert "encoder.learn=all encoder.layers=[0]" in printed and "should take about" in printed
    recognizer = Recognizer.load(tmp_path / "model.ckpt")
    assert recognizer.system.model.units.phones == tuple(CTC_LABELS[:-1])
    speech = read_audio(demo_corpus.splits["test"][0].path)
    head = PretrainedCTC.named(recognizer.front_end.name)
    heard = (read_audio(u.path) for u in demo_corpus.splits["train"][:8])
    priors = torch.cat([head(*audio) for audio in heard]).exp().mean(0)
    expected = (head(*speech) - 0.5 * priors.log()).log_softmax(1)
    costs = recognizer.frame_costs([recognizer.front_end(*speech)])
    assert torch.allclose(-costs, expected, atol=0.02)
    assert not torch.allclose(-costs, head(*speech), atol=0.02)
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["encoder"]["learn"] == "all"
    assert "weights learn" not in succeed("train", *idle).err


def test_the_papers_parts_follow_ctc(options, demo_corpus, tmp_path):
    stages = "stages=[ctc,generator,boundary,segment,anti_phoneme,tune,timing]"
    parts = [f"{name}.epochs=1" for name in ("boundary", "segment", "anti_phoneme")]
    parts += [
        "generator.joint=true",
        "generator.slopes=3",
        "generator.max_batches=3",
        "generator.batch_frames=200",
        "tune.trials=2",
    ]
    mix = ["encoder.learn=mix", "encoder.channels=16", "search=rescoring"]
    succeed("train", *options, stages, *parts, *mix, f"run_dir={tmp_path}")
    recognizer = Recognizer.load(tmp_path / "model.ckpt")
    product, learnt = (recognizer.systems[name] for name in ("product", "generator"))
    assert learnt.g1.log_slopes.abs().max() > 0.01
    assert not torch.equal(product.model.output.weight, learnt.model.output.weight)
    assert recognizer.system.segments.classifier and recognizer.chosen == "rescored"
    said = demo_corpus.splits["train"][0]
    assert len(recognizer.align(said.path, said.words).words) == len(said.words)
    refusal = command("export", tmp_path / "model.ckpt", tmp_path / "out").only_error()
    assert "encoder.learn=mix" in refusal and not (tmp_path / "out").exists()

    (listed := tmp_path / "list.csv").write_text(f"path\n{demo_corpus.splits['train'][30].path}\n")
    more = [f"ckpt={tmp_path}/model.ckpt", "stages=[self_training]", "self_training.epochs=1"]
    more += [f"data.untranscribed={listed}", "wandb.mode=disabled", f"run_dir={tmp_path}/more"]
    assert "lacks these systems of the old model: generator" in succeed("train", *more).err


def test_lattice_free_mmi_starts_from_ctcs_alignments(options, tmp_path):
    chain = ["stages=[ctc,chain]", "chain.stride=1", "chain.outputs=60", "encoder.learn=mix"]
    succeed("train", *options, *chain, "encoder.channels=16", f"run_dir={tmp_path}")
    recognizer = Recognizer.load(tmp_path / "model.ckpt")
    assert isinstance(recognizer.system.model, ChainModel) and recognizer.frame_seconds == 0.02


def test_untranscribed_speech_is_cut_up_and_never_includes_the_test_set(
    options, demo_corpus, tmp_path
):
    (speech := tmp_path / "speech").mkdir()
    sounds = [read_audio(u.path) for u in demo_corpus.splits["train"][8:24]]
    rate, joined = sounds[0][1], torch.cat([samples for samples, _ in sounds])
    assert len(joined) / rate > 20
    soundfile.write(speech / "long.wav", joined, rate)
    paths = demo_corpus.splits["test"][0].path, demo_corpus.splits["train"][30].path
    (listed := tmp_path / "list.csv").write_text("path\n{}\n{}\n".format(*paths))
    run = [*options, "stages=[ctc]", "self_training.epochs=1", "weights.word_penalty=-5"]
    run += ["spelling.use=true"]
    run += [f"data.untranscribed=[{speech},{listed}]", f"run_dir={tmp_path / 'run'}"]
    printed = succeed("train", *run).err
    parts = in_short_parts(speech / "long.wav", None)
    assert max(end - start for start, end in parts) <= 20
    assert sum(end - start for start, end in parts) == pytest.approx(len(joined) / rate)
    assert "leaving out 1 that" in printed and f"of {len(parts) + 1} untranscribed" in printed
    assert "the language model has its guesses" in printed
    assert "untranscribed" not in Recognizer.load(tmp_path / "run/model.ckpt").data
    assert "self_training 1/1" in printed and "self_training 1/1" not in succeed("train", *run).err
    (speech / "long.wav").unlink()
    assert command("train", *run[:-2], f"data.untranscribed={listed}", run[-1]).code


def test_word_pieces_join_the_commonest_letters_first(options, tmp_path):
    lexicon = {word: [tuple(word)] for word in ("aba", "abc", "cb")} | {"é": [("e\u0301",)]}
    pieces = in_word_pieces(lexicon, ["aba", "abc", "aba"], 5)
    assert [*pieces.values()] == [[("ab", "a")], [("ab", "c")], [("c", "b")], [("e\u0301",)]]
    succeed("train", *options, "stages=[ctc]", "ctc.pieces=30", f"run_dir={tmp_path}")
    recognizer = Recognizer.load(tmp_path / "model.ckpt")
    assert all("".join(ways[0]) == word.lower() for word, ways in recognizer.lexicon.items())
    assert max(map(len, recognizer.system.model.units.phones)) > 1 and not recognizer.spelling


def test_a_loss_that_stays_nan_stops_the_run_which_then_resumes(options, tmp_path, monkeypatch):
    run = [
        *options,
        "stages=[ctc]",
        "model.batch_frames=60",
        "model.epochs=2",
        f"run_dir={tmp_path}",
    ]
    loss_of = CTCModule.loss_of

    def failing(module, batch):
        return loss_of(module, batch) * (torch.nan if module.current_epoch else 1)

    with monkeypatch.context() as faulty:
        faulty.setattr(CTCModule, "loss_of", failing)
        done = command("train", *run)
    assert done.code and done.err.count("that batch is skipped") == 4
    assert "in epoch 2, the loss or its gradient is NaN" in done.err.splitlines()[-1]
    resumed = succeed("train", *run).err
    assert "ctc 2/2" in resumed and "ctc 1/2" not in resumed


def test_no_stage_no_features(options, tmp_path, monkeypatch):
    heard, call = [], PretrainedCTC.__call__
    monkeypatch.setattr(PretrainedCTC, "__call__", lambda *given: heard.append(1) or call(*given))
    model = [
        "features=wav2vec2",
        options[1].replace("encoder", "features"),
        f"cache_dir={tmp_path / 'cache'}",
    ]
    stages = ["stages=[posteriors,tune]", "tune.trials=1", "split=dev"]
    succeed("train", *options[2:], *model, *stages, f"run_dir={tmp_path / 'run'}")
    assert len(heard) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("encoder.name=./no/such/model", "no/such/model: cannot be loaded"),
        ("encoder.layers=[7]", "encoder.layers must be from 0 to 1"),
        ("encoder.pad=true", "has no use for encoder.pad"),
        ("features.bands=20", "brings its own features"),
        ("stages=[hmm,phoneme]", "needs stages that start with ctc"),
        ("stages=[ctc,phoneme]", "the phoneme stage cannot follow CTC"),
        ("stages=[ctc,passes]", "would merge two labels"),
        ("stages=[ctc,self_training]", "needs data.untranscribed"),
        ("data.untranscribed=no/such/folder", "no/such/folder: no such file or folder"),
        ("self_training.n=2", "need the self_training stage"),
        ("ctc.pieces=3", "ctc.pieces must be at least"),
    ],
)
def test_what_cannot_work_is_refused_before_training(options, change, message, tmp_path):
    done = command("train", *options, change, f"run_dir={tmp_path / 'run'}")
    assert done.code and message in done.err.splitlines()[-1]
    assert not (tmp_path / "run").exists()
