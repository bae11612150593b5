"""A checkpoint with an impossible number is refused on one line, before anything is built."""

import math
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
import torch

from fuzzyasr import InputError, Recognizer
from fuzzyasr.checkpoint import files
from fuzzyasr.checkpoint.limits import require_possible
from fuzzyasr.search import Decoder

CKPT = Path(__file__).parent / "released/format5/rescored.ckpt"
MODEL = ("models", 0, "settings")


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        *[((*MODEL, "stride"), x, "stride must be a whole number") for x in (0, -1, 2.5, 10**9)],
        ((*MODEL, "encoder", "channels"), 50_000, "channels must be .* to 4,096, not 50000"),
        ((*MODEL, "encoder", "layers"), 10**9, "layers must be"),
        (("models", 0, "units", "states"), 0, "states must be"),
        (("features", "sample_rate"), 10**9, "sample_rate must be .* to 768,000"),
        (("features", "window_ms"), math.inf, "window_ms must be"),
        (("features", "bands"), 41, "takes 40 features a frame, but the front end gives 41"),
        (("rnnlm", "network", "settings", "hidden"), 10**6, "hidden must be"),
    ],
)
def test_an_impossible_value_is_named(tmp_path, keys, value, cause):
    content = torch.load(CKPT)
    reduce(getitem, keys[:-1], content)[keys[-1]] = value
    torch.save(content, tmp_path / "a.ckpt")
    with pytest.raises(InputError, match=rf"a\.ckpt: .*{cause}"):
        Recognizer.load(tmp_path / "a.ckpt")


def test_hmms_must_fit_their_cepstra(tmp_path):
    content = torch.load(CKPT.parents[1] / "format6/letters.ckpt")
    content["models"][0]["settings"]["observer"]["cepstra"] = 14
    torch.save(content, tmp_path / "a.ckpt")
    with pytest.raises(InputError, match="take 39 values a frame, but their cepstra give 42"):
        Recognizer.load(tmp_path / "a.ckpt")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("format1/phone_hmm", {"states": 4}, "79 outputs, but their units call for 105"),
        ("format4/tied", {"states": 4}, "110 outputs, but their units call for 136"),
        ("format1/word_hmm", {"states": 2}, "3 outputs, but their units call for 5"),
        ("format1/word_hmm", {"chain": True}, "states must be 2 in a chain or CTC model, not 1"),
        ("format4/chain", {"ctc": True}, "tying rules out CTC"),
        ("format4/chain", {"triphones": (("", "N", ""),)}, "tying rules out"),
        ("format4/tied", {"tying": ((79, "left", (1,)),)}, "tying does not fit"),
        ("format1/phone_hmm", {"separator": "|"}, "not among its phones"),
    ],
)
def test_units_must_fit_their_model(tmp_path, name, change, cause):
    content = torch.load(CKPT.parents[1] / f"{name}.ckpt")
    content["models"][0]["units"] |= change
    torch.save(content, tmp_path / "a.ckpt")
    with pytest.raises(InputError, match=rf"a\.ckpt: .*{cause}"):
        Recognizer.load(tmp_path / "a.ckpt")


def test_units_must_fit_a_saved_decoders_columns(tmp_path):
    content = torch.load(CKPT.parents[1] / "decoder1/lexicon.decoder")
    content["units"]["ctc"] = False
    torch.save(content, tmp_path / "a.decoder")
    with pytest.raises(InputError, match=r"a\.decoder: .* columns, but its units call for"):
        Decoder.load(tmp_path / "a.decoder")


def test_gaussians_must_fit_their_cepstra(tmp_path):
    content = torch.load(CKPT.parents[1] / "format1/phone_hmm.ckpt")
    emissions = content["models"][0]["settings"]["emissions"]
    emissions |= {key: emissions[key][..., 1:] for key in ("means", "variances")}
    torch.save(content, tmp_path / "a.ckpt")
    with pytest.raises(InputError, match="take 25 values, but their observer gives 26"):
        Recognizer.load(tmp_path / "a.ckpt")


def test_a_wide_layer_that_was_saved_and_a_users_own_settings_pass():
    wide = {"kind": "AntiNetwork", "settings": {"hidden": 9000}, "state": {"w": torch.ones(9000)}}
    own = {"kind": "mine.Model", "settings": {"stride": 0.5}, "state": {}}
    require_possible(
        {"parts": [wide], "models": [own], "features": {"_target_": "a.B", "size": -1}}
    )


def test_what_could_not_be_loaded_is_not_written(tmp_path):
    with pytest.raises(InputError, match=r"cannot be written: features\.window_ms"):
        files.write(tmp_path / "a.ckpt", {"features": {"window_ms": 5000.0}})
    assert not [*tmp_path.iterdir()]
