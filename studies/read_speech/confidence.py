"""Word confidences by each kind of aggregation and fusion, on the same evidence."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchmarks.decode_tasks import Task
from fuzzyasr.config.corpora import default_root
from fuzzyasr.evaluation.confidence import Heard
from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.evaluation.plots.confidence import confidence_figure
from fuzzyasr.evaluation.plots.recognition import png
from fuzzyasr.fuzzy.reliability import Reliability, fusion1
from fuzzyasr.metrics.calibration import Calibration
from fuzzyasr.metrics.scores import Scored
from fuzzyasr.recognition.transcription import with_evidence
from fuzzyasr.search import Decoder
from fuzzyasr.search.confidence import Confidence, WordEvidence, fit_log_odds
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.files import default_cache, write_text
from fuzzyasr.utils.logs import show_log
from studies.read_speech import models

FOLDER = models.FOLDER / "confidence"
OURS, BASELINE = "generators and Dempster's rule", "logistic regression"

_TSALLIS = 1 / 3  # the entropy's order, as in Laptev and Ginsburg
_RESAMPLES = 1000


class Speech(NamedTuple):
    evidence: WordEvidence
    right: Array
    entropy: Array  # (frames,): of each frame's posteriors, from 0 to 1
    raw: Array  # (words,): the uncalibrated confidence
    utterance: Array  # (words,)

    @classmethod
    def of(
        cls, rows: Iterable[tuple[WordEvidence, Sequence[bool], Array, Sequence[float]]]
    ) -> "Speech":
        """Each utterance's evidence, right words, posteriors and uncalibrated confidences."""
        heard, entropies, raw = [], [], list[float]()
        for evidence, right, posteriors, confidences in rows:
            heard.append(Heard(evidence, np.array(right, bool)))
            power = (posteriors[evidence.frame] ** _TSALLIS).sum(1)
            entropies.append((power - 1) / (posteriors.shape[1] ** (1 - _TSALLIS) - 1))
            raw += confidences
        utterance = np.arange(len(heard)).repeat([len(item.right) for item in heard])
        return cls(*Heard.joined(heard), np.concatenate(entropies), np.array(raw), utterance)

    def aggregates(self) -> dict[str, Tensor]:
        """Each is the log of a cost."""
        e = self.evidence
        first = np.flatnonzero(np.diff(e.word[e.unit], prepend=-1))
        costs = {
            "mean": -np.log(self.raw.clip(1e-9)),
            "minimum": np.maximum.reduceat(e.cost, first),
            "product": np.add.reduceat(e.cost, first),
            "entropy": np.maximum.reduceat(self.entropy, first),
        }
        return {name: torch.tensor(np.log(c.clip(0) + 1e-4)).double() for name, c in costs.items()}


Inputs = Callable[[Speech], Tensor]


def _regression(inputs: Inputs, dev: Speech, test: Speech, also: Sequence[Tensor] = ()) -> Array:
    """`also` are parameters of the inputs that learn with it."""
    start = inputs(dev).detach()
    mean, spread = start.mean(0), start.std(0).clamp_min(0.1)
    weights, bias = (
        torch.zeros(size, dtype=torch.float64, requires_grad=True) for size in (len(mean), 1)
    )

    def log_odds(values: Tensor) -> Tensor:
        return (values - mean) / spread @ weights + bias

    fit_log_odds(
        lambda: log_odds(inputs(dev) if also else start), dev.right, [weights, *also], [bias]
    )
    return as_array(log_odds(inputs(test)).sigmoid())


def confidences(dev: Speech, test: Speech) -> dict[str, Array]:
    """Every method but the first is fitted on dev."""

    def everything(speech: Speech) -> Tensor:
        return torch.column_stack([*speech.aggregates().values(), speech.evidence.context()])

    def single(name: str) -> Inputs:
        return lambda speech: speech.aggregates()[name][:, None]

    def by_fusion1(speech: Speech) -> Tensor:
        pairs = zip(reliabilities, everything(speech).T.numpy(), strict=True)
        return fusion1(torch.tensor(np.column_stack([fitted(x) for fitted, x in pairs])))[:, None]

    reliabilities = [
        Reliability.fit(x[dev.right], x[~dev.right]) for x in everything(dev).T.numpy()
    ]
    alone = Confidence()
    slopes = [alone.g1.log_slopes, alone.g2.log_slopes]
    return {
        "uncalibrated": test.raw,
        **{name: _regression(single(name), dev, test) for name in dev.aggregates()},
        "generators": _regression(lambda s: alone.acoustic(s.evidence)[:, None], dev, test, slopes),
        "lattice posterior": _regression(lambda s: s.evidence.context()[:, :1], dev, test),
        "reliabilities and fusion1": _regression(by_fusion1, dev, test),
        BASELINE: _regression(everything, dev, test),
        OURS: np.array(Confidence.fit(dev.evidence, dev.right)(test.evidence)),
    }


def _nce_gain(one: Array, other: Array, speech: Speech) -> list[float]:
    """The 95% interval of the difference in NCE, by a paired bootstrap over utterances."""
    right, share = speech.right, speech.right.mean()
    surprises = (
        np.bincount(speech.utterance, -np.log(np.where(right, c, 1 - c).clip(1e-7)))
        for c in (one, other, share)
    )
    sums = np.column_stack(list(surprises))
    draws = np.random.default_rng(0).multinomial(len(sums), [1 / len(sums)] * len(sums), _RESAMPLES)
    first, second, constant = (draws @ sums).T
    return np.percentile((second - first) / constant, [2.5, 97.5]).tolist()


def _compare(name: str, dev: Speech, test: Speech, seconds: dict[str, float]) -> None:
    found = confidences(dev, test)
    calibrations = {method: Calibration(values, test.right) for method, values in found.items()}
    record = {
        "methods": {method: calibration.metrics() for method, calibration in calibrations.items()},
        "over_regression": _nce_gain(found[OURS], found[BASELINE], test),
        "generators_over_product": _nce_gain(found["generators"], found["product"], test),
        "seconds": seconds,
    }
    FOLDER.mkdir(parents=True, exist_ok=True)
    write_text(FOLDER / f"{name}.json", text := json.dumps(record, indent=2) + "\n")
    shown = {"uncalibrated": calibrations["uncalibrated"], "calibrated": calibrations[OURS]}
    (FOLDER / f"{name}.png").write_bytes(png(confidence_figure(shown)))
    print(text)


def _seconds(works: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The least CPU time of each, taken in turn."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(repeats):
        for name, work in works.items():
            began = time.process_time()
            work()
            times[name].append(time.process_time() - began)
    return {name: min(taken) for name, taken in times.items()}


def wav2vec2() -> None:
    """On the speech and the language model of the decoder's benchmark."""
    task = Task(default_root("librispeech", default_cache()), Path(os.environ["TEXT"]))
    dev, scores = (
        (task.posteriors_of("dev"), task.transcripts("dev")),
        task.posteriors_of("dev-other"),
    )
    decoder = Decoder.for_ctc(task.labels, task.arpa).tuned(*dev)

    def speech(split: str) -> Speech:
        posteriors = task.posteriors_of(split)
        return Speech.of(
            (
                h.evidence(),
                Scored(u, h.text.split()).right,
                x.exp().numpy(),
                [w.confidence for w in h.words],
            )
            for h, u, x in zip(
                decoder.decode(posteriors), task.splits[split], posteriors, strict=True
            )
        )

    calibrated = decoder.calibrated(*dev)
    works: dict[str, Callable[[], object]] = {
        "text": lambda: decoder.decode(scores),
        "calibrated text": lambda: calibrated.decode(scores),
        "words": lambda: [h.words for h in decoder.decode(scores)],
        "calibrated words": lambda: [h.words for h in calibrated.decode(scores)],
    }
    _compare("wav2vec2", speech("dev"), speech("dev-other"), _seconds(works, 5))


def chain() -> None:
    """The quick recipe's model, fitted on half of dev and scored on dev-clean-2."""
    recognizer, splits = models.load(models.quick()), models.corpus().splits
    phones = np.eye(1 + len(recognizer.space.units.phones), dtype=np.float32)[
        recognizer.space.units.output_phones
    ]

    def rows(
        name: str, every: int
    ) -> Iterable[tuple[WordEvidence, list[bool], Array, list[float]]]:
        split = models.recordings(recognizer, name, splits[name][::every])
        for indices, views in split_views(recognizer, split, by_speaker=False):
            costs = recognizer.decoder.apart(views.costs, views.lengths)
            for index, own, [(path, evidence)] in zip(
                indices, costs, with_evidence(recognizer, views), strict=True
            ):
                raw = [recognizer.decoder.word(own, span, 1.0).confidence for span in path.spans]
                yield (
                    evidence,
                    Scored(split.utterances[index], path.words).right,
                    np.exp(-own) @ phones,
                    raw,
                )

    dev, test = Speech.of(rows("dev", 2)), Speech.of(rows("test", 1))
    system = replace(recognizer.system, confidence=Confidence.fit(dev.evidence, dev.right))
    calibrated, files = (
        recognizer.with_system("product", system),
        [u.path for u in splits["test"][::40]],
    )
    works: dict[str, Callable[[], object]] = {
        "words": lambda: [recognizer.transcribe(file) for file in files],
        "calibrated words": lambda: [calibrated.transcribe(file) for file in files],
    }
    _compare("chain", dev, test, _seconds(works, 3))


if __name__ == "__main__":
    show_log()
    for part in sys.argv[1:] or ("wav2vec2", "chain"):
        {"wav2vec2": wav2vec2, "chain": chain}[part]()
