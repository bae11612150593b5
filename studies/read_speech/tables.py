"""The tables and the picture of these studies, from their finished runs."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.metrics.scores import Results
from fuzzyasr.metrics.significance import Comparison, compare, corrected, wer_interval, wer_text
from studies.read_speech import claims, confidence, pronunciation, transcripts
from studies.rows import NAMES, p_value
from studies.running import RUNS, metrics


class Claim(NamedTuple):
    title: str
    baseline: str = "product"


CLAIMS = {
    "fuzzy_entropy": Claim("fuzzy-entropy training, n = 2.5"),
    **{f"{name}.g1": Claim(f"{NAMES[name]}, as g1") for name in claims.AS_G1.split()},
    **{f"{name}.g2": Claim(f"{NAMES[name]}, as g2", "longer") for name in claims.AS_G2.split()},
    "generator": Claim("generator, learnt alone"),
    "joint_generator": Claim("generator, learnt with the network"),
    "joint_product": Claim("product, with those steps of training"),
    "segment": Claim("segment classifier"),
    "anti_phoneme": Claim("anti-phoneme model"),
    "segment+anti_phoneme": Claim("both segment models"),
    "plosives": Claim("plosive detector"),
    "broad_classes": Claim("broad-class detector"),
    "multi_pass": Claim("multi-pass search", "one_pass"),
}
_BASELINES = {
    "product": "*baseline, WER %*",
    "longer": "*a network of 13 epochs, WER %*",
    "one_pass": "*one pass, at the recipe's weights, WER %*",
}
_TRAININGS = {
    "plain": "plain training",
    "dropping": "without the worst-aligned quarter",
    "noise_clustering": "`cleanup`, with memberships",
    "wild_card": "`cleanup`, as a plain wild card",
}
_SCORERS = {
    "goodness": "goodness of pronunciation",
    "grader": "grader",
    "grader, generators": "grader with generators",
    "adapted goodness": "adapted: goodness of pronunciation",
    "adapted grader": "adapted: grader",
    "generators": "adapted: grader with generators",
    "segment": "adapted: grader with the segment classifier",
    "anti_phoneme": "adapted: grader with the anti-phoneme model",
    "rules": "adapted: grader with the rules",
    "all": "adapted: grader with all four",
}


def _json(path: Path) -> Any:
    return json.loads(path.read_text("utf-8"))


@cache
def _speakers(run: Path) -> list[Counts]:
    return [results.counts for results in Results.read(run).by_speaker().values()]


def _wer(run: Path) -> str:
    return wer_text(Counts.total(_speakers(run)).wer, wer_interval(_speakers(run)))


def _change(test: Comparison) -> str:
    text = "{:+.2f} ({:+.2f}, {:+.2f})".format(test.difference, *test.interval)
    return f"**{text}**" if test.p < 0.05 else text


@cache
def _tests() -> dict[tuple[str, str], Comparison]:
    """By speaker, and all in one family for Holm's correction."""
    keys = [(name, condition) for name in CLAIMS for condition in claims.CONDITIONS]
    pairs = (
        [_speakers(claims.FOLDER / c / n) for n in (CLAIMS[name].baseline, name)]
        for name, c in keys
    )
    return dict(zip(keys, corrected([compare(*pair) for pair in pairs]), strict=True))


def claims_table() -> str:
    rows = []
    for baseline, title in _BASELINES.items():
        rows.append(
            [
                title,
                *(x for c in claims.CONDITIONS for x in (_wer(claims.FOLDER / c / baseline), "")),
            ]
        )
        for name in (name for name in CLAIMS if CLAIMS[name].baseline == baseline):
            tests = (_tests()[name, condition] for condition in claims.CONDITIONS)
            rows.append(
                [CLAIMS[name].title, *(x for t in tests for x in (_change(t), p_value(t.p)))]
            )
    return markdown_table(["", "Clean", "p", "In rain, 10 dB", "p"], rows)


def _confidences() -> list[dict[str, Any]]:
    return [_json(confidence.FOLDER / f"{name}.json")["methods"] for name in ("wav2vec2", "chain")]


def confidence_table() -> str:
    keys, by_model = ("auc", "average_precision", "nce"), _confidences()
    rows = [
        [m, *(f"{methods[m][key]:.3f}" for methods in by_model for key in keys)]
        for m in by_model[0]
    ]
    head = [
        f"{model}{name}"
        for title in ("wav2vec2: ", "Chain model: ")
        for model, name in ((title, "AUC"), ("", "AP"), ("", "NCE"))
    ]
    return markdown_table(["Confidence", *head], rows)


def pronunciation_table() -> str:
    record, rows = _json(pronunciation.FOLDER / "correlations.json"), []
    for name, title in _SCORERS.items():
        row, gain = record[name], record[name]["test"] - record[pronunciation.BASELINE]["test"]
        change = "{:+.3f} ({:+.3f}, {:+.3f})".format(gain, *row["change"])
        test = "{:.3f} ({:.2f} to {:.2f})".format(row["test"], *row["interval"])
        rows.append([title, f"{row['dev']:.3f}", test, change * (name != pronunciation.BASELINE)])
    return markdown_table(["Score", "Dev", "Test", "Against the adapted grader"], rows)


def transcripts_table() -> str:
    clean, plain = RUNS / "libri_quick", transcripts.FOLDER / "plain"
    lost = metrics(plain)["wer"] - metrics(clean)["wer"]
    runs = {("clean", "plain training"): (clean, clean)}
    runs["clean", "`cleanup`, with memberships and `min_share=0`"] = (
        transcripts.FOLDER / "clean_with_cleanup",
        clean,
    )
    runs |= {
        ("30% wrong", title): (transcripts.FOLDER / name, plain)
        for name, title in _TRAININGS.items()
    }
    others = {key: pair for key, pair in runs.items() if pair[0] != pair[1]}
    found = corrected([compare(_speakers(base), _speakers(run)) for run, base in others.values()])
    tests, rows = dict(zip(others, found, strict=True)), []
    for key, (run, base) in runs.items():
        dev, test = metrics(run)["systems"]["product"]["dev_wer"], tests.get(key)
        won = f"{-test.difference / lost:.0%}" if test and base == plain else ""
        rows.append([*key, f"{dev:.2f}", _wer(run), _change(test) if test else "", won])
    head = ["Transcripts", "Training", "Dev WER %", "Test WER %", "Against plain training"]
    return markdown_table([*head, "Loss won back"], rows)


def figure() -> Figure:
    picture = Figure(figsize=(11.5, 6.6), layout="constrained")
    panels = picture.subplot_mosaic("ad;bd;cd", height_ratios=[5, 7, 4])
    runs = {"clean transcripts": RUNS / "libri_quick"}
    runs |= {t.replace("`", ""): transcripts.FOLDER / name for name, t in _TRAININGS.items()}
    _bars(
        panels["a"],
        "30% of training words wrong: use cleanup",
        "WER %, lower is better",
        {t: metrics(r)["wer"] for t, r in runs.items()},
        ".1f",
    )
    methods = _confidences()[0]
    shown = (
        "mean",
        "minimum",
        "product",
        "entropy",
        "generators",
        "lattice posterior",
        confidence.BASELINE,
        confidence.OURS,
    )
    _bars(
        panels["b"],
        "Word confidence: calibrate, with the lattice",
        "NCE on wav2vec2, higher is better",
        {m: methods[m]["nce"] for m in shown},
        ".2f",
    )
    record = _json(pronunciation.FOLDER / "correlations.json")
    scores = {
        _SCORERS[name]: record[name]["test"]
        for name in ("goodness", "grader", "adapted grader", "generators")
    }
    _bars(
        panels["c"],
        "Pronunciation: fit a grader",
        "correlation with experts, higher is better",
        scores,
        ".2f",
    )
    _forest(panels["d"])
    return picture


def _bars(axes: Axes, title: str, unit: str, values: dict[str, float], form: str) -> None:
    """The last bar stands out."""
    colours = ["0.7"] * (len(values) - 1) + ["C0"]
    axes.bar_label(
        axes.barh(list(values), list(values.values()), color=colours),
        fmt=f" {{:{form}}}",
        fontsize=9,
    )
    axes.set(xlabel=unit, xlim=(0, 1.15 * max(values.values())), ylim=(len(values) - 0.5, -0.5))
    axes.set_title(title, fontsize=11, fontweight="bold", loc="right")
    axes.spines[["top", "right"]].set_visible(False)


def _forest(axes: Axes) -> None:
    for shift, condition, label in zip(
        (-0.17, 0.17), claims.CONDITIONS, ("clean", "in rain"), strict=True
    ):
        tests, rows = (
            [_tests()[name, condition] for name in CLAIMS],
            [n + shift for n in range(len(CLAIMS))],
        )
        (dots,) = axes.plot([test.difference for test in tests], rows, "o", ms=4, label=label)
        lows, highs = zip(*(test.interval for test in tests), strict=True)
        axes.hlines(rows, lows, highs, color=dots.get_color())
    axes.axvline(0, color="grey", linewidth=1)
    axes.set_yticks(range(len(CLAIMS)), [claim.title for claim in CLAIMS.values()])
    axes.set(xlabel="change in WER, points; left is better", ylim=(len(CLAIMS) - 0.5, -0.5))
    axes.set_title(
        "Recognition: keep the product, in one pass", fontsize=11, fontweight="bold", loc="right"
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
