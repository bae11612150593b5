"""Brings the content of every released format up to the present one, a format at a time.

Formats 1 to 3 have the lexicon as a dictionary and the n-grams as lists, which takes some seconds
longer to load at 100,000 words. Format 4 has each node's `key` and both `values` in full, in over
twice the bytes. A stopped run of format 4 has its alignments in files that the stages shared, which
are renamed when it resumes.
"""

import re
from collections.abc import Mapping
from typing import Any

from fuzzyasr.graph.packing import pack_language_model, unpack_language_model
from fuzzyasr.utils.specs import Record
from fuzzyasr.utils.trust import TARGET

VERSION = 7


def migrated(content: Record) -> Record:
    for step in _STEPS[max(content["version"], 1) - 1 :]:
        content = step(content)
    return content


def _from_format_1(content: Record) -> Record:
    """Format 1 has no segment models, search passes or knowledge, and only the beam search."""
    parts: Record = {"boundary": None, "classifier": None, "anti_phonemes": {}}
    for system in content["systems"].values():
        system.update(segments=parts, stacks=None)
    content["features"].setdefault("kind", "LogMel")
    return content | {"parts": [], "figures": {}, "passes": None, "knowledge": None}


def _from_format_2(content: Record) -> Record:
    """In format 2 the classifier is always a TDNN, and no record names a user's code."""
    for model in content["models"]:
        if model["kind"] == "PhonemeClassifier":
            settings = dict(model["settings"])
            encoder = {TARGET: "fuzzyasr.models.TDNN", "input_size": settings.pop("bands")}
            model["settings"] = {"encoder": encoder | settings}
            model["state"] = classifier_state(model["state"])
    for system in content["systems"].values():
        system["search"] = None
    if content["knowledge"]:
        content["knowledge"]["code"] = {"rules": {}, "sources": {}}
    return content


def _from_format_3(content: Record) -> Record:
    """Format 3 has the language model as lists of n-grams, and not as a trie."""
    return content | {
        "language_model": pack_language_model(unpack_language_model(content["language_model"]))
    }


def _from_format_4(content: Record) -> Record:
    """Format 4 has no hot words."""
    return content | {"hotwords": []}


def _from_format_5(content: Record) -> Record:
    """Format 5 spells no unknown words, and does not say which system "rescored" was made from."""
    systems = content["systems"]
    for name, system in systems.items():
        origins = (
            other
            for other, plain in systems.items()
            if not (plain["search"] or plain["stacks"])
            and all(repr(plain[part]) == repr(system[part]) for part in ("model", "g1", "g2"))
        )
        system["origin"] = next(origins, None) if name == "rescored" else None
    return content | {"spelling": None}


def _from_format_6(content: Record) -> Record:
    """Format 6 keeps an alignment's boundaries on the frames, and stores no G2P model."""
    for system in content["systems"].values():
        system["timing"] = None
    return content | {"g2p": None}


_STEPS = (
    _from_format_1,
    _from_format_2,
    _from_format_3,
    _from_format_4,
    _from_format_5,
    _from_format_6,
)


def classifier_state(state: Mapping[str, Any], prefix: str = "") -> Record:
    """A format-2 classifier's tensors, at `prefix` in `state`, under their present names."""
    start = f"^{re.escape(prefix)}"

    def renamed(key: str) -> str:
        key = re.sub(rf"{start}(?=(spectral|entry|blocks|unpair)\.)", f"{prefix}encoder.", key)
        return re.sub(rf"{start}own\.", f"{prefix}correction.", key)

    return {renamed(key): tensor for key, tensor in state.items()}
