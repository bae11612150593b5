"""Finds the runs that a path stands for, and counts their errors."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyasr.evaluation.comparison.records import Record, read_mapping, read_record
from fuzzyasr.metrics.scores import Results
from fuzzyasr.utils.errors import require


@dataclass(frozen=True, eq=False)
class Errors:
    """One system's on one test set, with a value for each utterance in the order of their ids."""

    references: Mapping[str, int]  # a hash of each utterance's words
    speakers: NDArray
    words: NDArray
    errors: NDArray

    @cached_property
    def speech(self) -> str:
        """The same wherever the references are."""
        return hashlib.sha256(repr(self.references).encode()).hexdigest()

    @property
    def wer(self) -> float:
        return float(100 * self.errors.sum() / max(self.words.sum(), 1))


class Decoding(NamedTuple):
    system: str
    is_default: bool
    test_set: str  # its name
    condition: str  # the noise and the room, if any
    file: Path
    dev_wer: float | None

    @property
    def errors(self) -> Errors:
        files = (self.file, self.file.with_name("ref.trn"))
        return _errors(self.file, tuple(f.stat().st_mtime_ns for f in files if f.exists()))


@dataclass(frozen=True, eq=False)
class Run:
    path: Path  # its folder, or the file of hypotheses that the user named
    source: Path  # what the user named, which may be the run's sweep
    group: str | None
    record: Record
    decodings: list[Decoding]


def find_runs(source: Path, group: str | None, notes: list[str]) -> list[Run]:
    """`source` is a run's folder, a file of its hypotheses, or a folder of runs."""
    require(source.exists(), f"{source}: no such file or folder")
    if source.is_file() or _is_run(source):
        run = _read(source, source, group)
        require(bool(run.decodings), f"{source}: has no hyp.trn; the run has scored nothing yet")
        return [run]
    jobs = [p for p in source.iterdir() if p.is_dir() and (p.name.isdigit() or _is_run(p))]
    require(bool(jobs), f"{source}: holds no hyp.trn, and no folders of runs")
    jobs.sort(key=lambda job: (int(job.name) if job.name.isdigit() else np.inf, job.name))
    runs = [_read(job, source, group) for job in jobs]
    if unscored := [str(run.path) for run in runs if not run.decodings]:
        notes.append(f"Left out, since they have scored nothing: {', '.join(unscored)}.")
    return [run for run in runs if run.decodings]


def _is_run(folder: Path) -> bool:
    return (folder / "run.json").exists() or (folder / "hyp.trn").exists()


def _read(path: Path, source: Path, group: str | None) -> Run:
    folder = path if path.is_dir() else path.parent
    record, metrics = read_record(folder), read_mapping(folder / "metrics.json")
    if path.is_file():
        named = re.fullmatch(r"hyp\.(.+)\.trn", path.name)
        system = metrics.get("system", "") if path.name == "hyp.trn" else path.stem
        decodings = [_decoding(path, named[1] if named else system, metrics, record)]
        if decodings[0].system == "product":
            record = record.with_products()
        return Run(path, source, group, record, [decodings[0]._replace(is_default=True)])
    is_running = (folder / "run.json").exists() and not metrics  # metrics.json is written last
    sets = {} if is_running else metrics.get("sets") or {"": metrics}
    decodings = [d for name in sets for d in _decodings(folder / name, sets[name], record)]
    return Run(path, source, group, record, decodings)


def _decodings(folder: Path, metrics: Mapping[str, Any], record: Record) -> Iterator[Decoding]:
    if (folder / "hyp.trn").exists():
        systems = sorted(metrics.get("systems", [""]), key=lambda name: (name != "product", name))
        for system in systems:
            file = folder / (f"hyp.{system}.trn" if systems[1:] else "hyp.trn")
            yield _decoding(file, system, metrics, record)


def _decoding(file: Path, system: str, metrics: Mapping[str, Any], record: Record) -> Decoding:
    noise, room = (record.conditions[key] for key in ("noise", "room"))
    conditions = []
    if metrics.get("snr_db") is not None:
        kind = "babble" if record.conditions["babble"] else Path(noise or "white noise").name
        conditions.append(f"{kind} at {metrics['snr_db']:g} dB")
    if room:
        conditions.append(f"room {Path(room).name}")
    return Decoding(
        system,
        system == metrics.get("system", ""),
        " ".join(metrics[key] for key in ("data", "split") if metrics.get(key)),
        ", ".join(conditions),
        file,
        metrics.get("systems", {}).get(system, {}).get("dev_wer"),
    )


@lru_cache(1024)  # a sweep writes its table again after every job
def _errors(file: Path, _times: tuple[int, ...]) -> Errors:
    rows = Results.read(file).rows
    return Errors(
        {row.utterance.id: hash(" ".join(row.utterance.words).casefold()) for row in rows},
        np.unique([str(row.utterance.speaker) for row in rows], return_inverse=True)[1],
        np.array([row.counts.words for row in rows]),
        np.array([row.counts.errors for row in rows]),
    )
