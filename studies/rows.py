"""How a comparison is put into words and cells."""

from collections.abc import Mapping
from pathlib import Path

from fuzzyasr.metrics.scores import Results
from fuzzyasr.metrics.significance import Comparison, corrected, wer_interval, wer_text

NAMES = {
    "generator": "learnt generator",
    "aczel_alsina": "Aczél-Alsina",
    "generalized_dombi": "generalized Dombi",
    "root_power_mean": "root-power mean",
    "decaying_mean": "decaying mean",
    "schweizer_sklar": "Schweizer-Sklar",
    "hamacher": "Hamacher",
    "dombi": "Dombi",
    "yager": "Yager",
    "sugeno_weber": "Sugeno-Weber",
    "mayor_torrens": "Mayor-Torrens",
    "lukasiewicz": "Łukasiewicz",
    "fe": "fuzzy entropy",
    "annealed": "n annealed to 1",
    "nc_fe": "noise clustering",
    "fcm": "fuzzy C-means",
}


def wer(results: Results) -> str:
    return wer_text(results.counts.wer, wer_interval([row.counts for row in results.rows]))


def against(baseline: Path, others: Mapping[str, Path]) -> dict[str, Comparison]:
    """One family of tests, so each p has Holm's correction."""
    base = Results.read(baseline)
    comparisons = corrected([Results.read(path).against(base) for path in others.values()])
    return dict(zip(others, comparisons, strict=True))


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.2g}"


def change(comparison: Comparison) -> str:
    """In bold where it is measurable."""
    low, high = comparison.interval
    if low == high == 0:
        return "same"
    text = f"{comparison.difference:+.1f} ({low:+.1f}, {high:+.1f})"
    return f"**{text}**" if comparison.p < 0.05 else text
