"""A pretrained model through the commands. It is a tiny one, with random weights."""

import json
import os

import pytest
import soundfile
import torch
import yaml
from elsewhere import DEVICE, elsewhere
from helpers import CTC_LABELS as LABELS
from helpers import MICRO, command, metrics, tiny_ctc_model

from fuzzyasr import InputError, Recognizer
from fuzzyasr.checkpoint.records import pack_front_end, unpack_front_end
from fuzzyasr.data import read_audio
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends import hub
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC, PretrainedEncoder
from fuzzyasr.search import CTC, Decoder


@pytest.fixture
def saved(tmp_path):
    return tiny_ctc_model(tmp_path / "model")


def test_pretrained_models_run_on_the_device(saved, tmp_path):
    pytest.importorskip("triton")
    name, waveform = str(tmp_path / "model"), torch.randn(4000)
    for front_end in (PretrainedCTC.named(name), PretrainedEncoder.named(name, [1])):
        expected = front_end(waveform, 8000)
        with elsewhere():
            features = front_end.computed_on(DEVICE, waveform, 8000)
            assert features.is_meta
            torch.testing.assert_close(features.cpu(), expected, atol=0.15, rtol=0)


def test_a_network_learns_from_an_encoders_states(saved, tmp_path):
    options = ["experiment=an4_pretrained", "data=demo", *MICRO, "features.layers=[0,1]"]
    done = command("train", *options, f"features.name={tmp_path}/model", f"run_dir={tmp_path}/run")
    assert done.code == 0, done.err
    recognizer = Recognizer.load(tmp_path / "run/model.ckpt")
    (processor, model), waveform = saved, torch.randn(8000)
    inputs = processor(waveform.numpy(), sampling_rate=16000, return_tensors="pt").input_values
    with torch.no_grad():
        states = torch.cat(model(inputs, output_hidden_states=True).hidden_states)
    expected = torch.nn.functional.layer_norm(states, [16]).mean(0)
    found = recognizer.front_end(waveform, 16000)
    assert len(found) == 50 and len(expected) == 24  # every 10 ms, and every 20
    torch.testing.assert_close(found[[0, 25, 49]], expected[[0, 12, 23]], atol=0.2, rtol=0)
    words = recognizer.with_vad(False).transcribe(waveform, 16000).words
    assert all(word.end <= 0.5 for word in words)
    with pytest.raises(InputError, match="layers must be from 0 to 1"):
        PretrainedEncoder.named(str(tmp_path / "model"), [2])


def test_the_chain_recipe_takes_an_encoders_states(saved, tmp_path):
    options = ["experiment=chain", "features=encoder", f"features.name={tmp_path}/model"]
    options += ["features.layers=[1]", "stages=[hmm,chain]", "max_utterances=6", *MICRO[:4]]
    options += ["encoder.channels=16", "encoder.bottleneck=4", "encoder.layers=1", "logger=none"]
    options += ["model.epochs=1", "waveform.copies=1", "chain.chunk_steps=16"]
    done = command("train", *options, f"run_dir={tmp_path}/run")
    assert done.code == 0, done.err
    recognizer = Recognizer.load(tmp_path / "run/model.ckpt")
    assert recognizer.system.model.units.chain and recognizer.front_end.size == 16
    # Hidden states have no axis of frequency to warp, but can be stretched in time.
    augment = yaml.safe_load((tmp_path / "run/config.yaml").read_text())["augment"]
    assert [augment[key] for key in ("vtlp", "tilt", "stretch")] == [0, 0, 0.12]


def test_new_weights_in_a_models_folder_get_new_features(saved, tmp_path):
    cache = FeatureCache(tmp_path, PretrainedEncoder.named(str(tmp_path / "model"), [1]))
    soundfile.write(audio := tmp_path / "a.wav", torch.randn(8000).numpy() / 9, 16000)
    entries = []
    for replaced in (False, False, True):
        if replaced:
            os.utime(tmp_path / "model/model.safetensors", (1, 1))
        cache.load(audio)
        entries.append(len(list(tmp_path.glob("features/*/*"))))
    assert entries == [1, 1, 2]


def test_its_posteriors_are_decoded_as_the_library_decodes_them(saved, tmp_path):
    processor, model = saved
    options = [
        "experiment=an4_wav2vec2",
        "data=demo",
        "data.utterances_per_voice=1",
        f"data.root={tmp_path}/demo",
    ]
    options += [
        f"features.name={tmp_path}/model",
        "tune.trials=2",
        "generator.epochs=1",
        "generator.max_batches=1",
    ]
    done = command("train", *options, "wandb.mode=disabled", f"run_dir={tmp_path}/run")
    assert done.code == 0, done.err
    assert metrics(tmp_path / "run")["systems"]["generator"]["g1"].startswith("PiecewiseLinear")

    recognizer = Recognizer.load(tmp_path / "run/model.ckpt").using("product")
    waveform, rate = read_audio(next(tmp_path.glob("demo/*/*.wav")))
    with torch.no_grad():
        logits = model(
            processor(waveform.numpy(), sampling_rate=rate, return_tensors="pt").input_values
        ).logits[0]
    layout = CTC(LABELS, blank=len(LABELS) - 1, separator="|")
    decoder = Decoder(layout, layout.spell(recognizer.lexicon), recognizer.language_model)
    decoder = decoder.using(weights=recognizer.system.weights, pruning=recognizer.pruning)
    assert recognizer.n_best(waveform, 1, rate)[0].cost == pytest.approx(
        decoder.decode([logits])[0].cost, abs=0.01
    )

    with pytest.raises(InputError, match="demo: cannot be loaded"):
        PretrainedCTC.named(str(tmp_path / "demo"))


def test_decode_gives_the_models_own_text_and_then_follows_the_language(saved, tmp_path):
    (processor, model), audio = saved, tmp_path / "a.wav"
    model.lm_head.bias.data[[LABELS.index("g"), LABELS.index("o")]] = 1.0
    model.save_pretrained(tmp_path / "model")
    soundfile.write(audio, 0.1 * torch.randn(8000).numpy(), 16000, "FLOAT")
    inputs = processor(read_audio(audio)[0].numpy(), sampling_rate=16000, return_tensors="pt")
    greedy = processor.decode(model(inputs.input_values).logits[0].argmax(-1))

    def decode(*options):
        return command("decode", tmp_path / "model", audio, "--no-vad", *options)

    assert command("decode", tmp_path / "model", audio).out == f"{audio}\t\n"  # it is hiss
    assert decode().out.split()[1:] == greedy.replace("<unk>", "").split() not in ([], ["go"])
    (tmp_path / "x.arpa").write_text("\\data\\\nngram 1=2\n\\1-grams:\n-0.1 GO\n-6 NO\n\\end\\\n")
    assert set(decode("--lm", tmp_path / "x.arpa").out.split()[1:]) == {"go"}
    Decoder.for_ctc(LABELS, tmp_path / "x.arpa").save(tmp_path / "decoder.pt")
    (tmp_path / "hot.txt").write_text("Zoo Keeper\t20\n\nquay\n")
    options = ["--decoder", tmp_path / "decoder.pt", "--hotwords", tmp_path / "hot.txt"]
    record = json.loads(decode(*options, "--format", "json", "--n-best", "2").out)
    assert "zoo keeper" in record["text"] and len(record["n_best"]) == 2
    assert 0.3 < record["words"][-1]["end"] <= 0.5
    assert decode(*options, "--format", "fst", "--output-dir", tmp_path).code == 0
    assert "\tkeeper\t" in (tmp_path / "a.fst.txt").read_text()
    assert (tmp_path / "a.fst.syms").read_text().startswith("<eps>\t0\n")
    for text, cause in (("r2d2", "hot.txt: the labels cannot spell"), ("a\tb", "line 1")):
        (tmp_path / "hot.txt").write_text(text)
        assert cause in decode(*options).only_error()
    Decoder.for_ctc(LABELS[::-1]).save(tmp_path / "decoder.pt")
    assert "or another order of them" in decode(*options[:2]).only_error()


def test_a_model_with_no_head_is_refused(saved, tmp_path):
    saved[1].wav2vec2.save_pretrained(tmp_path / "model")
    with pytest.raises(InputError, match=r"no trained CTC head.*features=encoder"):
        PretrainedCTC.named(str(tmp_path / "model"))


@pytest.mark.parametrize("kind", ["adapter", "half", "with_lm", "bert", "mms"])
def test_other_kinds_of_model_give_the_librarys_posteriors_and_true_times(saved, tmp_path, kind):
    import transformers as hf
    from safetensors.torch import save_file

    (processor, model), folder, language = saved, tmp_path / "model", None
    extractor, config = processor.feature_extractor, model.config
    if kind == "adapter":
        config.add_adapter, config.num_adapter_layers = True, 2
        model = hf.Wav2Vec2ForCTC(config).eval()
    elif kind == "bert":
        sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1}
        config = hf.Wav2Vec2BertConfig(vocab_size=len(LABELS), num_attention_heads=2, **sizes)
        model, extractor = hf.Wav2Vec2BertForCTC(config).eval(), hf.SeamlessM4TFeatureExtractor()
        hf.Wav2Vec2BertProcessor(extractor, processor.tokenizer).save_pretrained(folder)
    elif kind == "mms":
        config.adapter_attn_dim, config.do_stable_layer_norm, language = 4, True, "fra"
        model = hf.Wav2Vec2ForCTC(config).eval()
    elif kind == "with_lm":
        for file in folder.glob("*config.json"):
            file.write_text(file.read_text().replace("2Processor", "2ProcessorWithLM"))
    (model.half() if kind == "half" else model).save_pretrained(folder)
    if language:
        model.lm_head = torch.nn.Linear(16, 4)
        weights = {name: tensor.detach() for name, tensor in model._get_adapters().items()}
        save_file(weights, folder / "adapter.fra.safetensors")
        french = {"<pad>": 0, "é": 1, "|": 2, "<unk>": 3}
        english = json.loads((folder / "vocab.json").read_text())
        (folder / "vocab.json").write_text(json.dumps({"eng": english, "fra": french}))
        settings = json.loads((file := folder / "tokenizer_config.json").read_text())
        settings.pop("added_tokens_decoder", None)
        file.write_text(json.dumps(settings | {"target_lang": "eng"}))
    front_end, waveform = PretrainedCTC.named(str(folder), language), torch.rand(32000) * 2 - 1
    inputs = extractor(waveform.numpy(), sampling_rate=16000, return_tensors="pt")
    expected = model.float()(**inputs).logits[0].log_softmax(1)[:, list(front_end.columns)]
    torch.testing.assert_close(front_end(waveform, 16000), expected, atol=1e-3, rtol=0)
    assert front_end.frame_seconds == (0.08 if kind == "adapter" else 0.02)
    assert len(expected) * front_end.frame_seconds == pytest.approx(2, abs=0.09)
    assert not language or front_end.labels == tuple(french)


def test_a_checkpoint_keeps_to_the_revision_that_it_was_trained_with(saved, tmp_path, monkeypatch):
    from huggingface_hub import constants

    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    repository, front_ends = tmp_path / "models--lab--asr", []
    (repository / "refs").mkdir(parents=True)
    for commit in ("a" * 40, "b" * 40):
        saved[1].lm_head.reset_parameters()
        for part in saved:
            part.save_pretrained(repository / "snapshots" / commit)
        (repository / "refs/main").write_text(commit)
        front_ends.append(PretrainedCTC.named("lab/asr"))
    hub._network.cache_clear()
    old, waveform = unpack_front_end(pack_front_end(front_ends[0])), torch.randn(4000)
    assert old.revision == "a" * 40 and old.cache_key != front_ends[1].cache_key
    assert not torch.allclose(old(waveform, 16000), front_ends[1](waveform, 16000))
