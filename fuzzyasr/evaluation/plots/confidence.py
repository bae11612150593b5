"""Pictures of word confidences."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from fuzzyasr.metrics.calibration import Calibration

_MOST_REJECTED = 50  # percent


def confidence_figure(calibrations: Mapping[str, Calibration]) -> Figure:
    """A reliability diagram, and the curve of error against rejection."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    diagram, curve = figure.subplots(1, 2)
    diagram.plot([0, 1], [0, 1], color="grey", linewidth=1)
    for name, calibration in calibrations.items():
        confidence, accuracy, counts = calibration.bins()
        error = np.sqrt(accuracy * (1 - accuracy) / counts)
        label = f"{name}: NCE {calibration.nce:.2f}, AUC {calibration.auc:.2f}"
        diagram.errorbar(confidence, accuracy, error, marker="o", markersize=4)
        rejected, wrong = calibration.rejection_curve()
        shown = rejected <= _MOST_REJECTED
        curve.plot(rejected[shown], wrong[shown], label=label)
    diagram.set(xlabel="confidence", ylabel="share right, with its standard error")
    curve.legend(frameon=False, fontsize=9)
    curve.set(xlabel="words rejected, %", ylabel="wrong among those kept, %", ylim=(0, None))
    return figure
