"""The checkpoint file: only tensors and plain values, so that loading runs no code from it.

Classes are named by keys of the tables here, never by import path. docs/checkpoints.md has the
layout.
"""

import pickle
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from fuzzyasr import fuzzy
from fuzzyasr.data.ngram import NGramModel
from fuzzyasr.data.text import describe
from fuzzyasr.errors import InputError, require
from fuzzyasr.files import atomic
from fuzzyasr.fuzzy import Operator
from fuzzyasr.graph.units import Units
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.hmm_scorers import PhoneScorer, WordScorer
from fuzzyasr.models.phoneme import PhonemeClassifier
from fuzzyasr.search.tabulated import Tabulated

FORMAT, VERSION = "fuzzyasr", 1

Record = dict[str, Any]

_MODELS = {kind.__name__: kind for kind in (PhoneScorer, WordScorer, PhonemeClassifier)}
_OPERATORS = {
    name: kind
    for name in fuzzy.__all__
    if isinstance(kind := getattr(fuzzy, name), type) and issubclass(kind, Operator)
} | {"Tabulated": Tabulated}


def write(path: Path, content: Record) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        torch.save({"format": FORMAT, "version": VERSION, **content}, file)


def read(path: str | Path) -> Record:
    try:
        with Path(path).open("rb") as file:
            require(file.read(2) == b"PK", f"{path}: not a fuzzyasr checkpoint")
            with zipfile.ZipFile(file) as archive:
                require(archive.testzip() is None, f"{path}: the checkpoint is damaged")
            file.seek(0)
            content = torch.load(file, map_location="cpu", weights_only=True)
    except OSError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    except zipfile.BadZipFile:
        raise InputError(f"{path}: the checkpoint is cut short") from None
    except pickle.UnpicklingError:
        raise InputError(
            f"{path}: refused: it names classes or functions, which our checkpoints never do"
        ) from None
    except RuntimeError:  # a zip file that torch did not write
        content = None
    require(
        isinstance(content, dict) and content.get("format") == FORMAT,
        f"{path}: not a fuzzyasr checkpoint",
    )
    require(
        isinstance(content.get("version"), int) and content["version"] <= VERSION,
        f"{path}: format {content.get('version')} is newer than this release's {VERSION}; "
        "upgrade fuzzyasr",
    )
    return content


def _known(table: dict[str, Any], name: str) -> Any:
    require(name in table, f'refused: it names "{name}", which is not a part of this release')
    return table[name]


def pack_operator(operator: Operator) -> Record:
    if type(operator) not in _OPERATORS.values():
        operator = Tabulated.of(operator)
    return {"kind": type(operator).__name__, "settings": operator.settings()}


def unpack_operator(record: Record) -> Operator:
    return _known(_OPERATORS, record["kind"])(**record["settings"])


def pack_model(model: AcousticModel) -> Record:
    return {
        "kind": type(model).__name__,
        "units": asdict(model.units),
        "settings": model.settings(),
        "state": {name: value.cpu() for name, value in model.state_dict().items()},
    }


def unpack_model(record: Record) -> AcousticModel:
    model = _known(_MODELS, record["kind"])(Units(**record["units"]), **record["settings"])
    model.load_state_dict(record["state"])
    return model.eval()


def pack_language_model(model: NGramModel) -> Record:
    index = {word: place for place, word in enumerate(model.words)}
    orders = []
    for order in range(1, model.order + 1):
        grams = [gram for gram in model.entries if len(gram) == order]
        ids = torch.tensor([[index[word] for word in gram] for gram in grams], dtype=torch.int32)
        values = torch.tensor([model.entries[gram] for gram in grams], dtype=torch.float64)
        orders.append({"grams": ids, "log10": values})
    return {"words": model.words, "orders": orders}


def unpack_language_model(record: Record) -> NGramModel:
    return NGramModel(
        {
            tuple(record["words"][place] for place in gram): (log10, backoff)
            for order in record["orders"]
            for gram, (log10, backoff) in zip(
                order["grams"].tolist(), order["log10"].tolist(), strict=True
            )
        }
    )
