"""A language model's record in a third of its bytes, as checkpoints have it from format 5 on.

A node's key is left out. Its last word is that of its suffix, and the histories, which never fall
from one node to the next, take a bit for each node and one for each step up.
"""

import numpy as np
import torch

from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import Record

_MOST_EXACT = 500_000  # nodes. A larger model's values become float32, with about seven digits.


def compacted(record: Record) -> Record:
    """Of what `pack_language_model` gives."""
    rest = {name: part for name, part in record.items() if name not in ("key", "values")}
    history, values = record["key"].numpy()[1:] // len(record["letters"]), record["values"]
    bits = np.zeros(len(history) + history[-1], bool)
    bits[history + np.arange(len(history))] = True
    values = values.float() if len(values) > _MOST_EXACT else values
    with_backoff = 1 + int(np.flatnonzero(values[:, 1].numpy()).max(initial=0))
    return rest | {
        "histories": torch.from_numpy(np.packbits(bits)),
        "log10": values[:, 0].clone(),
        "backoff": values[:with_backoff, 1].clone(),
    }


def expanded(record: Record) -> Record:
    """The inverse of `compacted`. `unpack_language_model` checks the result."""
    rest = {k: part for k, part in record.items() if k not in ("histories", "log10", "backoff")}
    suffix, backoff = record["suffix"].numpy(), record["backoff"].numpy()
    key, values = np.empty(len(suffix), np.int64), np.zeros((len(suffix), 2))
    require(
        len(suffix) == len(record["log10"]) > 0
        and _fill_keys(record["histories"].numpy(), suffix, len(record["letters"]), key),
        "the checkpoint is damaged (its n-grams do not add up)",
    )
    values[:, 0], values[: len(backoff), 1] = record["log10"].numpy(), backoff
    return rest | {"key": torch.from_numpy(key), "values": torch.from_numpy(values)}


@compiled()
def _fill_keys(histories: Array, suffix: Array, size: int, key: Array) -> bool:
    """False if they do not fit. It makes no other array, as new memory costs more than the work."""
    key[0], node = -1, 1
    for place in range(8 * len(histories)):
        if histories[place >> 3] & (128 >> (place & 7)):
            if node == len(key) or not 0 <= suffix[node] < node:
                return False
            word = node - 1 if node <= size else key[suffix[node]] % size
            key[node], node = (place - node + 1) * size + word, node + 1
    return node == len(key)
