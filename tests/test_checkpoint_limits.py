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
