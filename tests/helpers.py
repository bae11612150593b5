"""What tests in several folders share."""

import contextlib
import csv
import io
import json
import string
import sys
from typing import NamedTuple
from unittest import mock

import pytest
import torch
from enumeration import UNITS
from matplotlib.figure import Figure
from matplotlib.image import imsave
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from fuzzyasr.cli.main import main
from fuzzyasr.evaluation import assessment
from fuzzyasr.metrics import significance
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.runs.offline_logs import records_in
from fuzzyasr.tuning import operator_search, tables
from fuzzyasr.utils.batching import padded

TINY = [
    "data.utterances_per_voice=6",
    "data.snr_db=25",
    "hmm.passes=8",
    "hmm.components=2",
    "model.channels=48",
    "model.epochs=10",
    "model.batch_frames=600",
    "generator.epochs=1",
    "generator.slopes=4",
    "generator.max_frames=24",
    "tune.trials=6",
    "wandb.mode=disabled",
]

LATER_STAGES = [
    "stages=[passes,boundary,segment,anti_phoneme,generator,tune,knowledge]",
    "search=multi_stack",
    "boundary.epochs=8",
    "anti_phoneme.kinds=[sampling,mixture,counter_examples]",
    "anti_phoneme.epochs=3",
    "anti_phoneme.max_segments=1000",
    "generator.slopes=4",
    "generator.max_batches=2",
    "tune.trials=4",
    "model.batch_frames=600",
    "knowledge.plosives.steps=10",
    "knowledge.broad_classes.steps=40",
    "knowledge.rules=[burst_peak,voicing,duration,whole_match]",
    "knowledge.cohort=8",
    "knowledge.rivals=2",
]

# As little work as will go through the code. It learns next to nothing.
MICRO = [
    "data.utterances_per_voice=2",
    "data.snr_db=25",
    "hmm.passes=3",
    "hmm.components=2",
    "model.channels=16",
    "model.epochs=2",
    "model.batch_frames=900",
    "search.beam=30",
    "tune.trials=2",
    "wandb.mode=disabled",
]

# The least that reaches the network.
SPECK = [*MICRO, "max_utterances=8", "stages=[hmm,phoneme]", "model.batch_frames=300"]

EVERY_STAGE = [
    *LATER_STAGES,
    "stages=[hmm,realign,phoneme,passes,boundary,segment,anti_phoneme,generator,tune,knowledge]",
    "segmentation.k=4",
    "search.max_frames=24",
    "search.stack_size=5",
    "model.realign_epochs=1",
    "model.batch_frames=1500",
    "boundary.epochs=2",
    "segment.epochs=2",
    "anti_phoneme.epochs=2",
    "anti_phoneme.max_segments=200",
    "anti_phoneme.components=2",
    "generator.epochs=2",
    "tune.trials=2",
    "knowledge.plosives.steps=2",
    "knowledge.broad_classes.steps=2",
]

CTC_LABELS = [*string.ascii_lowercase, "|", "<unk>", "<pad>"]

ON_GPU = pytest.param("triton", marks=pytest.mark.gpu)
with_triton = pytest.mark.parametrize("backend", ["numba", "torch", ON_GPU], indirect=True)


class Done(NamedTuple):
    code: int
    out: str
    err: str

    def only_error(self):
        """The message of a command that failed as it should: on one line, with no traceback."""
        lines = [line for line in self.err.splitlines() if not line.startswith("warning: ")]
        assert self.code != 0 and len(lines) == 1 and lines[0].startswith("error: "), self
        return lines[0]


def _blank_picture(_, file, **__):
    imsave(file, [[0]], format="png")


def command(name, *arguments, draw=False, pictures=1):
    """Run a command in this process, which saves importing torch again.

    Figures are made, but rendered only with `draw`: that is a quarter of a small run's time.
    Only the `pictures` worst utterances get one. What decides nothing is also done less often: the
    points of tuning's profiles, the timings of a table's rows, and a run's bootstrap resamples.
    """
    out, err, code = io.StringIO(), io.StringIO(), 0
    resamples = 1000 if name in ("train", "eval", "tune", "table") else significance._RESAMPLES
    with (
        mock.patch.object(sys, "argv", ["fuzzyasr", name, *map(str, arguments)]),
        mock.patch.object(Figure, "savefig", Figure.savefig if draw else _blank_picture),
        mock.patch.object(assessment, "_WORST", min(assessment._WORST, pictures)),
        mock.patch.object(operator_search, "_PROFILE_POINTS", 2),
        mock.patch.object(tables, "_ROUNDS", 2),
        mock.patch.object(significance, "_RESAMPLES", resamples),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    return Done(code, out.getvalue(), err.getvalue())


def succeed(name, *arguments, draw=False):
    done = command(name, *arguments, draw=draw)
    assert done.code == 0, done.err
    return done


def curve(folder, stage, name):
    """From the log of logger=csv, which has every point so far."""
    with max(folder.glob("csv/*/metrics.csv")).open() as file:
        return [
            float(row[key]) for row in csv.DictReader(file) if row.get(key := f"{stage}/{name}")
        ]


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def records(folder):
    """The latest offline run's."""
    (log,) = folder.glob("wandb/latest-run/*.wandb")
    return records_in(log)


def values(items):
    return {"/".join(item.nested_key) or item.key: json.loads(item.value_json) for item in items}


class StaysOnDevice(TorchDispatchMode):
    """With meta tensors as a stand-in for a GPU's, fails on any operation that mixes in the CPU's.

    Meta tensors have no values, so reading one, or a shape that depends on one, fails by itself.
    """

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor) and x.ndim]
        assert len({x.device.type for x in tensors}) <= 1, f"{function} mixes devices"
        return function(*args, **(kwargs or {}))


class Given(AcousticModel):
    """A model whose costs are its spectra."""

    def forward(self, spectra, lengths):
        return spectra

    @classmethod
    def views(cls, costs):
        return FrameFeatures(cls(UNITS), *padded([each.float() for each in costs]))


def tiny_ctc_model(folder):
    """Saves a wav2vec2 with random weights. Returns its processor, and the model."""
    import transformers as hf

    folder.mkdir()
    (folder / "vocab.json").write_text(json.dumps({label: n for n, label in enumerate(CTC_LABELS)}))
    tokenizer = hf.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"), bos_token=None, eos_token=None)
    processor = hf.Wav2Vec2Processor(hf.Wav2Vec2FeatureExtractor(), tokenizer)
    sizes = {
        "hidden_size": 16,
        "intermediate_size": 16,
        "num_hidden_layers": 1,
        "conv_dim": [4] * 7,
    }
    model = hf.Wav2Vec2ForCTC(
        hf.Wav2Vec2Config(vocab_size=len(CTC_LABELS), num_attention_heads=2, **sizes)
    ).eval()
    processor.save_pretrained(folder), model.save_pretrained(folder)
    return processor, model
