"""A pretrained encoder, cut into frozen layers and layers that learn, against the whole one."""

import shutil
from types import SimpleNamespace

import pytest
import soundfile
import torch
import transformers as hf

from fuzzyasr import InputError
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends import frozen
from fuzzyasr.features.front_ends.frozen import FrozenLayers
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.models import PretrainedNetwork
from fuzzyasr.models.encoders import pretrained
from fuzzyasr.models.encoders.contract import warn_if_padding_leaks
from fuzzyasr.training.pretrained_sizing import learning_for

SIZES = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 3, "conv_dim": [4] * 7}
SIZES |= {"num_attention_heads": 2, "initializer_range": 0.3}
STABLE = {"do_stable_layer_norm": True, "feat_extract_norm": "layer"}
WHISPER = {"d_model": 16, "encoder_layers": 3, "decoder_layers": 1, "encoder_ffn_dim": 16}
WHISPER |= {"encoder_attention_heads": 2, "decoder_attention_heads": 2, "init_std": 0.3}
CONFIGS = {
    "wav2vec2": lambda: hf.Wav2Vec2Config(**SIZES),
    "xls-r": lambda: hf.Wav2Vec2Config(**SIZES, **STABLE),
    "hubert": lambda: hf.HubertConfig(**SIZES),
    "wavlm": lambda: hf.WavLMConfig(**SIZES),
    "data2vec": lambda: hf.Data2VecAudioConfig(**SIZES),
    "whisper": lambda: hf.WhisperConfig(**WHISPER, max_source_positions=50),  # one second
}


@pytest.fixture(autouse=True)
def in_float32(monkeypatch):
    for module in frozen, pretrained:
        monkeypatch.setattr(module, "has_bfloat16", lambda _: False)


def saved(kind, folder):
    model = hf.AutoModel.from_config(CONFIGS[kind]()).eval()
    is_whisper = kind == "whisper"
    extractor = (
        hf.WhisperFeatureExtractor(chunk_length=1) if is_whisper else hf.Wav2Vec2FeatureExtractor()
    )
    model.save_pretrained(folder), extractor.save_pretrained(folder)

    @torch.no_grad()
    def whole(waveform):
        inputs = extractor(waveform.numpy(), sampling_rate=16000, return_tensors="pt")
        return (model.encoder if is_whisper else model)(**inputs).last_hidden_state[0]

    return whole


def sound(samples):
    noise = torch.randn(samples)
    return noise / noise.abs().max()


@pytest.mark.parametrize("kind", CONFIGS)
@torch.no_grad()
def test_the_two_parts_together_are_the_whole_encoder_whatever_the_padding(kind, tmp_path):
    whole, waveform = saved(kind, tmp_path), sound(16000)
    for learn, layer in ("all", 0), ("top", 2), ("lora", 1):
        features = FrozenLayers.named(str(tmp_path), [layer])(waveform, 16000)
        network = PretrainedNetwork(16, str(tmp_path), learn, [layer]).eval()
        padded = torch.cat([features, torch.randn(9, 16)])
        states = network(padded[None], torch.tensor([len(features)]))[0, : len(features)]
        assert torch.allclose(states, whole(waveform), atol=0.03)  # the cache has half precision


@pytest.mark.parametrize("kind", ["wav2vec2", "whisper"])
def test_the_outline_has_the_same_frames_also_beyond_whispers_window(kind, tmp_path):
    saved(kind, tmp_path)
    front_end = FrozenLayers.named(str(tmp_path), [1, 3])
    for samples in 300, 639, 640, 961, 16000, 16170, 40333:
        features = front_end(waveform := sound(samples), 16000)
        assert features.shape == (len(front_end.outline(waveform, 16000)), 32)
        assert samples < 640 or abs(len(features) - samples / 320) < 1.3


def test_padding_gives_what_whisper_gives_for_a_short_utterance(tmp_path):
    whole, waveform = saved("whisper", tmp_path), sound(8000)
    waveform[-400:] = 0
    final = PretrainedNetwork(16, str(tmp_path), "top", [2]).body.layer_norm
    padded, cut = (
        final(FrozenLayers.named(str(tmp_path), [3], pad=pad)(waveform, 16000))
        for pad in (True, False)
    )
    assert torch.allclose(padded, whole(waveform)[:25], atol=0.02)
    assert not torch.allclose(cut, padded, atol=0.1)


def test_a_lora_network_saves_only_its_low_rank_weights(tmp_path):
    saved("wavlm", tmp_path)
    trained, fresh = (
        PretrainedNetwork(16, str(tmp_path), "lora", [1], rank=2).eval() for _ in "ab"
    )
    given = torch.randn(1, 7, 16), torch.tensor([7])
    (trained(*given) * torch.randn(16)).sum().backward()
    torch.optim.SGD(trained.parameters(), 1.0).step()
    assert not torch.allclose(fresh(*given), trained(*given), atol=1e-3)
    assert sum(map(torch.numel, trained.state_dict().values())) == 2 * 2 * (2 * 16 + 16 * 2)
    fresh.load_state_dict(trained.state_dict())
    assert torch.equal(fresh(*given), trained(*given))


def test_decoding_in_bfloat16_is_close_to_training_in_float32(tmp_path, monkeypatch):
    saved("wav2vec2", tmp_path)
    monkeypatch.setattr(pretrained, "has_bfloat16", lambda _: True)
    network = PretrainedNetwork(16, str(tmp_path), "all", [0]).eval()
    given = torch.randn(1, 20, 16), torch.tensor([20])
    with torch.no_grad():
        quick = network(*given)
    assert quick.dtype == torch.float32 and 0 < (quick - network(*given)).abs().mean() < 0.05


def test_a_folder_whose_weights_have_changed_is_named(tmp_path):
    saved("wav2vec2", tmp_path)
    front_end = FrozenLayers.named(str(tmp_path), [1])
    saved("wav2vec2", tmp_path)
    with pytest.raises(InputError, match="its weights have changed"):
        front_end(sound(8000), 16000)


def test_the_cache_is_half_precision_and_refuses_before_the_disk_is_full(tmp_path, monkeypatch):
    saved("wav2vec2", tmp_path / "model")
    soundfile.write(tmp_path / "a.wav", sound(16000), 16000)
    cache = FeatureCache(tmp_path / "cache", FrozenLayers.named(str(tmp_path / "model"), [1, 2]))
    said, entry = (
        [Utterance("a", tmp_path / "a.wav", ("a",))],
        cache.entry(tmp_path / "a.wav", None),
    )
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
        with pytest.raises(InputError, match=r"features of train need .* give another cache_dir"):
            Recordings("train", said, cache)
        assert not entry.exists()
    computed = cache.load(tmp_path / "a.wav")[0]
    assert entry.stat().st_size == 8 + 49 * 32 * 2
    assert torch.equal(Recordings("train", said, cache).features(0), computed)


def test_padding_is_checked_without_the_rounding_of_bfloat16(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(pretrained, "has_bfloat16", lambda _: True)
    saved("whisper", tmp_path)
    network, kinds = PretrainedNetwork(16, str(tmp_path), "all", [0]), set()
    network.body.layers[0].fc1.register_forward_hook(lambda *given: kinds.add(given[-1].dtype))
    warn_if_padding_leaks(network, 16)
    assert kinds == {torch.float32} and "padding" not in caplog.text


@pytest.mark.parametrize(
    ("kind", "on_gpu", "hours", "learn"),
    [
        ("whisper", False, 0.5, "mix"),
        ("whisper", True, 0.5, "top"),
        ("whisper", True, 50, "all"),
        ("xls-r", True, 0.5, "all"),
    ],
)
def test_what_learns_follows_the_device_and_the_speech(tmp_path, kind, on_gpu, hours, learn):
    saved(kind, tmp_path)
    assert learning_for(FrozenLayers.named(str(tmp_path), [0]).family, on_gpu, hours) == learn
