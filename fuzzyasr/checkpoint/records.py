"""The recogniser's parts as records of tensors and plain values, and back again.

A built-in class is named by its key in `registry`. Any other is named by its import path, and is
imported only if the caller trusts that name.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import torch
from torch import nn

from fuzzyasr.checkpoint.limits import require_matching_units
from fuzzyasr.checkpoint.registry import (
    BUILT_IN,
    FRONT_ENDS,
    LANGUAGE_MODELS,
    MODELS,
    PARTS,
)
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.graph.units import Units
from fuzzyasr.knowledge.pronunciation import Grader
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.segment import SegmentModels
from fuzzyasr.models.timing import Timing
from fuzzyasr.recognition.system import System
from fuzzyasr.search.beam.phone_groups import Passes, PassSettings
from fuzzyasr.search.confidence import Confidence
from fuzzyasr.search.lattices.recurrent import Rescorer
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.segmentation import Segmentation
from fuzzyasr.search.multi_stack.settings import Limits, SegmentWeights
from fuzzyasr.search.operators.records import pack_operator, unpack_operator
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.errors import blamed, built_in
from fuzzyasr.utils.specs import Record, Spec, require_plain, spec_of
from fuzzyasr.utils.trust import TARGET, Trust, name_of, targets_in


def code_named_in(content: Record) -> list[str]:
    """The names that a caller must trust before this front end and these systems can be loaded."""

    def names() -> Iterator[str]:
        yield from targets_in(content["features"])
        for table, records in ((MODELS, content["models"]), (PARTS, content["parts"])):
            yield from (record["kind"] for record in records if record["kind"] not in table)
            yield from targets_in([record["settings"] for record in records])
        yield from targets_in([system["search"] for system in content["systems"].values()])

    return [name for name in dict.fromkeys(names()) if not BUILT_IN.allows(name)]


def pack_parts(front_end: FrontEnd, systems: dict[str, System]) -> Record:
    """All that a user's code can be a required part of."""
    return {"features": pack_front_end(front_end), **pack_systems(systems)}


def require_loadable(content: Record) -> None:
    """Rebuild the user's classes in what `pack_parts` has just made, as loading would."""
    if names := code_named_in(content):
        with torch.random.fork_rng(devices=[]), blamed("the checkpoint could not be loaded again"):
            unpack_front_end(content["features"], Trust(frozenset(names)))
            unpack_systems(content, "cpu", Trust(frozenset(names)))


def _pack_module(table: Mapping[str, type], module: Any) -> Record:
    kind = type(module).__name__ if type(module) in table.values() else name_of(type(module))
    with blamed(f"{kind} cannot be saved"):
        settings = module.settings()
    units = {"units": asdict(module.units)} if table is MODELS else {}
    state = dict(module.state_dict())
    require_plain({"settings": settings, "state": state}, f"{kind} cannot be saved: its ")
    state = {key: v.cpu() if isinstance(v, torch.Tensor) else v for key, v in state.items()}
    return {"kind": kind, **units, "settings": settings, "state": state}


def _unpack_module(table: Mapping[str, type], record: Record, trust: Trust) -> Any:
    spec = Spec(record["kind"], record["settings"], Trust(given=table).plus(BUILT_IN).plus(trust))
    if table is MODELS:
        spec.require_subclass(AcousticModel, "fuzzyasr.models.AcousticModel")
        module = spec.build(Units.from_record(record["units"]))
        require_matching_units(module)
    else:
        spec.require_subclass(nn.Module, "torch.nn.Module")
        module = spec.build()
    name = next(targets_in(record["settings"]), record["kind"])
    with blamed(f"the saved tensors do not fit {name}"):
        module.load_state_dict(record["state"])
    return module.eval()


def pack_systems(systems: dict[str, System]) -> Record:
    """A model that several systems share is stored once, and they give its place."""
    models: dict[Any, int] = {}
    parts: dict[Any, int] = {}

    def place(part: Any) -> int | None:
        return None if part is None else parts.setdefault(part, len(parts))

    records = {
        name: {
            "model": models.setdefault(system.model, len(models)),
            "g1": pack_operator(system.g1),
            "g2": pack_operator(system.g2),
            "weights": asdict(system.weights),
            "dev_wer": system.dev_wer,
            "segments": {
                "boundary": place(system.segments.boundary),
                "classifier": place(system.segments.classifier),
                "anti_phonemes": {k: place(v) for k, v in system.segments.anti_phonemes.items()},
            },
            "confidence": system.confidence and system.confidence.record(),
            "grader": system.grader and system.grader.record(),
            "origin": system.origin,
            "timing": system.timing
            and vars(system.timing) | {"classifier": place(system.timing.classifier)},
            **_pack_search(system.search),
        }
        for name, system in systems.items()
    }
    return {
        "models": [_pack_module(MODELS, model) for model in models],
        "parts": [_pack_module(PARTS, part) for part in parts],
        "systems": records,
    }


def unpack_systems(
    content: Record, device: str | torch.device, trust: Trust = BUILT_IN
) -> dict[str, System]:
    models = [_unpack_module(MODELS, record, trust).to(device) for record in content["models"]]
    parts: dict[int | None, Any] = {None: None}
    parts.update(enumerate(_unpack_module(PARTS, r, trust).to(device) for r in content["parts"]))

    def system(record: Record) -> System:
        places, weights, timing = record["segments"], record["weights"], record["timing"]
        anti_phonemes = {kind: parts[place] for kind, place in places["anti_phonemes"].items()}
        return System(
            models[record["model"]],
            unpack_operator(record["g1"]).to(device),
            unpack_operator(record["g2"]).to(device),
            (SegmentWeights if "segment_weight" in weights else Weights)(**weights),
            record["dev_wer"],
            SegmentModels(parts[places["boundary"]], parts[places["classifier"]], anti_phonemes),
            _unpack_search(record, trust),
            Confidence.from_record(record.get("confidence")),
            Grader.from_record(record.get("grader")),
            record["origin"],
            timing and Timing(**timing | {"classifier": parts[timing["classifier"]]}),
        )

    return {name: system(record) for name, record in content["systems"].items()}


def _pack_search(search: Any) -> Record:
    """Multi-stack decoding has the key "stacks", and any other search has "search"."""
    if type(search) is StackSearch:
        stacks = {"limits": asdict(search.limits), "segmentation": asdict(search.segmentation)}
        return {"stacks": stacks | {"anti_phoneme": search.anti_phoneme}, "search": None}
    return {"stacks": None, "search": None if search == BeamSearch() else spec_of(search).record()}


def _unpack_search(record: Record, trust: Trust) -> Search:
    if stacks := record["stacks"]:
        segmentation = Segmentation(**stacks["segmentation"])
        return StackSearch(Limits(**stacks["limits"]), segmentation, stacks["anti_phoneme"])
    if not record["search"]:
        return BeamSearch()
    spec = Spec.read(record["search"], trust.plus(BUILT_IN))
    spec.require_subclass(Search, "fuzzyasr.search.Search")
    return spec.build()


def pack_front_end(front_end: Any) -> Record:
    if type(front_end) in FRONT_ENDS.values():
        return {"kind": type(front_end).__name__, **asdict(front_end)}
    return spec_of(front_end).record()


def unpack_front_end(record: Record, trust: Trust = BUILT_IN) -> FrontEnd:
    if TARGET in record:
        spec = Spec.read(record, trust)
        spec.require_subclass(FrontEnd, "fuzzyasr.features.FrontEnd")
        return spec.build()
    settings = dict(record)
    return built_in(FRONT_ENDS, settings.pop("kind", "LogMel"))(**settings)


def pack_passes(passes: Passes | None) -> Record | None:
    if passes is None:
        return None
    return {"confusions": torch.tensor(passes.confusions), **asdict(passes.settings)}


def unpack_passes(record: Record | None) -> Passes | None:
    if record is None:
        return None
    settings = dict(record)
    return Passes(settings.pop("confusions").numpy(), PassSettings(**settings))


def pack_rescorer(rescorer: Rescorer | None) -> Record | None:
    if rescorer is None:
        return None
    network = _pack_module(LANGUAGE_MODELS, rescorer.model)
    return {"network": network, "weight": rescorer.weight, "beam": rescorer.beam}


def unpack_rescorer(record: Record | None) -> Rescorer | None:
    if record is None:
        return None
    network = _unpack_module(LANGUAGE_MODELS, record["network"], BUILT_IN)
    return Rescorer(network, record["weight"], record["beam"])
