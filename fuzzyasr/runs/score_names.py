"""The names under which every logger gets the scores."""

from collections.abc import Mapping
from typing import Any


def named_scores(metrics: Mapping[str, Any]) -> dict[str, float]:
    """Each system's numbers in metrics.json, as `SPLIT/SYSTEM/KEY` and as `SET/SYSTEM/KEY`.

    >>> product = {"wer": 9.5, "wer_interval": [8, 11], "per": None, "g1": "Product()"}
    >>> named_scores({"split": "test", "systems": {"product": product}})
    {'test/product/wer': 9.5, 'test/product/wer_low': 8, 'test/product/wer_high': 11}
    """
    return {
        f"{name}/{system}/{key}": number
        for name, scored in {metrics["split"]: metrics, **metrics.get("sets", {})}.items()
        for system, values in scored["systems"].items()
        for key, number in _numbers(values).items()
    }


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            numbers |= {f"{key}_{inner}": number for inner, number in _numbers(value).items()}
        elif key.endswith("interval") and value:
            stem = key.removesuffix("interval")
            numbers[f"{stem}low"], numbers[f"{stem}high"] = value
        elif isinstance(value, int | float):
            numbers[key] = value
    return numbers
