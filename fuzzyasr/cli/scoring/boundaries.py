"""How far the times of words and phones lie from a reference's."""

import argparse
from collections.abc import Iterator
from typing import Any

from fuzzyasr.data.io.times import LEVELS, Layout, Times
from fuzzyasr.evaluation.scored_files import paired, read_timed_files
from fuzzyasr.evaluation.timing_report import timing_report
from fuzzyasr.metrics.timing_scores import timing_scores
from fuzzyasr.utils.errors import listing, require

_NOTES = {
    "missing": "has nothing for {count} of the reference's recordings, which count as unmatched",
    "extra": "has {count} recording(s) that the reference lacks, which are not scored",
    "unused": "has {count} file(s) with no times, or with times that another file gave first",
}


def scores(arguments: argparse.Namespace) -> dict[str, Any]:
    """The report on files with times."""
    layout = Layout(arguments.word_tier, arguments.phone_tier, arguments.labels)
    reference, unused = read_timed_files(arguments.reference, layout)
    layout = Layout(arguments.hypothesis_word_tier, arguments.hypothesis_phone_tier, layout.labels)
    hypotheses: dict[str, dict[str, Times]] = {}
    entries: dict[str, dict[str, Any]] = {}
    for path in arguments.hypotheses:
        files = read_timed_files(path, layout)
        pairs = paired(reference, files.recordings)
        are_files = path.is_file() and arguments.reference.is_file()
        if are_files and len(reference) == len(files.recordings) == 1:
            pairs = dict(zip(reference, files.recordings, strict=True))
        require(
            bool(pairs),
            f"{path}: shares no recording with {arguments.reference}, by path or by a unique name; "
            f"it has {listing(files.recordings, 3)}, and the reference {listing(reference, 3)}",
        )
        hypotheses[str(path)] = {name: files.recordings[other] for name, other in pairs.items()}
        entries[str(path)] = {
            "path": str(path),
            "missing": [n for n in reference if not any(hypotheses[str(path)].get(n, ()))],
            "extra": sorted(files.recordings.keys() - pairs.values()),
            "unused": files.unused,
        }
    by = arguments.by or ("file" if len(reference) > 1 else "stretch")
    for level in LEVELS:
        for name, errors in timing_scores(reference, hypotheses, level, by).items():
            entries[name][level] = errors
    for name, entry in entries.items():
        require(
            any(level in entry for level in LEVELS),
            f"{name}: has {_levels(hypotheses[name])}, and the reference {_levels(reference)}",
        )
    about = {"path": str(arguments.reference), "recordings": len(reference), "unused": unused}
    for level in LEVELS:
        lacking = [name for name, times in reference.items() if not getattr(times, level)]
        about[f"without_{level}"] = lacking
    return {"reference": about, "by": by, "hypotheses": [*entries.values()]}


def _levels(recordings: dict[str, Times]) -> str:
    levels = [x for x in LEVELS if any(getattr(times, x) for times in recordings.values())]
    return " and ".join(levels) or "no words or phones"


def as_text(report: dict[str, Any]) -> Iterator[str]:
    reference, hypotheses = report["reference"], report["hypotheses"]
    notes = [
        f"{entry['path']} {note.format(count=len(entry[key]))}: {listing(entry[key])}."
        for entry in (reference, *hypotheses)
        for key, note in _NOTES.items()
        if entry.get(key)
    ]
    for level in LEVELS:
        if errors := {entry["path"]: entry[level] for entry in hypotheses if level in entry}:
            yield timing_report(level, errors, report["by"])
        if lacking := reference[f"without_{level}"]:
            is_all = len(lacking) == reference["recordings"]
            where = "" if is_all else f" for {listing(lacking)}"
            notes.append(f"{reference['path']} has no {level}{where}.")
            if is_all:
                continue
        notes += [f"{e['path']} has no {level}." for e in hypotheses if level not in e]
    yield from notes
