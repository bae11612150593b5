"""The `data` group: the corpora by name, where they are kept, and a user's own reader."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fuzzyasr.config.building import build, require_group
from fuzzyasr.config.data_paths import PLACES, UNTRANSCRIBED, anchored
from fuzzyasr.config.manifests import SCORED, as_list, reading_manifests, with_manifests
from fuzzyasr.data.corpora.an4 import an4
from fuzzyasr.data.corpora.demo import demo
from fuzzyasr.data.corpora.forms.base import Form
from fuzzyasr.data.corpora.forms.folder import Folder
from fuzzyasr.data.corpora.forms.kaldi import Kaldi
from fuzzyasr.data.corpora.forms.librispeech import LibriSpeech
from fuzzyasr.data.corpora.forms.manifest import Manifest
from fuzzyasr.data.corpora.forms.sphinx import Sphinx
from fuzzyasr.data.corpora.forms.timit import Timit
from fuzzyasr.data.corpora.from_reader import from_reader
from fuzzyasr.data.corpora.fsdd import fsdd
from fuzzyasr.data.corpora.mini_librispeech import MiniLibriSpeech
from fuzzyasr.data.corpora.speechocean import SpeechOcean
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.training.eset import an4_eset
from fuzzyasr.utils import encodings
from fuzzyasr.utils.errors import blamed, listing, require
from fuzzyasr.utils.files import has_files
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.trust import TARGET, Trust, targets_in

CORPORA: dict[str, Callable[..., Corpus]] = {
    "an4": an4,
    "an4_eset": an4_eset,
    "demo": demo,
    "fsdd": fsdd,
}
FORMS: dict[str, type[Form]] = {
    form.name: form
    for form in (Manifest, Kaldi, Sphinx, LibriSpeech, MiniLibriSpeech, Timit, Folder, SpeechOcean)
}

_ALWAYS_LISTED = ("name", "root", "dev", "test")


def default_root(name: str, cache: Path) -> Path:
    """The corpus's folder under `FUZZYASR_DATA` if it is there, and else in the cache."""
    name = name.removesuffix("_eset").removeprefix("mini_")
    if (shelf := os.environ.get("FUZZYASR_DATA")) and has_files(Path(shelf).expanduser() / name):
        return Path(shelf).expanduser() / name
    return cache / "corpora" / name


def build_corpus(
    values: Mapping[str, Any],
    cache: Path,
    probabilities: bool | None = None,
    trust: Trust | None = None,
) -> Corpus:
    """`probabilities` says whether `data.lexicon` has a column of them.

    The values may have come from a checkpoint, so a user's reader must be in `trust`.
    """
    require_group(values, "data")
    values = {key: value for key, value in values.items() if key != UNTRANSCRIBED}
    if TARGET in values:
        return _read_by_user(Spec.read(values, trust or Trust()))
    settings = {k: v for k, v in values.items() if v is not None or k not in (*PLACES, "tiers")}
    name, encoding = settings.pop("name", None), settings.pop("encoding", None)
    if name in FORMS:
        for key in {"train", "dev", "test", "tiers"} & settings.keys():
            settings[key] = as_list(settings[key])
        usual, downloads = default_root(name, cache), hasattr(FORMS[name], "url")
        if downloads or (name in ("timit", "librispeech", SpeechOcean.name) and has_files(usual)):
            settings["root"] = settings.get("root") or str(usual)
        with encodings.assuming(encoding):
            return build(reading_manifests(FORMS[name]), settings, "data").corpus(probabilities)
    require(name in CORPORA, f"data must be one of {listing([*CORPORA, *FORMS])}, not {name!r}")
    settings["root"] = settings.get("root") or str(default_root(name, cache))
    if name == "an4_eset":
        settings["cache"] = str(cache)
    files = {key: settings.pop(key) for key in SCORED if key in settings}
    return with_manifests(build(CORPORA[name], settings, "data"), files)


def _read_by_user(spec: Spec) -> Corpus:
    with blamed("the checkpoint's data"):
        spec.trust.require(targets_in(spec.record()))
    # The commands that start from a checkpoint list a few keys for every corpus, as null.
    settings = {k: v for k, v in spec.settings.items() if v is not None or k not in _ALWAYS_LISTED}
    if not spec.takes("name"):
        settings.pop("name", None)
    takes_any = inspect.getfullargspec(spec.code).varkw
    ours = [key for key in SCORED if key in settings and not (takes_any or spec.takes(key))]
    files = {key: settings.pop(key) for key in ours}
    return with_manifests(from_reader(replace(spec, settings=settings).call(), spec.target), files)


def shortened(corpus: Corpus, most: int | None) -> Corpus:
    """With at most `most` utterances in each split, evenly spread."""
    require(most is None or most > 0, f"max_utterances must be above 0, not {most}")
    splits = {
        name: [split[place * len(split) // most] for place in range(most)]
        for name, split in corpus.splits.items()
        if most and len(split) > most
    }
    return replace(corpus, splits=corpus.splits | splits)


def data_to_save(values: Mapping[str, Any]) -> dict[str, Any]:
    """The `data` config as a checkpoint keeps it: good from any folder, and with no address."""
    root = values.get("root") and str(Path(str(values["root"])).expanduser().resolve())
    if (encoding := encodings.named.get()) and values.get("name") in FORMS:
        values = {**values, "encoding": encoding}
    if values.get("name") not in FORMS:
        values = {k: v for k, v in values.items() if v is not None or k not in SCORED}
    return {k: v for k, v in anchored(values, root).items() if k not in ("url", UNTRANSCRIBED)} | (
        {"root": root} if "root" in values else {}
    )
