"""How a comparison is put into words and cells."""

from collections.abc import Mapping
from pathlib import Path

from fuzzyasr.evaluation.scores import Results
from fuzzyasr.evaluation.significance import Comparison, holm, wer_interval


def wer(results: Results) -> str:
    low, high = wer_interval([row.counts for row in results.rows])
    return f"{results.counts.wer:.2f} ({low:.1f} to {high:.1f})"


def against(baseline: Path, others: Mapping[str, Path]) -> dict[str, Comparison]:
    """One family of tests, so each p has Holm's correction."""
    base = Results.read(baseline)
    found = {name: Results.read(path).against(base) for name, path in others.items()}
    adjusted = holm([own.p for own in found.values()])
    return {name: found[name]._replace(p=p) for name, p in zip(found, adjusted, strict=True)}


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.2g}"


def change(comparison: Comparison) -> str:
    """In bold where it is measurable."""
    low, high = comparison.interval
    if low == high == 0:
        return "same"
    text = f"{comparison.difference:+.1f} ({low:+.1f}, {high:+.1f})"
    return f"**{text}**" if comparison.p < 0.05 else text
