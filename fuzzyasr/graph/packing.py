"""The lexicon and the language model as a few flat tensors, which load at once at any size."""

import gc
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import Record

_TRIE = ("starts", "key", "values", "suffix")


def _sizes(parts: Iterable[Sequence[Any]]) -> Tensor:
    return _narrow(np.fromiter(map(len, parts), np.int32))


def _narrow(numbers: Array) -> Tensor:
    return torch.from_numpy(numbers.astype(np.uint8) if numbers.max(initial=0) < 256 else numbers)


def _cut(whole: Any, sizes: Tensor) -> list[Any]:
    ends = list(accumulate(sizes.tolist(), initial=0))
    require(ends[-1] == len(whole), "the checkpoint is damaged (its words do not add up)")
    return [whole[start:end] for start, end in pairwise(ends)]


def _pack_words(words: Sequence[str]) -> Record:
    return {"text": "".join(words), "letters": _sizes(words)}


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Many new lists would make Python search all of torch's objects for cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def pack_lexicon(lexicon: Lexicon) -> Record:
    variants = list(chain.from_iterable(lexicon.values()))
    number = {phone: n for n, phone in enumerate(dict.fromkeys(chain.from_iterable(variants)))}
    phones = np.fromiter(map(number.__getitem__, chain.from_iterable(variants)), np.int32)
    return _pack_words(list(lexicon)) | {
        "variants": _sizes(lexicon.values()),
        "lengths": _sizes(variants),
        "phone_names": list(number),
        "phones": _narrow(phones),
    }


@_without_collecting()
def unpack_lexicon(record: Record) -> Lexicon:
    phones = tuple(map(record["phone_names"].__getitem__, record["phones"].tolist()))
    variants = _cut(_cut(phones, record["lengths"]), record["variants"])
    return dict(zip(_cut(record["text"], record["letters"]), variants, strict=True))


def pack_language_model(model: NGramModel) -> Record:
    return _pack_words(model.words) | {name: torch.tensor(getattr(model, name)) for name in _TRIE}


def unpack_language_model(record: Record) -> NGramModel:
    """Compiled code follows the trie's links unchecked, so each must lead to an earlier node."""
    if "orders" in record:  # as before format 4
        orders = [(part["grams"].int().numpy(), part["log10"].numpy()) for part in record["orders"]]
        return NGramModel.of_orders(record["words"], orders)
    model = NGramModel(_cut(record["text"], record["letters"]), *(record[k].numpy() for k in _TRIE))
    size = len(model.words)
    require(
        model.starts[:3].tolist() == [0, 1, 1 + size]
        and model.starts[-1] == len(model.key)
        and model.values.shape == (len(model.key), 2)
        and (model.key[0], model.suffix[0]) == (-1, 0)
        and len(model.suffix) == len(model.key)
        and _leads_back(model.key, model.suffix, size),
        "the checkpoint is damaged (its language model is not a trie)",
    )
    return model


@compiled()
def _leads_back(key: Array, suffix: Array, size: int) -> bool:
    for node in range(1, len(key)):
        if not (key[node - 1] < key[node] < node * size and 0 <= suffix[node] < node):
            return False
    return True
