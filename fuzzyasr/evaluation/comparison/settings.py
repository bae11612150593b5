"""Sorts runs into settings, whose runs differ only in their seeds, and names each by its keys."""

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from fuzzyasr.evaluation.comparison.runs import Run
from fuzzyasr.utils.errors import listing

T = TypeVar("T")

_MOST_KEYS = 4  # with more that the user did not vary, a setting is named by its folder
_CLASS = "._target_"
_CORPUS = "data lexicon g2p lm features stages max_utterances skip_unknown_words"
_DIGESTS = {  # of a run's inputs, each with the keys that change it
    "corpus": _CORPUS,
    "audio": _CORPUS,
    "model": "ckpt",
    "lm_file": "lm",
    "text_file": "lm",
    "lexicon_file": "lexicon",
    "noises_and_rooms": "waveform",
}


@dataclass(frozen=True)
class Setting:
    label: dict[str, str]  # its cells in a table, by their headings
    runs: list[Run]

    @property
    def has_repeats(self) -> bool:
        origins = {run.record.origin for run in self.runs if run.group is not None}
        return _seeds(self.runs) > 1 or len(origins) > 1


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def are_single_runs(runs: Sequence[Run]) -> bool:
    """Whether the user named each run, and none is another's repeat with a new seed."""
    are_named = all(run.path == run.source and run.group is None for run in runs)
    return are_named and all(_seeds(group) == 1 for group in _by_settings(runs))


def single_runs(runs: Sequence[Run], notes: list[str]) -> list[Setting]:
    _note_differences([[run] for run in runs], [str(run.path) for run in runs], notes)
    _note_code(runs, notes)
    return [Setting({"Run": str(run.path)}, [run]) for run in runs]


def find_settings(runs: Sequence[Run], notes: list[str]) -> list[Setting]:
    groups = _by_settings([run for run in runs if run.group is None])
    named = grouped((run for run in runs if run.group is not None), lambda run: run.group)
    for group in named:
        _check_group(group, notes)
    groups += named
    _note_code(runs, notes)

    varied = _varied(runs)
    others = [key for key in _differing(runs) if not _follows_from(key, varied)]
    keys = [] if named else [*varied, *others] if len(others) <= _MOST_KEYS else varied
    labels = [{_heading(key): _text(group[0], key) for key in keys} for group in groups]
    names = [_name(group, groups) for group in groups]
    if named or len(others) > _MOST_KEYS:
        _note_differences(groups, names, notes)
    if others and not named and any(run.record.is_job for run in runs):
        notes.append(f"The runs differ in more than was varied: {_who_has_what(runs, others)}.")
    if named or len(grouped(labels, str)) < len(labels):
        labels = [{"Run": name} | label for name, label in zip(names, labels, strict=True)]
    return [Setting(*pair) for pair in zip(labels, groups, strict=True)]


def _by_settings(runs: Sequence[Run]) -> list[list[Run]]:
    """Runs with the same settings and seed stay apart, as before and after an edit of the code."""
    keys = [*_varied(runs), *_differing(runs)]
    groups = grouped(runs, lambda run: tuple(_text(run, key) for key in keys))
    for tell in (lambda run: run.source, id):
        groups = [part for g in groups for part in (grouped(g, tell) if _clash(g) else [g])]
    return groups


def _clash(runs: Sequence[Run]) -> bool:
    """Whether one seed has two results for a system and test set. `eval` may repeat a run's."""
    results = [(run, decoding) for run in runs for decoding in run.decodings]
    cells = grouped(
        results, lambda r: (r[0].record.seeds, r[1].system, r[1].condition, r[1].errors.speech)
    )
    return any(
        len({(run.record.origin, d.errors.errors.tobytes()) for run, d in cell}) > 1
        for cell in cells
    )


def _seeds(runs: Sequence[Run]) -> int:
    return len({run.record.seeds for run in runs})


def _varied(runs: Sequence[Run]) -> list[str]:
    typed = dict.fromkeys(key for run in runs for key in run.record.overrides)
    return [
        key
        for key in typed
        if _count([run for run in runs if run.record.is_job or key in run.record.config], [key]) > 1
    ]


def _differing(runs: Sequence[Run]) -> list[str]:
    """Where the class of a part differs, its arguments go without saying."""
    keys = dict.fromkeys(key for run in runs for key in run.record.settings)
    differing = [key for key in keys if _count(runs, [key]) > 1]
    for kind in [key for key in differing if key.endswith(_CLASS)]:
        arguments = [k for k in differing if k.startswith(f"{_heading(kind)}.") and k != kind]
        if _count(runs, [kind, *arguments]) == _count(runs, [kind]):
            differing = [key for key in differing if key not in arguments]
    return differing


def _count(runs: Sequence[Run], keys: Sequence[str]) -> int:
    """The combinations of these keys' values."""
    return len({tuple(_text(run, key) for key in keys) for run in runs})


def _follows_from(key: str, varied: Sequence[str]) -> bool:
    groups = {name.lstrip("~").split(".")[0] for name in varied}
    return (
        any(f"{key}.".startswith(f"{name.lstrip('~')}.") for name in varied)
        or bool(groups & {"experiment", "debug"})
        or bool(groups & set(_DIGESTS.get(key, "").split()))
    )


def _heading(key: str) -> str:
    return key.removesuffix(_CLASS)


def _text(run: Run, key: str) -> str:
    value: Any = run.record.value(key)
    if isinstance(value, str):
        return value.removeprefix("fuzzyasr.fuzzy.") if key.endswith(_CLASS) else value
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).replace('"', "")


def _name(group: Sequence[Run], groups: Sequence[Sequence[Run]]) -> str:
    first = group[0]
    shares_source = sum(other[0].source == first.source for other in groups) > 1
    return first.group or str(first.path if shares_source else first.source)


def _who_has_what(runs: Sequence[Run], keys: Sequence[str]) -> str:
    return "; ".join(
        f"{_heading(key)} is {_sides([(_text(run, key), run) for run in runs])}" for key in keys
    )


def _sides(values: Sequence[tuple[str, Run]]) -> str:
    sides = grouped(values, lambda pair: pair[0])
    return " but ".join(f"{side[0][0]} in {_paths([run for _, run in side])}" for side in sides)


def _paths(runs: Sequence[Run]) -> str:
    return listing((str(run.path) for run in runs), 3)


def _note_differences(
    groups: Sequence[Sequence[Run]], names: Sequence[str], notes: list[str]
) -> None:
    first = groups[0][0]
    for name, (run, *_) in zip(names[1:], groups[1:], strict=True):
        if first.record.settings and run.record.settings:
            changes = [
                f"{_heading(key)} ({_text(first, key)} to {_text(run, key)})"
                for key in _differing([first, run])
            ]
            if changes:
                notes.append(f"{name} differs from {names[0]} in {', '.join(changes)}.")


def _check_group(runs: Sequence[Run], notes: list[str]) -> None:
    if keys := _differing(runs):
        notes.append(
            f"The runs of {runs[0].group} differ in more than the seed: "
            f"{_who_has_what(runs, keys)}."
        )
    seeded = [run for run in runs if run.record.seeds]
    for same in grouped(seeded, lambda run: run.record.seeds):
        if len({run.record.origin for run in same}) > 1:
            notes.append(f"{_paths(same)} have the same seed, so their spread is too small.")


def _note_code(runs: Sequence[Run], notes: list[str]) -> None:
    for name in dict.fromkeys(name for run in runs for name in run.record.code):
        versions = [(run.record.code[name], run) for run in runs if name in run.record.code]
        if len({version for version, _ in versions}) > 1:
            notes.append(f"The code differs: {name} is {_sides(versions)}.")
