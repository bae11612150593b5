"""Where a run's curves and results are reported."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.metrics.scores import Results

STEPS = "_steps"  # after a stage's name, for its curves along the optimiser's steps


class Tracker:
    """Keeps nothing. Subclasses send what they are given to W&B or to a Lightning logger."""

    clips = 0  # how many of the worst utterances may have their audio in what the run writes

    @property
    def experiment(self) -> Any:
        """The logging library's own object, such as a W&B run or a `SummaryWriter`; or None."""
        return None

    @property
    def places(self) -> dict[str, str]:
        """Where the user can look at what was sent, by the service's name."""
        return {}

    def curve(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        """Add a point to each of a stage's curves. Each stage counts its own steps."""

    def figure(self, name: str, figure: Figure) -> None:
        """Keep a plot."""

    def results(
        self,
        metrics: Mapping[str, Any],
        results: Results,
        heard: Callable[[Utterance], tuple[Tensor, int]],
    ) -> None:
        """Keep the final metrics. `heard` gives an utterance's samples and their rate."""

    def checkpoint(self, path: Path, speaker: str | None = None) -> None:
        """Keep a finished checkpoint."""
