"""Finds the recordings in the files and folders that are scored, and pairs them by name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.corpora.forms.paths import exists, files_below
from fuzzyasr.data.io.compression import as_stored, stem_of, suffix_of
from fuzzyasr.data.io.times import SUFFIXES, Layout, Times, Untimed, read_recordings
from fuzzyasr.utils.errors import listing, require


class TimedFiles(NamedTuple):
    recordings: dict[str, Times]
    unused: list[str]  # files that have no times, or only those that another file gave first


def has_times(path: Path) -> bool:
    """Whether a reference gives the times of words or phones, and not just texts."""
    require(exists(path), f"{path}: no such file or folder")
    if path.is_dir():
        if as_stored(path / "ref.trn").is_file():
            return False
        is_timed = (suffix_of(file) in SUFFIXES and has_times(file) for file in files_below(path))
        return not as_stored(path / "text").is_file() or any(is_timed)
    if suffix_of(path) in (".csv", ".json", ".jsonl"):  # which may be of either kind
        try:
            return any(map(any, read_recordings(path).values()))
        except Untimed:
            return False
    return suffix_of(path) in SUFFIXES


def read_timed_files(path: Path, layout: Layout) -> TimedFiles:
    """A recording in a folder is named by its file's path there, unless it shares the file."""
    require(exists(path), f"{path}: no such file or folder")
    if not path.is_dir():
        unnamed = stem_of(path).as_posix()
        return TimedFiles({k or unnamed: v for k, v in read_recordings(path, layout).items()}, [])
    files = [file for file in files_below(path) if suffix_of(file) in SUFFIXES]
    recordings: dict[str, Times] = {}
    unused = []
    for file in sorted(files, key=lambda file: SUFFIXES.index(suffix_of(file))):
        stem = stem_of(file.relative_to(path)).as_posix()
        try:
            in_file = read_recordings(file, layout)
        except Untimed:
            in_file = {}
        is_used = suffix_of(file) == ".wrd"  # if not here, then with its .phn
        for name, times in in_file.items():
            name = name if len(in_file) > 1 else stem
            before = recordings.get(name)
            recordings[name] = after = _completed(before, times) if before else times
            is_used |= after != before
        if not is_used:
            unused.append(str(file))
    require(bool(recordings), f"{path}: has no file with times, such as {listing(SUFFIXES, 20)}")
    return TimedFiles(dict(sorted(recordings.items())), unused)


def _completed(first: Times, second: Times) -> Times:
    return Times(first.words or second.words, first.phones or second.phones)


def paired(references: Collection[str], hypotheses: Collection[str]) -> dict[str, str]:
    """The hypothesis of each reference: by its whole path, or else by an ending that is unique.

    >>> paired(["a/1", "b/1", "c/2"], ["out/a/1", "2", "3"])
    {'a/1': 'out/a/1', 'c/2': '2'}
    """
    pairs = {name: name for name in references if name in hypotheses}
    deepest = max((name.count("/") for name in (*references, *hypotheses)), default=0)
    for depth in range(deepest + 1, 0, -1):
        taken, candidates = set(pairs.values()), _by_unique_ending(hypotheses, depth)
        for ending, name in _by_unique_ending(references, depth).items():
            if name not in pairs and ending in candidates and candidates[ending] not in taken:
                pairs[name] = candidates[ending]
    return pairs


def _by_unique_ending(names: Collection[str], depth: int) -> dict[str, str]:
    """Case is ignored, and `a/b c` is `a_b_c`, as CTM and flat output folders write it."""
    endings = {name: "_".join(name.split("/")[-depth:]) for name in names}
    endings = {
        name: re.sub(r"\s", "_", unicodedata.normalize("NFC", ending).casefold())
        for name, ending in endings.items()
    }
    uses = Counter(endings.values())
    return {ending: name for name, ending in endings.items() if uses[ending] == 1}
