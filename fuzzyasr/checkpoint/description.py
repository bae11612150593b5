"""What a checkpoint holds, read from its records alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import Tensor

from fuzzyasr.checkpoint.files import read
from fuzzyasr.checkpoint.records import code_named_in
from fuzzyasr.graph.units import Units
from fuzzyasr.knowledge.records import code_names
from fuzzyasr.search.operators.records import unpack_operator
from fuzzyasr.utils.errors import listing
from fuzzyasr.utils.specs import Record
from fuzzyasr.utils.tensor_files import as_damage
from fuzzyasr.utils.trust import TARGET, how_to_trust, targets_in

_SPELLING = "spelt, by a {order}-gram of letters and a penalty of {penalty:g}"


def describe(path: str | Path) -> Record:
    content = read(path)
    with as_damage(path):
        knowledge = content["knowledge"]
        named = (
            [r for kind in knowledge["code"].values() for r in kind.values()] if knowledge else []
        )
        return {
            "format": content["version"],
            "data": _call(content["data"], "name"),
            "features": _call(content["features"], "kind"),
            "words": len(content["lexicon"]),
            "hotwords": [" ".join(words) for words, _ in content["hotwords"]],
            "ngrams": content["language_model"]["starts"].diff()[1:].tolist(),
            "spelling": content["spelling"],
            "g2p": content["g2p"] is not None,
            "rnnlm": content.get("rnnlm") and _rnnlm(content["rnnlm"]),
            "models": [_model(record) for record in content["models"]],
            "default_system": content["chosen"],
            "systems": {name: _system(record) for name, record in content["systems"].items()},
            "segment_models": [record["kind"] for record in content["parts"]],
            "phone_groups": content["passes"] is not None,
            "sources": list(knowledge["sources"]) if knowledge else [],
            "rules": list(knowledge["top_down"]["reliabilities"]) if knowledge else [],
            "trust": code_named_in(content),
            "optional_trust": [
                *targets_in(content["data"]),
                *(n for r in named for n in code_names(r)),
            ],
        }


def as_text(facts: Mapping[str, Any]) -> str:
    grams = ", ".join(f"{count:,} {n}-grams" for n, count in enumerate(facts["ngrams"], 1))
    rows = [
        ("format", facts["format"]),
        ("trained on", facts["data"]),
        ("features", facts["features"]),
        ("vocabulary", f"{facts['words']:,} words"),
        ("hot words", listing(facts["hotwords"])),
        ("language model", grams),
        ("unknown words", facts["spelling"] and _SPELLING.format(**facts["spelling"])),
        ("G2P model", "stored" * facts["g2p"]),
        ("RNNLM", facts["rnnlm"] and "{words:,} words, weight {weight:g}".format(**facts["rnnlm"])),
    ]
    for place, model in enumerate(facts["models"]):
        sizes = "{phones} phones, {units} units, {outputs} outputs, {values:,} values".format(
            **model
        )
        rows += [(f"model {place}", f"{model['kind']}: {sizes}"), ("  encoder", model["encoder"])]
    for name, system in facts["systems"].items():
        wer = "not tuned" if system["dev_wer"] is None else f"dev WER {system['dev_wer']:.2f}%"
        default = ", the default" * (name == facts["default_system"])
        parts = "model {model}, g1 {g1}, g2 {g2}, search {search}".format(**system)
        parts += ", calibrated confidences" * system["confidence"]
        parts += ", a pronunciation grader" * system["grader"]
        parts += ", boundaries between frames" * system["timing"]
        weights = ", ".join(
            f"{key} {round(value, 9) + 0:.3g}" for key, value in system["weights"].items()
        )
        rows += [("system", f"{name}: {wer}{default}"), ("", parts), ("", weights)]
    rows += [
        ("segment models", ", ".join(facts["segment_models"])),
        ("phone groups", "yes" * facts["phone_groups"]),
        ("sources", ", ".join(facts["sources"])),
        ("rules", ", ".join(facts["rules"])),
        ("to load it", facts["trust"] and how_to_trust(facts["trust"])),
        ("also names", ", ".join(facts["optional_trust"])),
    ]
    lines = (f"{label:<16}{value}" for label, value in rows if value)
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _call(record: Mapping[str, Any], name_key: str = TARGET) -> str:
    shown = {k: v for k, v in record.items() if k not in (TARGET, name_key) and v is not None}
    arguments = ", ".join(f"{key}={value}" for key, value in shown.items() if len(str(value)) < 120)
    return f"{record.get(TARGET) or record.get(name_key, '')}({arguments})" if record else ""


def _rnnlm(record: Record) -> Record:
    return {"words": len(record["network"]["settings"]["words"]), "weight": record["weight"]}


def _model(record: Record) -> Record:
    units, encoder = Units(**record["units"]), record["settings"].get("encoder")
    return {
        "kind": record["kind"],
        "encoder": _call(encoder) if isinstance(encoder, Mapping) else None,
        "phones": len(units.phones),
        "units": len(units),
        "outputs": units.output_count,
        "values": sum(v.numel() for v in record["state"].values() if isinstance(v, Tensor)),
    }


def _system(record: Record) -> Record:
    search = (
        _call(record["search"])
        if record["search"]
        else "multi_stack"
        if record["stacks"]
        else "beam"
    )
    operators = {slot: repr(unpack_operator(record[slot])) for slot in ("g1", "g2")}
    return (
        {key: record[key] for key in ("model", "dev_wer", "weights")}
        | operators
        | {"search": search}
        | {key: bool(record.get(key)) for key in ("confidence", "grader", "timing")}
    )
