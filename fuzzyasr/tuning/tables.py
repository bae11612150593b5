"""What `fuzzyasr table` does: each method is tuned on dev, then timed and scored."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

from matplotlib.figure import Figure

from fuzzyasr.evaluation.decoding import Costs, costs_of, decode, split_costs, split_views
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.evaluation.plots.search import dendrogram_figure
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.scores import Results
from fuzzyasr.metrics.significance import holm, wer_text
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.multi_stack.decoder import TooManyHypotheses
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.tuner.tpe import TPE
from fuzzyasr.tuning.pruning_search import Method, Point
from fuzzyasr.tuning.table_rows import ANTI_PHONEMES
from fuzzyasr.tuning.tuner import Tuner
from fuzzyasr.utils.cpu import one_thread
from fuzzyasr.utils.errors import InputError, require

log = logging.getLogger(__name__)

_BATCH_FRAMES = 3000  # small, so that a hopeless setting is given up early
_ROUNDS = 3


@dataclass(frozen=True)
class Row:
    title: str
    recognizer: Recognizer | None  # None if no setting was accurate enough
    settings: Point
    dev_hypotheses: int | None = None  # where the settings were chosen by them


def configured(recognizer: Recognizer, point: Point) -> Recognizer:
    """With the settings that `point` names by their config keys."""

    def group(name: str) -> Point:
        return {k.partition(".")[2]: v for k, v in point.items() if k.startswith(f"{name}.")}

    if (overrides := group("passes")) and (recognizer.passes or overrides.get("use") != []):
        if not (passes := recognizer.passes):
            raise InputError("the checkpoint has no phone groups; train the passes stage")
        recognizer = replace(
            recognizer, passes=replace(passes, settings=replace(passes.settings, **overrides))
        )
    if not (stacks := recognizer.system.stacks):
        return replace(recognizer, pruning=replace(recognizer.pruning, **group("search")))
    stacks = replace(
        stacks,
        limits=replace(stacks.limits, **group("search")),
        segmentation=replace(stacks.segmentation, **group("segmentation")),
    )
    return recognizer.with_system(recognizer.chosen, replace(recognizer.system, search=stacks))


class _Speech:
    """A split's acoustic model outputs, with the last search input made from them as a cache."""

    def __init__(self, recognizer: Recognizer, split: Recordings) -> None:
        self.split = split
        self.batches = list(split_views(recognizer, split, batch_frames=_BATCH_FRAMES))
        for _, features in self.batches:
            features.searched  # noqa: B018 - computed now, so that no row is timed for the network
        self._key: object = None
        self._costs: list[Costs] = []

    def costs(self, recognizer: Recognizer) -> Iterator[Costs]:
        stacks = recognizer.system.stacks
        key = stacks and (stacks.segmentation, stacks.needs_boundaries, stacks.anti_phoneme)
        if key != self._key:
            self._key, self._costs = key, []
        yield from list(self._costs)
        for costs in costs_of(recognizer, self.batches[len(self._costs) :]):
            self._costs.append(costs)
            yield costs


def economical_rows(
    recognizer: Recognizer,
    methods: Mapping[str, Method],
    dev: Recordings,
    tolerance: float,
    budget: float,
) -> dict[str, Row]:
    """Each method with the fewest hypotheses that keep dev within `tolerance` of the recogniser."""
    for method in methods.values():  # so that a missing part is reported before any work
        configured(recognizer, method.variants[0] | {k: v[0] for k, v in method.ladders.items()})
    speech = _Speech(recognizer, dev)
    counts = decode(recognizer.searcher, dev, speech.costs(recognizer)).counts
    allowed = counts.errors + tolerance * counts.words / 100
    log.info("dev WER %.2f%%; a row may make %d errors", counts.wer, allowed)
    outcomes: dict[str, tuple[int, int]] = {}

    def work(point: Point, most: float) -> float:
        trial, errors, scored = configured(recognizer, point), 0, 0
        stacks, setup = trial.system.stacks, trial.search_setup
        decoder = replace(stacks.decoder(setup), budget=budget) if stacks else trial.searcher
        for costs in speech.costs(trial):
            try:
                results = decode(decoder, dev, [costs])
            except TooManyHypotheses:
                return math.inf
            errors, scored = errors + results.counts.errors, scored + results.hypotheses
            if errors > allowed or scored > most:
                return math.inf
        outcomes[repr(point)] = errors, scored
        return scored

    rows: dict[str, Row] = {}
    for name, method in methods.items():
        hints = [row.settings for row in rows.values() if {*row.settings} < {*method.ladders}]
        best = method.cheapest(work, [hint for hint in hints if hint])
        if best is None:
            rows[name] = Row(method.title, None, {})
        else:
            tuned, (errors, scored) = configured(recognizer, best), outcomes[repr(best)]
            system = replace(tuned.system, dev_wer=100 * errors / max(counts.words, 1))
            varied = {k for k in best if len({repr(v.get(k)) for v in method.variants}) > 1}
            shown = {key: best[key] for key in best if key in {*method.ladders, *varied}}
            rows[name] = Row(method.title, tuned.with_system(tuned.chosen, system), shown, scored)
        log.info("%s: %s", method.title, _settings(rows[name]) or "never accurate enough")
    return rows


def anti_phoneme_rows(
    recognizer: Recognizer, dev: Recordings, trials: int, seed: int, tracker: Tracker
) -> dict[str, Row]:
    """Each kind that the checkpoint has, and none, with the same search for its weights.

    All start from weights that were tuned with no model. So no row inherits the checkpoint's
    trials, and no model ends worse on dev than that start just because its search was unlucky.
    """
    base, rows = recognizer.system, {}
    stacks = base.stacks
    assert stacks
    require(
        bool(base.segments.anti_phonemes),
        "the checkpoint has no anti-phoneme model; train the anti_phoneme stage",
    )

    def tuned_from(weights: Weights, kind: str) -> Recognizer:
        system = replace(base, weights=weights, search=replace(stacks, anti_phoneme=kind))
        candidate = recognizer.with_system(kind, system)
        hints = [{"anti_weight": 8.0}] if kind != "none" else []
        tuner = Tuner(candidate, dev, list(split_costs(candidate, dev)))
        return candidate.with_system(kind, tuner.run(TPE(trials, seed, hints), tracker))

    untuned = replace(
        base.segment_weights,
        lm_weight=4.0,
        word_penalty=0.0,
        prior_scale=0.5,
        anti_weight=0.0,
        length_power=0.5,
        phone_penalty=0.0,
    )
    start = tuned_from(untuned, "none").system.weights
    for kind, title in ANTI_PHONEMES.items():
        if kind not in ("none", *base.segments.anti_phonemes):
            log.warning("the checkpoint has no %s; list it in anti_phoneme.kinds", kind)
            continue
        tuned = tuned_from(start, kind)
        settings = {"weights.anti_weight": round(tuned.system.segment_weights.anti_weight, 1)}
        rows[kind] = Row(title, tuned, settings if kind != "none" else {})
    return rows


def dendrograms(recognizer: Recognizer) -> dict[str, Figure]:
    plots = {}
    for distance, linkage in product(("d1", "d2"), ("min", "max")):
        variant = configured(recognizer, {"passes.distance": distance, "passes.linkage": linkage})
        assert variant.passes
        plots[f"{distance} D{linkage}"] = dendrogram_figure(
            variant.passes, variant.space.units.phones
        )
    return plots


def measure(rows: Mapping[str, Row], split: Recordings) -> dict[str, Results]:
    """The rows take turns on one thread, and each keeps its quickest times."""
    recognizers = {name: row.recognizer for name, row in rows.items() if row.recognizer}
    require(bool(recognizers), "no method kept the accuracy on dev; raise tolerance or budget")
    speech = _Speech(next(iter(recognizers.values())), split)
    rounds: dict[str, list[Results]] = {name: [] for name in recognizers}
    with one_thread():
        for _ in range(_ROUNDS):
            for name, recognizer in recognizers.items():
                rounds[name].append(decode(recognizer.searcher, split, speech.costs(recognizer)))
    return {
        name: replace(
            repeats[0],
            search_seconds=min(results.search_seconds for results in repeats),
            scoring_seconds=min(results.scoring_seconds for results in repeats),
        )
        for name, repeats in rounds.items()
    }


def _settings(row: Row) -> str:
    return " ".join(
        f"{key.removeprefix('search.').removeprefix('segmentation.')}={value}"
        for key, value in row.settings.items()
    )


def table_text(rows: Mapping[str, Row], results: Mapping[str, Results]) -> str:
    first, *others = results
    tests = dict(
        zip(others, holm([results[n].against(results[first]).p for n in others]), strict=True)
    )
    segmental = any(row.recognizer and row.recognizer.system.stacks for row in rows.values())
    head = ["Method", "Settings", "Dev WER %", "WER %", "p", "Hypotheses", "Search s", "Speed-up"]
    head += ["Scoring s"] * segmental
    body = []
    for name, row in rows.items():
        if not row.recognizer:
            body.append([row.title, "never accurate enough", *[""] * (len(head) - 2)])
            continue
        row_results = results[name]
        cells = [
            row.title,
            _settings(row),
            f"{row.recognizer.system.dev_wer:.2f}",
            wer_text(row_results.counts.wer, row_results.metrics()["wer_interval"]),
            f"{tests[name]:.2g}" if name in tests else "",
            f"{row_results.hypotheses:,}",
            f"{row_results.search_seconds:.3f}",
            f"{results[first].search_seconds / row_results.search_seconds:.2f}",
            f"{row_results.scoring_seconds:.2f}",
        ]
        body.append(cells[: len(head)])
    note = f"Speed-up and p, with Holm's correction, are against: {rows[first].title}."
    return f"{markdown_table(head, body)}\n{note}\n"
