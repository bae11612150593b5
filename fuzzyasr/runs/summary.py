"""What a run prints when it ends."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fuzzyasr.evaluation.assessment import SYNTHETIC
from fuzzyasr.evaluation.language import language_line
from fuzzyasr.evaluation.report import paired_lines, phone_errors
from fuzzyasr.evaluation.sweep import TABLE
from fuzzyasr.evaluation.tracker import Tracker


def summarise(metrics: Mapping[str, Any], folder: Path, tracker: Tracker) -> None:
    model = folder / "model.ckpt"
    files = {
        "checkpoint": model if model.exists() else None,
        "checkpoints": (folder / "speakers").is_dir() and folder / "speakers/*/model.ckpt",
        "report": (folder / "report.html").exists() and folder / "report.html",
        "metrics": folder / "metrics.json",
        **tracker.places,
    }
    for name, scored in metrics.get("sets", {"": metrics}).items():
        _print_systems(name or f"{scored['data']}, {scored['split']}", scored)
    if "hours" in metrics:
        print("\n{data}: trained on {utterances} utterances, {hours:.2f} hours".format(**metrics))
    if "rejection" in metrics or metrics.get("sets"):
        print(f"\n{(folder / TABLE).read_text('utf-8')}")
    for name, counts in metrics.get("probes", {}).items():
        print("active {}: {mean:.1f} a frame, and at most {peak:.0f}".format(name, **counts))
    if metrics["synthetic"]:
        print(SYNTHETIC)
    for label, place in files.items():
        if place:
            print(f"  {label:<12}{place}")


def _print_systems(title: str, metrics: Mapping[str, Any]) -> None:
    systems = metrics["systems"]
    print(f"\n{title}: {metrics['words']} words")
    print(f"  {'system':<12}{'WER %':>7}  {'95% interval':<14}{'dev WER %':>9}  g1, g2")
    for name, system in systems.items():
        interval = "{:.1f} to {:.1f}".format(*system["wer_interval"])
        dev = "" if system["dev_wer"] is None else f"{system['dev_wer']:.2f}"
        mark = "  (default)" if name == metrics["system"] and len(systems) > 1 else ""
        operators = re.sub(r"\(\)|\d+ knots, ", "", f"{system['g1']}, {system['g2']}")
        print(f"  {name:<12}{system['wer']:>7.2f}  {interval:<14}{dev:>9}  {operators}{mark}")
    for line in paired_lines(systems):
        print(f"  {line}")
    if line := language_line(metrics):
        print(f"  {line}")
    if confidence := metrics.get("confidence"):
        print("  Confidences: NCE {nce:.3f}, area under ROC {auc:.3f}.".format(**confidence))
    phones = "" if metrics["per"] is None else f"phone errors {phone_errors(metrics, '%')}, "
    print(
        "WER {wer:.2f}%, CER {cer:.2f}%, accuracy {accuracy:.2f}%, correctness {correctness:.2f}%, "
        "{phones}search {search_seconds:.2f} s after {scoring_seconds:.2f} s of scoring".format(
            phones=phones, **metrics
        )
    )
