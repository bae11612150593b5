"""A row for each setting and system, a column for each test set, and the tests between rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import mean, stdev
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fuzzyasr.evaluation.comparison.runs import Decoding, Errors, Run, find_runs
from fuzzyasr.evaluation.comparison.settings import (
    Setting,
    are_single_runs,
    find_settings,
    grouped,
    single_runs,
)
from fuzzyasr.metrics.seeds import as_counts, compare_models, compare_settings
from fuzzyasr.metrics.significance import Comparison, holm, wer_interval
from fuzzyasr.utils.errors import listing, require

Unit = Literal["utterance", "speaker"]


@dataclass(frozen=True)
class Column:
    name: str
    errors: Errors  # any one result's, for its words and speakers
    by: Unit
    twin: "Column | None" = None  # an earlier one of the same name, with other references

    def totals(self, values: NDArray) -> NDArray:
        """From each utterance's value to each unit's."""
        if self.by == "utterance":
            return values
        return np.bincount(self.errors.speakers, values).astype(int)

    @property
    def words(self) -> NDArray:
        return self.totals(self.errors.words)


@dataclass
class Cell:
    """One setting and system on one test set."""

    column: Column
    repeats: dict[tuple, tuple[Run, Decoding]]  # by the model's origin and seeds
    test: Comparison | None = None  # None for the baseline. Its p has Holm's correction.
    uncorrected_p: float | None = None
    allows_for_seeds: bool = False
    is_paired: bool = False  # whether the seeds are

    @property
    def wers(self) -> list[float]:
        return [decoding.errors.wer for _, decoding in self.repeats.values()]

    @property
    def wer(self) -> float:
        return mean(self.wers)

    @property
    def spread(self) -> float | None:
        return stdev(self.wers) if self.wers[1:] else None

    @property
    def interval(self) -> list[float] | None:
        """Of a single model's WER."""
        if self.wers[1:]:
            return None
        return wer_interval(as_counts(self.errors()[0], self.column.words))

    def errors(self) -> NDArray:
        """(repeats, units), in an order that pairs two cells of the same models."""
        decodings = (self.repeats[model][1] for model in sorted(self.repeats))
        return np.array([self.column.totals(decoding.errors.errors) for decoding in decodings])


@dataclass
class Row:
    label: dict[str, str]
    system: str
    cells: dict[str, Cell] = field(default_factory=dict)  # by the column's name

    @property
    def names(self) -> list[str]:
        """The words by which a user can pick it."""
        names = (value if key == "Run" else f"{key}={value}" for key, value in self.label.items())
        return [*names, *filter(None, [self.system])]


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    columns: list[Column]
    notes: list[str]  # all that was left out, or that differs unasked

    @property
    def has_rivals(self) -> bool:
        return len(self.cells) > len(self.columns)

    @property
    def cells(self) -> list[tuple[Row, Cell]]:
        """Column by column."""
        names = [column.name for column in self.columns]
        return [(row, row.cells[name]) for name in names for row in self.rows if name in row.cells]

    @property
    def tested(self) -> list[Cell]:
        return [cell for _, cell in self.cells if cell.test]


def compare_runs(
    paths: Sequence[Path],
    groups: Mapping[str, Sequence[Path]] | None = None,
    systems: Sequence[str] = (),
    baseline: Sequence[str] = (),
    by: Unit | None = None,
) -> Table:
    """Test each row against the first that has a result in the same column.

    Args:
        paths: Runs, files of their hypotheses, and folders of runs such as sweeps.
        groups: More of those, by name. A group's runs count as repeats of one setting.
        systems: Those to show. By default all, but a single run has only its default system.
        baseline: The first row with all these among its `names` comes first.
        by: What is resampled. By default speakers, or utterances where no row has two seeds.
    """
    notes: list[str] = []
    sources = [(path, None) for path in paths]
    members = [(path, name) for name, group in (groups or {}).items() for path in group]
    runs = [run for path, name in (*sources, *members) for run in find_runs(path, name, notes)]
    require(bool(runs), " ".join(notes))
    are_single = are_single_runs(runs)
    runs = _with_systems(runs, systems, are_single, notes)
    settings = (single_runs if are_single else find_settings)(runs, notes)

    table = _laid_out(settings, by, conditions_are_rows=False)
    if not table.has_rivals:  # one noise can still be tested against another
        by_condition = _laid_out(settings, by, conditions_are_rows=True)
        table = by_condition if by_condition.has_rivals else table
    mismatches = list(_other_references(table))
    if are_single and not table.has_rivals:
        require(not mismatches, "; ".join(mismatches))
        sets = (f"{run.path} on {run.decodings[0].test_set}" for run in runs)
        require(len(runs) == 1, f"the runs were not scored on the same speech: {listing(sets)}")
        require(len(table.cells) > 1, "give a sweep, or at least two runs to compare")
    table.notes.extend([*notes, *(f"{line}. They have separate columns." for line in mismatches)])
    if baseline:
        _put_first(table.rows, baseline)
    _test(table)
    return table


def _with_systems(
    runs: Sequence[Run], systems: Sequence[str], defaults_only: bool, notes: list[str]
) -> list[Run]:
    present = dict.fromkeys(decoding.system for run in runs for decoding in run.decodings)
    for system in systems:
        require(system in present, f"no run has the system {system}; they have {listing(present)}")

    def is_shown(decoding: Decoding) -> bool:
        return decoding.system in systems if systems else decoding.is_default or not defaults_only

    runs = [replace(run, decodings=[*filter(is_shown, run.decodings)]) for run in runs]
    if without := [str(run.path) for run in runs if not run.decodings]:
        notes.append(f"Left out, since they lack {listing(systems)}: {', '.join(without)}.")
    return [run for run in runs if run.decodings]


def _laid_out(settings: Sequence[Setting], by: Unit | None, conditions_are_rows: bool) -> Table:
    """Results share a column if they have the same references and were heard alike."""
    has_seeds = any(setting.has_repeats for setting in settings)
    columns: dict[tuple[str, str], Column] = {}
    rows: dict[tuple[int, str, str], Row] = {}
    results = [
        (n, s, run, d) for n, s in enumerate(settings) for run in s.runs for d in run.decodings
    ]
    for place, setting, run, decoding in results:
        errors, label = decoding.errors, setting.label
        of_row, of_column = "", decoding.condition
        if conditions_are_rows:
            of_row, of_column = of_column, of_row
            label = label | {"Condition": of_row or "clean"}
        if (key := (errors.speech, of_column)) not in columns:
            name = ", ".join(filter(None, [decoding.test_set or "test", of_column]))
            twin = next((column for column in columns.values() if column.name == name), None)
            unit = by or ("speaker" if has_seeds and errors.speakers.any() else "utterance")
            columns[key] = Column(f"{name} of {run.path}" if twin else name, errors, unit, twin)
        column = columns[key]
        row = rows.setdefault((place, of_row, decoding.system), Row(label, decoding.system))
        cell = row.cells.setdefault(column.name, Cell(column, {}))
        cell.repeats.setdefault((run.record.origin, run.record.seeds), (run, decoding))
    return Table(list(rows.values()), list(columns.values()), [])


def _other_references(table: Table) -> Iterator[str]:
    def runs_in(column: Column) -> str:
        cells = (cell for _, cell in table.cells if cell.column is column)
        paths = (str(run.path) for cell in cells for run, _ in cell.repeats.values())
        return listing(dict.fromkeys(paths), 3)

    for column in table.columns:
        if twin := column.twin:
            odd = column.errors.references.items() ^ twin.errors.references.items()
            yield (
                f"{runs_in(column)} and {runs_in(twin)} were not scored on the same speech: "
                f"they differ in {listing(sorted({name for name, _ in odd}), 3)}"
            )


def _put_first(rows: list[Row], names: Sequence[str]) -> None:
    places = [place for place, row in enumerate(rows) if set(names) <= set(row.names)]
    known = listing(dict.fromkeys(name for row in rows for name in row.names))
    require(bool(places), f"--baseline: no row has {' and '.join(names)}; the rows have {known}")
    rows.insert(0, rows.pop(places[0]))


def _test(table: Table) -> None:
    for baseline, *others in grouped((cell for _, cell in table.cells), lambda c: c.column.name):
        words, theirs = baseline.column.words, baseline.errors()
        for cell in others:
            ours = cell.errors()
            cell.allows_for_seeds = min(len(theirs), len(ours), len(words)) > 1
            if cell.allows_for_seeds:
                cell.is_paired = cell.repeats.keys() == baseline.repeats.keys()
                cell.test = compare_settings(theirs, ours, words, cell.is_paired)
            else:
                cell.test = compare_models(theirs, ours, words)
    tests = [(cell, cell.test) for cell in table.tested if cell.test]
    for (cell, test), p in zip(tests, holm([test.p for _, test in tests]), strict=True):
        cell.test, cell.uncorrected_p = test._replace(p=p), test.p

    shared = (
        cell.repeats.values()
        for _, cell in table.cells
        if len(cell.repeats) > 1 and len({origin for origin, _ in cell.repeats}) == 1
    )
    if paths := dict.fromkeys(str(run.path) for repeats in shared for run, _ in repeats):
        table.notes.append(
            f"The seeds of {listing(paths, 3)} start from one checkpoint, so the spread leaves out "
            "the luck of its training."
        )
