"""Sends a run's curves and results to Lightning's loggers, and to several trackers at once."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.metrics.scores import Results
from fuzzyasr.runs.curves import Curves
from fuzzyasr.runs.score_names import named_scores
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import writing
from fuzzyasr.utils.specs import Spec

Audio = Callable[[Utterance], tuple[Tensor, int]]


def require_logger(spec: Spec) -> None:
    require(
        all(
            hasattr(spec.code, method) for method in ("log_metrics", "log_hyperparams", "finalize")
        ),
        f"{spec.target} is not a subclass of lightning.pytorch.loggers.Logger",
    )


class LoggerTracker(Tracker):
    """A context manager. A resumed run starts a new log, which gets the earlier points too."""

    def __init__(self, spec: Spec, folder: Path, config: dict[str, Any], curves: Curves) -> None:
        self._logger, self._curves = spec.offering(save_dir=str(folder)).call(), curves
        self._folder = folder
        with writing(folder):
            self._logger.log_hyperparams(config)
            for (stage, step), values in curves.points.items():
                self._send(stage, step, values)

    def __enter__(self) -> "LoggerTracker":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        # On a full disk, the first error is the one to report.
        with suppress(OSError) if kind else writing(self._folder):
            self._logger.finalize("failed" if kind else "success")

    @property
    def experiment(self) -> Any:
        return getattr(self._logger, "experiment", None)

    @property
    def places(self) -> dict[str, str]:
        folder = getattr(self._logger, "log_dir", None)
        return {type(self._logger).__name__.removesuffix("Logger"): str(folder)} if folder else {}

    def curve(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        if self._curves.add(stage, step, values):
            with writing(self._folder):
                self._send(stage, step, values)
                self._logger.save()

    def _send(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        self._logger.log_metrics({f"{stage}/{name}": v for name, v in values.items()}, step)

    def figure(self, name: str, figure: Figure) -> None:
        if hasattr(type(self.experiment), "add_figure"):  # TensorBoard's
            self.experiment.add_figure(name, figure, close=False)

    def results(self, metrics: Mapping[str, Any], results: Results, heard: Audio) -> None:
        numbers = {name: v for name, v in metrics.items() if type(v) in (int, float)}
        with writing(self._folder):
            self._send(metrics["split"], 0, numbers)
            self._logger.log_metrics(named_scores(metrics), 0)


class Trackers(Tracker):
    """Gives everything to each of several trackers."""

    def __init__(self, trackers: Sequence[Tracker], clips: int = 0) -> None:
        self._trackers, self.clips = trackers, clips

    @property
    def experiment(self) -> Any:
        return next((t.experiment for t in self._trackers if t.experiment is not None), None)

    @property
    def places(self) -> dict[str, str]:
        return {name: place for tracker in self._trackers for name, place in tracker.places.items()}

    def curve(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        for tracker in self._trackers:
            tracker.curve(stage, step, values)

    def figure(self, name: str, figure: Figure) -> None:
        for tracker in self._trackers:
            tracker.figure(name, figure)

    def results(self, metrics: Mapping[str, Any], results: Results, heard: Audio) -> None:
        for tracker in self._trackers:
            tracker.results(metrics, results, heard)

    def checkpoint(self, path: Path, speaker: str | None = None) -> None:
        for tracker in self._trackers:
            tracker.checkpoint(path, speaker)
