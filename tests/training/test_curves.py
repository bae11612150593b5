"""The curves of a network as it trains: its steps, its speed and its WER on dev."""

from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
from helpers import SPECK, curve, metrics, succeed
from lightning import Callback

from fuzzyasr import Recognizer
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.training import dev_wer, progress


class Notes(Callback):
    """By the optimiser's step. They are kept on the class, since a config builds the instance."""

    losses, rates, frames = defaultdict(list), {}, defaultdict(list)

    def on_train_batch_start(self, trainer, module, batch, batch_idx):
        Notes.frames[trainer.current_epoch].append(int(batch.lengths.sum()))

    def on_before_backward(self, trainer, module, loss):
        Notes.losses[trainer.global_step + 1].append(2 * loss.item())
        Notes.rates[trainer.global_step + 1] = trainer.optimizers[0].param_groups[0]["lr"]


def test_the_curves_are_true_and_measuring_dev_changes_no_weight(tmp_path, monkeypatch):
    options = [*SPECK, "split=dev", "logger=csv", "trainer.accumulate_grad_batches=2"]
    with mock.patch.object(dev_wer, "_TIME_SHARE", 0):
        succeed("train", *options, f"run_dir={(plain := tmp_path / 'plain')}")
    monkeypatch.setattr(dev_wer, "_TIME_SHARE", 1e9)
    ticks = iter(range(10**6))
    monkeypatch.setattr(progress, "perf_counter", lambda: next(ticks) / 4)  # four batches a second
    options += [f"+callbacks.notes._target_={__name__}.Notes", "trainer.log_every_n_steps=1"]
    succeed("train", *options, f"run_dir={(watched := tmp_path / 'watched')}")

    models = (Recognizer.load(Path(run, "model.ckpt")).system.model for run in (plain, watched))
    torch.testing.assert_close(*(model.state_dict() for model in models), atol=0, rtol=0)
    assert not curve(plain, "phoneme", "dev_wer")
    _, last = curve(watched, "phoneme", "dev_wer")
    assert last == metrics(watched)["wer"]
    assert curve(watched, "dev", "product/wer") == [last]

    losses = list(map(np.mean, Notes.losses.values()))
    assert len(losses) > 3 and curve(watched, "phoneme_steps", "loss") == pytest.approx(losses)
    assert curve(watched, "phoneme_steps", "learning_rate") == list(Notes.rates.values())
    assert curve(watched, "phoneme", "batches_per_second") == [4, 4]
    speeds = [4 * np.mean(frames) / 100 for frames in Notes.frames.values()]
    assert curve(watched, "phoneme", "speech_per_second") == pytest.approx(speeds)


@pytest.mark.parametrize(("seconds_to_decode", "points"), [(0.1, 39), (3, 6), (12, 1), (30, 0)])
def test_dev_takes_at_most_a_twentieth_of_the_time(monkeypatch, seconds_to_decode, points):
    """Forty epochs of ten seconds earn twenty seconds, on a clock that only the test moves."""
    spent, heard = [], []

    def decode(searcher, dev, indices):
        spent.append(seconds_to_decode * len(indices) / 600)
        heard.extend(indices)
        return SimpleNamespace(counts=Counts(3, 1))

    monkeypatch.setattr(dev_wer, "perf_counter", lambda: sum(spent))
    monkeypatch.setattr(dev_wer, "decode", decode)
    monkeypatch.setattr(dev_wer, "split_views", lambda *_, only, **__: only)
    monkeypatch.setattr(dev_wer, "costs_of", lambda _, indices: indices)
    monkeypatch.setattr(dev_wer.DevWER, "_recognizer_of", mock.Mock())
    dev = mock.MagicMock(frames=[100] * 1800, **{"cache.front_end.frame_seconds": 0.01})
    dev.__len__.return_value = 1800
    model = torch.nn.Module()
    model.log_prior = torch.zeros(1)
    module = SimpleNamespace(learning_system=lambda: SimpleNamespace(model=model))

    watch = dev_wer.DevWER("phoneme", dev, None)
    wers = [watch.after_epoch(module, 10, 600_000, left) for left in range(39, -1, -1)]
    assert sum(spent) <= 20
    assert wers.count(25) == points and (wers[-1] == 25) == bool(points)
    assert set(heard) <= set(range(0, 1800, 3))
