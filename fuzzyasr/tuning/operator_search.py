"""`fuzzyasr tune`: tunes the chosen operators and the product, with the same number of trials."""

import csv
import io
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from fuzzyasr.evaluation.decoding import Costs, met_in, split_costs
from fuzzyasr.evaluation.plots.recognition import Profile, png, tuning_figure
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import Operator, PiecewiseLinear, Product
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.search.tuner.tpe import TPE
from fuzzyasr.tuning.operator_choice import OperatorChoice, system_name
from fuzzyasr.tuning.tuner import Tuner
from fuzzyasr.utils.files import atomic, write_text

_PROFILE_POINTS = 15


def search_operators(
    recognizer: Recognizer,
    dev: Recordings,
    choices: dict[str, OperatorChoice],
    trials: int,
    seed: int,
    folder: Path,
    tracker: Tracker,
) -> tuple[Recognizer, dict[str, Figure]]:
    """The result holds the two tuned systems alone, which share the product's acoustic model."""
    base = recognizer.system
    product = replace(base, g1=Product(), g2=Product())
    trained = [system for system in recognizer.systems.values() if system.model is base.model]
    recognizer = replace(recognizer, systems={BASELINE: product}, chosen=BASELINE)
    costs = list(split_costs(recognizer, dev))
    tuners = {BASELINE: Tuner(recognizer, dev, costs)}
    if (name := system_name(**choices)) != BASELINE:
        met = cache(partial(_operator_inputs, recognizer, dev, costs))  # which takes a search
        g1, g2 = (
            (_learnt(trained, slot, choice) or choice.start(met()[slot]))
            if choice.slopes
            else choice.make()
            for slot, choice in choices.items()
        )
        # Both start from the checkpoint's weights, so that neither inherits the other's trials.
        challenger = recognizer.with_system(name, replace(product, g1=g1, g2=g2))
        challenger_costs = (
            list(split_costs(challenger, dev)) if base.search.uses_g1_in_prepare else costs
        )
        tuners[name] = Tuner(challenger, dev, challenger_costs, choices)
    systems = {name: tuner.run(TPE(trials, seed), tracker) for name, tuner in tuners.items()}

    _write_trials(folder / "trials.csv", tuners)
    tuner = tuners[name]
    keys = [key for key in tuner.axes if key.startswith(("g1.", "g2.")) and ".slope" not in key]
    profiles = [_profile(tuner, key) for key in keys or list(tuner.axes)[:2]]
    figure = tuning_figure(profiles, 100 - tuners[BASELINE].least_wer)
    with atomic(folder / "tuning.png") as scratch:
        scratch.write_bytes(png(figure))
    return replace(recognizer, systems=systems, chosen=name), {"tuning": figure}


def _operator_inputs(
    recognizer: Recognizer, dev: Recordings, costs: list[Costs]
) -> dict[str, Tensor]:
    """Under a user's search with an input of its own, they are the beam search's."""
    if type(recognizer.system.search).prepare is Search.prepare or recognizer.system.stacks:
        return met_in(recognizer, costs)
    plain = recognizer.with_system(BASELINE, replace(recognizer.system, search=BeamSearch()))
    return met_in(plain, split_costs(plain, dev))


def _learnt(systems: list[System], slot: str, choice: OperatorChoice) -> Operator | None:
    """The checkpoint's generator, if it has one of the size asked for: the search starts there."""
    operators = (getattr(system, slot) for system in systems)
    return next(
        (o for o in operators if isinstance(o, PiecewiseLinear) and len(o.knots) == choice.slopes),
        None,
    )


def _profile(tuner: Tuner, key: str) -> Profile:
    """These decodes are for the picture only: no choice is made from them."""
    axis = tuner.axes[key]
    values = sorted({tuner.best[key], *map(axis.value, np.linspace(0, 1, _PROFILE_POINTS))})
    return Profile(
        key,
        [(value, 100 - tuner.wer_at(tuner.best | {key: value})) for value in values],
        [(point[key], 100 - wer) for point, wer in tuner.trials],
    )


def _write_trials(path: Path, tuners: dict[str, Tuner]) -> None:
    keys = dict.fromkeys(key for tuner in tuners.values() for key in tuner.axes)
    writer = csv.DictWriter(
        text := io.StringIO(), ["system", "dev_wer", *keys], lineterminator="\n"
    )
    writer.writeheader()
    for name, tuner in tuners.items():
        writer.writerows({"system": name, "dev_wer": wer, **point} for point, wer in tuner.trials)
    write_text(path, text.getvalue())
