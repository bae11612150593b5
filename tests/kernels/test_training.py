"""Training under Lightning on the stand-in for a GPU."""

import copy
import logging
from collections import Counter
from itertools import pairwise
from unittest import mock

import pytest
import torch
from elsewhere import DEVICE, training_elsewhere
from helpers import MICRO, curve, succeed
from races import watched
from torch import nn

from fuzzyasr import Recognizer
from fuzzyasr.hmm.phones import PhoneHMM
from fuzzyasr.training.modules.chain import ChainModule
from fuzzyasr.training.recurrent_layers import safe_for_cudnn
from fuzzyasr.utils.gpu import memory
from fuzzyasr.utils.gpu.dispatch import Forms

pytest.importorskip("triton")
pytestmark = pytest.mark.filterwarnings("ignore:.*meta parameter")

GPU = ["trainer=gpu", "trainer.workers=0", "trainer.precision=float32"]  # meta has no autocast
CHAIN = [
    *("experiment=chain", "stages=[hmm,chain]", "data.utterances_per_voice=2", "data.snr_db=25"),
    *("max_utterances=6", "hmm.passes=3", "hmm.components=2", "waveform.copies=0"),
    *("encoder.filters=4", "encoder.channels=16", "encoder.layers=1", "chain.outputs=60"),
    *("chain.chunk_steps=6", "model.batch_frames=36", "model.epochs=1", "chain.warmup=0"),
    *("trainer.limit_train_batches=5", "trainer.limit_val_batches=1", "chain.averaging=0.5"),
    *("search.max_active=20", "wandb.mode=disabled", "logger=csv"),
]


def only_kernels_of(name):
    """The interpreter is too slow for all of a run, so Numba takes the other programs."""
    form = Forms.form
    return mock.patch.object(
        Forms, "form", lambda self, *given: form(self, *given) if name in self.name else "numba"
    )


def test_a_step_of_the_chain_stage_has_one_upload_and_no_wait(tmp_path, caplog):
    totals, end_step = [], ChainModule.on_train_batch_end

    def noted(*arguments):
        end_step(*arguments)
        totals.append(Counter(counts))

    with (
        watched(),
        training_elsewhere() as counts,
        only_kernels_of("lattice-free"),
        mock.patch.object(ChainModule, "on_train_batch_end", noted),
        caplog.at_level(logging.INFO),
    ):
        succeed("train", *CHAIN, *GPU, f"run_dir={tmp_path}/there")
    assert len(totals) == 5 and "Triton kernel" not in caplog.text
    for before, after in pairwise(totals):
        step = after - before
        assert (step["kernels"], step["uploads"]) == (2, 1)
        assert step["waits"] == step["blocking uploads"] == 0

    succeed("train", *CHAIN, "trainer.precision=float32", f"run_dir={tmp_path}/here")
    for stage, name in (("hmm", "log_likelihood"), ("hmm", "retried"), ("chain", "train_mmi")):
        there, here = (curve(tmp_path / place, stage, name) for place in ("there", "here"))
        assert there == pytest.approx(here, rel=1e-3) and here


@pytest.mark.parametrize("precision", ["64-true", "bf16-true"])
def test_lightning_may_cast_the_batches(precision, tmp_path):
    options = [*CHAIN, *GPU, f"trainer.precision={precision}", "trainer.limit_train_batches=2"]
    with training_elsewhere(), mock.patch.object(Forms, "form", return_value="numba"):
        succeed("train", *options, f"run_dir={tmp_path}")
    assert 0 < curve(tmp_path, "chain", "train_cross_entropy")[0] < 10


def test_batches_follow_the_devices_memory_and_results_do_not(tmp_path):
    options = [*MICRO, *GPU, "stages=[hmm]", "hmm.n=2", "hmm.passes=2"]
    options += ["max_utterances=3", "search.max_active=5"]
    batches, models, written = [], [], []
    for free in (10**7, 10**10):
        with (
            mock.patch.object(memory, "free_bytes", return_value=free),
            mock.patch.object(Forms, "form", return_value="numba"),
            mock.patch.object(PhoneHMM, "align", autospec=True, side_effect=PhoneHMM.align) as em,
            mock.patch.object(
                Recognizer, "views", autospec=True, side_effect=Recognizer.views
            ) as decoded,
            training_elsewhere(),
        ):
            succeed("train", *options, f"run_dir={(folder := tmp_path / str(free))}")
        batches.append((em.call_count, max(len(call.args[1]) for call in decoded.mock_calls)))
        models.append(Recognizer.load(folder / "model.ckpt").system.model.state_dict())
        written.append((folder / "hyp.trn").read_text())
    assert batches == [(6, 1), (2, 3)]
    assert written[0] == written[1]
    tensors = [{k: v for k, v in model.items() if torch.is_tensor(v)} for model in models]
    torch.testing.assert_close(*tensors, rtol=1e-3, atol=1e-4)


def test_processes_agree_on_the_batch_that_the_fullest_device_holds():
    with (
        mock.patch.object(memory, "free_bytes", return_value=10**6),
        mock.patch.object(memory.processes, "gathered", lambda free: [free, 1000]),
    ):
        assert memory.frames_that_fit(DEVICE, 10, otherwise=7) == 40
    assert memory.frames_that_fit(torch.device("cpu"), 10, otherwise=7) == 7


@pytest.mark.gpu
@pytest.mark.parametrize("kind", [nn.GRU, nn.LSTM])
@pytest.mark.parametrize("training", [True, False])
def test_a_recurrent_layer_keeps_tiny_gradients_under_bfloat16(kind, training):
    """In float16 they would be 0, and in bfloat16 wrong by a part in a hundred."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    layer = kind(8, 8, 2, dropout=0.0 if training else 0.5).train(training)
    inputs, reference = torch.randn(5, 2, 8).bfloat16(), copy.deepcopy(layer).double()
    (1e-9 * reference(inputs.double())[0].sum()).backward()
    with safe_for_cudnn(layer.to(device)), torch.autocast(device, torch.bfloat16):
        packed = nn.utils.rnn.pack_padded_sequence(inputs.to(device), [5, 5])
        total = layer(packed, hx=None)[0].data.sum()
    (1e-9 * total).backward()
    assert layer.training == training and "forward" not in vars(layer)
    for ours, theirs in zip(layer.parameters(), reference.parameters(), strict=True):
        error = (ours.grad.cpu() - theirs.grad).norm() / theirs.grad.norm()
        assert error < (2e-3 if device == "cuda" else 1e-5)  # cuDNN multiplies in TF32
