"""Figures. They are made without pyplot, so they need no screen and leave no global state."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from torch import Tensor

from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.search.paths import Path


def generator_figure(generator: PiecewiseLinear) -> Figure:
    """The learnt generator beside the product's, and its slopes."""
    with torch.no_grad():
        starts, _, slopes = (part.cpu() for part in generator.corners())
        costs = torch.cat([starts, starts[-1:] * 1.5 + 0.1])
        terms = generator.phi(costs)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    curve, steps = figure.subplots(1, 2)
    curve.plot(costs, costs, "--", color="grey", label="product")
    curve.plot(costs, terms, marker=".", label="generator")
    curve.set(xlabel="cost (nats)", ylabel="φ(cost)", title="Logarithmic generator")
    curve.legend(frameon=False)
    edges = torch.cat([costs[1:2] / 3, costs[1:]])
    steps.axhline(1, linestyle="--", color="grey")
    steps.stairs(slopes, edges, baseline=None, linewidth=2)
    steps.set(xlabel="cost (nats)", ylabel="slope", xscale="log", title="Slopes")
    steps.set_ylim(bottom=0)
    return figure


def utterance_figure(
    features: Tensor, paths: Mapping[str, Path], front_end: FrontEnd, stride: int = 1
) -> Figure:
    """The spectrogram, with one tier of words below it for each path."""
    figure = Figure(figsize=(9.3, 2.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[5, len(paths)])
    extent = (0, len(features) * front_end.frame_seconds, 0, features.shape[1])
    above.imshow(features.T.numpy(), cmap="Greys", origin="lower", aspect="auto", extent=extent)
    above.set_ylabel("band" if front_end.log_spectra else "feature")
    for tier, path in enumerate(paths.values()):
        elsewhere = [s for other in paths.values() if other is not path for s in other.spans]
        for span in path.spans:
            step = stride * front_end.frame_seconds
            start, end = span.start_frame * step, span.end_frame * step
            agreed = any(
                s.word == span.word
                and s.start_frame < span.end_frame
                and span.start_frame < s.end_frame
                for s in elsewhere
            )
            colour = "#e6e9ee" if agreed or not elsewhere else "#ffe2a8"
            below.barh(tier, end - start, 0.9, start, color=colour, edgecolor="grey", linewidth=0.5)
            below.text(
                (start + end) / 2,
                tier,
                span.word,
                ha="center",
                va="center",
                size=7,
                parse_math=False,
            )
    below.set(xlabel="seconds", xlim=extent[:2], ylim=(len(paths) - 0.5, -0.5))
    below.set_yticks(range(len(paths)), list(paths))
    return figure


class Profile(NamedTuple):
    """Pairs of a parameter's value and the accuracy on dev."""

    name: str
    line: list[tuple[float, float]]  # with every other setting at its best
    trials: list[tuple[float, float]]


def tuning_figure(profiles: Sequence[Profile], product_accuracy: float) -> Figure:
    """Accuracy against each parameter, as in the figures of Gosztolya and Kocsor."""
    figure = Figure(figsize=(max(6, 4.4 * len(profiles)), 3.6), layout="constrained")
    best = max(product_accuracy, *(accuracy for p in profiles for _, accuracy in p.line))
    depth = max(5.0, 100 - best)
    panels = figure.subplots(1, len(profiles), sharey=True, squeeze=False)[0]
    for axes, profile in zip(panels, profiles, strict=True):
        axes.plot(*zip(*profile.trials, strict=True), ".", color="silver", ms=4, label="trials")
        axes.plot(
            *zip(*profile.line, strict=True), marker=".", label="other settings at their best"
        )
        axes.axhline(product_accuracy, linestyle="--", color="black", lw=1, label="tuned product")
        scale = "log" if profile.line[0][0] > 0 else "linear"
        axes.set(xlabel=profile.name, xscale=scale, ylim=(best - depth, best + depth / 10))
        if scale == "log" and profile.line[-1][0] < 200 * profile.line[0][0]:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
    panels[0].set_ylabel("accuracy on dev (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a word in a script that the font lacks
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
