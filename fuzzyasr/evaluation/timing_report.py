"""The tables of `metrics.timing_scores`."""

from collections.abc import Mapping, Sequence
from typing import Any

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.significance import verdict
from fuzzyasr.metrics.timing_scores import TOLERANCES_MS, WRONG_MS

Scores = Mapping[str, Mapping[str, Any]]  # by hypothesis
_PLURALS = {"file": "files", "speaker": "speakers", "stretch": "stretches of 10 s"}


def timing_report(level: str, scores: Scores, by: str, classes: bool = True) -> str:
    first = next(iter(scores.values()))
    groups = max(score.get("groups", 0) for score in scores.values())
    intervals = f"Intervals are 95%, from resampling {groups} {_PLURALS[by]}."
    parts = [
        f"{level.capitalize()}: {first['labels']} in the reference. Errors are in ms, and shares "
        f"in percent. {intervals if groups > 1 else f'Intervals need several {_PLURALS[by]}.'}\n",
        _errors(scores),
        *_tests(scores),
        *_spreads(scores),
        *(_classes(scores) if classes else ()),
    ]
    return "\n".join(parts)


def _with_interval(value: float, interval: Sequence[float] | None, form: str = ".1f") -> str:
    ends = f" ({interval[0]:{form}} to {interval[1]:{form}})" if interval else ""
    return f"{value:{form}}{ends}"


def _errors(scores: Scores) -> str:
    head = ["Mean", "Median", *(f"Within {ms}" for ms in TOLERANCES_MS)]
    rows = []
    for name, score in scores.items():
        cells = [""] * len(head)
        if score["matched"]:
            cells = [
                _with_interval(score["mean_ms"], score["mean_interval"]),
                _with_interval(score["median_ms"], score["median_interval"]),
                *(f"{share:.1f}" for share in score["within_ms"].values()),
            ]
        rows.append([name, *cells, f"{score['f1']:.1f}", f"{score['matched']:.1f}"])
    return markdown_table(["Hypothesis", *head, f"F1 at {WRONG_MS}", "Matched"], rows)


def _tests(scores: Scores) -> list[str]:
    rows = [
        [
            name,
            str(test["labels"]),
            _with_interval(test["difference_ms"], test["interval"], "+.2f"),
            f"{test['p']:.3g}",
            verdict(test["difference_ms"], test["p"]),
        ]
        for name, score in scores.items()
        if (test := score.get("paired"))
    ]
    head = [f"Against {next(iter(scores))}", "Both matched", "Difference", "p", "Verdict"]
    return [markdown_table(head, rows)] if rows else []


def _spreads(scores: Scores) -> list[str]:
    rows = [
        [name, f"{spreads['inside_90']:.1f}", "" if area is None else f"{area:.3f}"]
        for name, score in scores.items()
        if (spreads := score.get("spreads"))
        for area in [spreads["auc"]]
    ]
    head = ["Spreads", "Inside the 90% interval", f"Area under ROC for errors over {WRONG_MS}"]
    return [markdown_table(head, rows)] if rows else []


def _classes(scores: Scores) -> list[str]:
    head = ["Phones", "Matched", "Mean", "Bias at start", "Bias at end"]
    forms = {"labels": "d", "matched": ".1f", "mean_ms": ".1f"}
    forms |= {"start_bias_ms": "+.1f", "end_bias_ms": "+.1f"}
    return [
        markdown_table(
            [f"Classes in {name}", *head],
            [
                [manner, *(format(row[key], forms[key]) if key in row else "" for key in forms)]
                for manner, row in score["classes"].items()
            ],
        )
        for name, score in scores.items()
        if "classes" in score
    ]
