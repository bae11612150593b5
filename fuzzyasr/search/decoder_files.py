"""A decoder as a file of tensors and plain values, so that reading it runs no code."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.graph.language import Automaton
from fuzzyasr.graph.packing import (
    pack_language_model,
    pack_lexicon,
    unpack_language_model,
    unpack_lexicon,
)
from fuzzyasr.graph.tree import Tree
from fuzzyasr.graph.units import Units
from fuzzyasr.search.beam.engine import LexiconEngine
from fuzzyasr.search.confidence import Confidence
from fuzzyasr.search.engine import Engine
from fuzzyasr.search.layouts import Layout
from fuzzyasr.search.operators.records import pack_operator, unpack_operator
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import SearchSpace
from fuzzyasr.search.spelling.alphabet import Alphabet
from fuzzyasr.search.spelling.engine import SpellingEngine
from fuzzyasr.search.spelling.labels import Labels
from fuzzyasr.search.spelling.space import SpellingSpace
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import Record, require_plain
from fuzzyasr.utils.tensor_files import as_damage, load_tensors, save_tensors

_FORMAT, _VERSION = "fuzzyasr decoder", 2
_ALPHABET = ("folds", "silent", "by_character")
_OPEN_SETTINGS = ("unknown_penalty", "letter_penalty", "hotword_weight")


def write(
    path: Path, layout: Layout, engine: Engine, frame_seconds: float, confidence: Confidence | None
) -> None:
    content = {
        "format": _FORMAT,
        "version": 1,
        "frame_seconds": float(frame_seconds),
        "g1": pack_operator(engine.g1),
        "g2": pack_operator(engine.g2),
        "weights": _plain(asdict(engine.weights)),
        "pruning": _plain(asdict(engine.pruning)),
        "backend": engine.backend,
        "confidence": confidence and confidence.record(),
    }
    content |= (
        _pack_open(engine) if isinstance(engine, SpellingEngine) else _pack_closed(layout, engine)
    )
    require_plain(content, f"{path} cannot be written: ")
    save_tensors(path, content)


def read(path: str | Path) -> tuple[Layout, Engine, float, Confidence | None]:
    content = load_tensors(path, _FORMAT, _VERSION, "decoder")
    with as_damage(path, "decoder"):
        settings = {slot: unpack_operator(content[slot]) for slot in ("g1", "g2")} | {
            "weights": Weights(**content["weights"]),
            "pruning": Pruning(**content["pruning"]),
            "backend": content["backend"],
        }
        unpack = _unpack_open if "labels" in content else _unpack_closed
        confidence = Confidence.from_record(content.get("confidence"))
        return *unpack(content, settings), content["frame_seconds"], confidence


def _plain(values: Mapping[str, Any]) -> Record:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return torch.from_numpy(np.ascontiguousarray(value))
        return value.item() if isinstance(value, np.generic) else value

    return {key: plain(value) for key, value in values.items()}


def _arrays(record: Record) -> Record:
    return {key: v.numpy() if isinstance(v, Tensor) else v for key, v in record.items()}


def _pack_open(engine: SpellingEngine) -> Record:
    """Only a model of letters or pieces needs version 2. Earlier releases would misread it."""
    space, labels = engine.space, engine.space.alphabet.labels
    by_label = {"version": _VERSION, "first_token": space.first_token}
    return {
        **_plain(by_label if len(space.first_token) else {}),
        "labels": labels.names,
        "blank": int(labels.blank),
        "alphabet": {key: getattr(space.alphabet, key) for key in _ALPHABET},
        "tree": _plain(space.tree._asdict()),
        "lm": _plain(space.lm._asdict()),
        "hotwords": dict(engine.hotwords),
        **_plain({"least": space.least, "rarest": space.rarest}),
        **{name: float(getattr(engine, name)) for name in _OPEN_SETTINGS},
    }


def _unpack_open(content: Record, settings: Record) -> tuple[Layout, Engine]:
    labels, least = Labels(content["labels"], content["blank"]), content["least"].numpy()
    tree, lm = Tree(**_arrays(content["tree"])), Automaton(**_arrays(content["lm"]))
    first_token = np.asarray(content.get("first_token", []), np.int64)
    alphabet = Alphabet(labels, **content["alphabet"])
    space = SpellingSpace(alphabet, tree, least, lm, content["rarest"], first_token)
    require(_is_sound(space), "the decoder is damaged (its links lead nowhere)")
    penalties = {name: content[name] for name in (*_OPEN_SETTINGS, "hotwords")}
    return labels, SpellingEngine(space, **settings).changed(**penalties)


def _is_sound(space: SpellingSpace) -> bool:
    """Compiled code follows these links unchecked."""
    tree, least, lm = space.tree, space.least, space.lm
    nodes, states, arcs = len(tree.unit), len(lm.backoff), len(lm.arc_token)
    sizes = [
        ({len(least), len(tree.first_child) - 1, len(tree.first_alias) - 1}, nodes),
        ({len(lm.first_arc) - 1, len(lm.backoff_cost), len(lm.final_cost)}, states),
        ({len(lm.arc_cost), len(lm.arc_target)}, arcs),
    ]
    links = [
        (tree.first_child, nodes + 1),
        (tree.first_alias, len(tree.aliases) + 1),
        (tree.aliases, len(lm.token)),
        (space.first_token, len(lm.token)),
        (lm.first_arc, arcs + 1),
        (lm.token, arcs),
        (np.append(lm.arc_target, lm.start), states),
        (lm.backoff[1:], np.arange(1, states)),
    ]
    fit = all(lengths == {size} for lengths, size in sizes) and len(lm.token) > 0
    fit &= space.first_token.shape in ((0,), (space.alphabet.labels.width + 1,))
    return fit and all(((to >= 0) & (to < end)).all() for to, end in links)


def _pack_closed(layout: Layout, engine: Any) -> Record:
    return {
        "units": asdict(layout.units),
        "width": int(layout.width),
        "columns": list(map(int, layout.columns)),
        "log_prior": layout.log_prior,
        "lexicon": pack_lexicon(engine.space.lexicon),
        "language_model": pack_language_model(engine.space.model),
    }


def _unpack_closed(content: Record, settings: Record) -> tuple[Layout, Engine]:
    layout = Layout()
    layout.units, layout.log_prior = Units.from_record(content["units"]), content["log_prior"]
    layout.width, layout.columns = content["width"], content["columns"]
    require(
        len(layout.columns) == layout.units.output_count,
        f"it has {len(layout.columns)} columns, but its units call for {layout.units.output_count}",
    )
    model = unpack_language_model(content["language_model"])
    space = SearchSpace(unpack_lexicon(content["lexicon"]), layout.units, model)
    return layout, LexiconEngine(space, layout.log_prior, **settings)
