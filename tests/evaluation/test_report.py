"""What can be heard in report.html, and its systems side by side."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.report import report
from fuzzyasr.metrics.scores import Results, Scored

SAID = {"a": "GO ON NOW", "b": "STOP IT", "c": "YES", "d": "NO", "e": "ONE"}
OURS = {"a": "NO", "b": "TOP HIT", "c": "YET", "d": "NO", "e": "WON"}
THEIRS = {"e": "WON", "d": "GO", "c": "YEAH", "b": "STOP IT", "a": "GO ON NOW"}


def results(heard):
    rows = [
        Scored(Utterance(name, Path(name), tuple(SAID[name].split())), text.split())
        for name, text in heard.items()
    ]
    return Results(rows, 0.0)


def page(**more):
    return report("", "", {"ours": results(OURS).metrics()}, results(OURS), {}, {}, {}, **more)


def test_the_worst_utterances_play_at_their_pitch_and_length_without_clipping():
    tones = {"a": (440, 7, 44100), "b": (1000, 0.5, 8000)}

    def heard(utterance):
        pitch, seconds, rate = tones[utterance.id]
        return 3 * torch.sin(2 * torch.pi * pitch * torch.arange(seconds * rate) / rate), rate

    found = re.findall(r'>(\w)</b><audio [^>]*base64,([^"]+)"', page(heard=heard, clips=2))
    assert [name for name, _ in found] == ["a", "b"]
    for name, data in found:
        samples, rate = soundfile.read(io.BytesIO(base64.b64decode(data)))
        pitch = np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)
        assert (pitch, len(samples) / rate) == pytest.approx(tones[name][:2], rel=0.02)
        assert samples.std() == pytest.approx(0.5**0.5, rel=0.1)
    assert "<audio" not in page(heard=heard, clips=0)


def test_two_systems_stand_side_by_side_where_they_differ():
    text = page(rivals={"ours": results(OURS), "<theirs>": results(THEIRS)})
    (section,) = re.findall(r"<details open>(.*?)</details>", text)
    assert "on 4 utterance(s). ours has fewer errors on 1, and &lt;theirs&gt; on 2." in section
    shown = re.findall(r"<b>(\w)</b> <small>errors: (\d) and (\d)", section)
    assert list(map("".join, shown)) == ["a30", "b20", "d01", "c11"]
    assert re.findall(r"YES<br>(\w+)", section) == ["YET", "YEAH"]
    assert text.count("<details") == 1 and "<details" not in page()
