"""Times tuned decoders by turns, and shows their WER against their time."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from benchmarks.decode_tuning import LOSSES, Rival
from benchmarks.timing import best_seconds
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.metrics.significance import compare, difference
from fuzzyasr.tuning.pruning_search import Point


class Dot(NamedTuple):
    counts: list[Counts]
    seconds: float

    @property
    def wer(self) -> float:
        return Counts.total(self.counts).wer

    def against(self, peer: "Dot") -> str:
        change = compare(peer.counts, self.counts)
        gap, ratio = difference(change.difference, change.interval), peer.seconds / self.seconds
        return f"WER {gap}, {ratio:.1f} times as fast"


Curves = dict[str, list[Dot]]


def tuned(rivals: Sequence[Rival]) -> dict[Rival, list[Point]]:
    points = {rival: rival.points() for rival in rivals}
    for rival, rival_points in points.items():
        print(rival.name, *rival_points, sep="\n  ", flush=True)
    return points


def race(points: dict[Rival, list[Point]], split: str, rounds: int) -> Curves:
    runs = {
        f"{rival.name}{step}": partial(rival.prepare, point, split)
        for rival, rival_points in points.items()
        for step, point in enumerate(rival_points)
    }
    seconds, curves = best_seconds(runs, rounds), Curves()
    for rival, rival_points in points.items():
        keys = (f"{rival.name}{step}" for step in range(len(rival_points)))
        curves[rival.name] = [Dot(rival.counts(runs[k]()(), split), seconds[k]) for k in keys]
    steps = ["Before pruning is tuned", *(f"Dev loss {loss:g}" for loss in LOSSES)]
    rows = [
        [name, *(f"{d.wer:.2f}% in {d.seconds:.3g} s" for d in curves[name])] for name in curves
    ]
    print(f"\n{split}\n\n{markdown_table(['Decoder', *steps], rows)}")
    return curves


def draw(panels: dict[str, Curves], path: Path) -> None:
    figure = Figure(figsize=(4.3 * len(panels), 3.6), layout="constrained")
    all_axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
        for name, dots in curves.items():
            axes.plot([dot.seconds for dot in dots], [dot.wer for dot in dots], "o-", label=name)
        axes.set(xscale="log", xlabel="seconds on one thread", ylabel="WER (%)")
        axes.set_title(title, size=10)
        axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"\n{path}")
