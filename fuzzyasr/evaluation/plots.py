"""Figures. They are made without pyplot, so they need no screen and leave no global state."""

import io

import torch
from matplotlib.figure import Figure

from fuzzyasr.fuzzy import PiecewiseLinear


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
    curve.set(xlabel="frame cost (nats)", ylabel="φ(cost)", title="Logarithmic generator")
    curve.legend(frameon=False)
    edges = torch.cat([costs[1:2] / 3, costs[1:]])
    steps.axhline(1, linestyle="--", color="grey")
    steps.stairs(slopes, edges, baseline=None, linewidth=2)
    steps.set(xlabel="frame cost (nats)", ylabel="slope", xscale="log", title="Slopes")
    steps.set_ylim(bottom=0)
    return figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
