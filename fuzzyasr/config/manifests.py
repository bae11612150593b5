"""Manifests as the dev or test sets of a corpus of any kind."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fuzzyasr.config.building import build
from fuzzyasr.data.corpora.forms.base import Form
from fuzzyasr.data.corpora.forms.manifest import Manifest
from fuzzyasr.data.corpora.forms.paths import exists, short_names
from fuzzyasr.data.corpus import Corpus, OwnCorpus, Utterance
from fuzzyasr.utils import encodings
from fuzzyasr.utils.errors import Problems, require

SCORED = ("dev", "test")
_ENDING = re.compile(r"\.(csv|tsv|jsonl?)(\.gz|\.bz2|\.xz)?$", re.IGNORECASE)


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def are_manifests(value: Any) -> bool:
    """Whether a split's file, or each of its files, is named like a manifest.

    >>> are_manifests(["a.csv", "b.jsonl.gz"]), are_manifests("test-clean"), are_manifests(None)
    (True, False, False)
    """
    return bool(value) and all(_ENDING.search(str(path)) for path in as_list(value))


def reading_manifests(form: type[Form]) -> type[Form]:
    """The same layout, in which any file of a split may be a manifest."""

    def read(self: Form, place: Path, split: str, problems: Problems) -> list[Utterance]:
        if are_manifests(place) and place.is_file():
            return Manifest(self.root).read(place, split, problems)
        return form.read(self, place, split, problems)

    return type(form.__name__, (form,), {"read": read})


@dataclass(frozen=True)
class _NamedFiles(Manifest):
    """Its root serves only to find the audio."""

    def usual(self, root: Path, split: str) -> list[Path]:
        return []


def with_manifests(corpus: Corpus, files: Mapping[str, Any]) -> Corpus:
    """For a corpus that does not take files itself. `files` replace the splits of their names."""
    if not files:
        return corpus
    for name, value in files.items():
        require(
            are_manifests(value),
            f"data.{name}={value}: with {corpus.name}, that must be a .csv, .tsv or .jsonl "
            "manifest; for anything else name its format too, as in data=kaldi",
        )
    listed = build(Manifest, {k: as_list(v) for k, v in files.items()}, "data").corpus()
    is_ours = "test" not in files
    return OwnCorpus(
        corpus.name if is_ours else listed.name,
        corpus.splits | listed.splits,
        corpus.lexicon,
        corpus.synthetic and is_ours,
        listed.problems,
        {name: note for name, note in getattr(corpus, "notes", {}).items() if name not in files},
    )


def manifest_sets(
    entries: Sequence[str], data: Mapping[str, Any]
) -> dict[str, tuple[OwnCorpus, str]]:
    """For each manifest among the `entries` of `split`: a corpus, and the name of its one split.

    If `data` is a corpus of manifests, its root, its encoding and `skip_faulty` apply to them.
    """
    files: dict[str, Path] = {}
    for entry in filter(are_manifests, entries):
        path = Path(entry).expanduser().absolute()
        require(exists(path), f"{entry}: no such file (split)")
        require(not any(map(path.samefile, files.values())), f"split lists {entry} twice")
        files[entry] = path
    data = data if data.get("name") == Manifest.name else {}
    settings = {key: data[key] for key in ("root", "skip_faulty") if data.get(key)}
    names, sets = short_names(list(files.values())), {}
    for entry, path in files.items():
        with encodings.assuming(data.get("encoding")):
            corpus = build(_NamedFiles, settings | {"test": [str(path)]}, "data").corpus()
        name = path.name if names[path] in entries else names[path]  # as in [test,test.csv]
        splits, problems = {name: corpus.splits["test"]}, {name: corpus.problems["test"]}
        sets[entry] = replace(corpus, splits=splits, problems=problems), name
    return sets
