"""Figures of how each stage learnt, from the run's curves."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fuzzyasr.evaluation.tracker import STEPS

Curve = dict[int, float]  # by step or by epoch

_COLUMNS, _MOST_SHAPES, _MOST_MARKERS = 3, 12, 40
_SLOPE = re.compile(r"(g[12])\.slope_\d+")


def training_figures(points: Mapping[tuple[str, int], Mapping[str, float]]) -> dict[str, Figure]:
    """One figure for each stage that learnt by gradient. `points` are by stage and step."""
    curves = defaultdict[str, defaultdict[str, Curve]](lambda: defaultdict(dict))
    for (stage, step), values in points.items():
        for name, value in values.items():
            curves[stage][name][step] = value
    stages = [name.removesuffix(STEPS) for name in curves if name.endswith(STEPS)]
    return {
        f"training of {stage}": _stage_figure(curves[stage + STEPS], curves[stage])
        for stage in stages
    }


def _stage_figure(by_step: Mapping[str, Curve], by_epoch: Mapping[str, Curve]) -> Figure:
    slopes, panels = defaultdict[str, list[Curve]](list), []
    for name, curve in by_step.items():
        if slope := _SLOPE.fullmatch(name):
            slopes[slope[1]].append(curve)
        else:
            panels.append((name, "step", {name: curve}))
    for title, names in _epoch_panels(by_epoch).items():
        lines = {name: by_epoch[name] for name in names if name in by_epoch}
        if "dev_wer" in lines or any(len(curve) > 1 for curve in lines.values()):
            panels.append((title, "epoch", lines))

    rows = -(-(len(panels) + len(slopes)) // _COLUMNS)
    figure = Figure(figsize=(9.3, 2.4 * rows), layout="constrained")
    for place, (title, unit, lines) in enumerate(panels, 1):
        _draw_lines(axes := figure.add_subplot(rows, _COLUMNS, place), lines)
        axes.set(xlabel=unit, title=title.replace("_", " "))
    for place, (slot, pieces) in enumerate(slopes.items(), len(panels) + 1):
        _draw_slopes(axes := figure.add_subplot(rows, _COLUMNS, place), pieces)
        axes.set(xlabel="piece, from the lowest costs", title=f"slopes of {slot}")
    return figure


def _epoch_panels(by_epoch: Mapping[str, Curve]) -> dict[str, list[str]]:
    on_dev = [name[4:] for name in by_epoch if name.startswith("dev_") and name != "dev_wer"]
    return {f"mean {name}": [f"train_{name}", f"dev_{name}"] for name in on_dev} | {
        "dev WER (%)": ["dev_wer"],
        "seconds of speech a second": ["speech_per_second"],
    }


def _draw_lines(axes: Axes, lines: Mapping[str, Curve]) -> None:
    for name, curve in lines.items():
        marker = "." if len(curve) <= _MOST_MARKERS else None
        colour = "C1" if name.startswith("dev_") else "C0"
        label = name.partition("_")[0]
        axes.plot(list(curve), list(curve.values()), marker=marker, color=colour, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if len(lines) > 1:
        axes.legend(frameon=False)


def _draw_slopes(axes: Axes, pieces: list[Curve]) -> None:
    """The generator at several steps. The product's slopes are all 1."""
    steps = list(pieces[0])
    colours = ScalarMappable(Normalize(0, steps[-1]), colormaps["viridis_r"])
    axes.axhline(1, linestyle="--", color="grey")
    for place in np.unique(np.linspace(0, len(steps) - 1, _MOST_SHAPES).round().astype(int)):
        step, numbers = steps[place], range(1, len(pieces) + 1)
        colour = colours.cmap(step / steps[-1])
        axes.plot(numbers, [piece[step] for piece in pieces], color=colour, linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.figure.colorbar(colours, ax=axes, label="step")
