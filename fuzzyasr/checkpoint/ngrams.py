"""A language model's record in a third of its bytes, as checkpoints have it from format 5 on.

A node's key is left out. Its last word is that of its suffix, and the histories, which never fall
from one node to the next, take a bit for each node and one for each step up.
"""

from itertools import pairwise

import numpy as np
import torch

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
    size, suffix, starts = (
        len(record["letters"]),
        record["suffix"].numpy(),
        record["starts"].tolist(),
    )
    history = np.flatnonzero(np.unpackbits(record["histories"].numpy()).view(bool))
    require(
        1 + len(history) == len(suffix) == len(record["log10"]),
        "the checkpoint is damaged (its n-grams do not add up)",
    )
    word = np.arange(-1, len(history), dtype=np.int32)  # which is right for the unigrams
    history -= word[1:]
    for start, end in pairwise(starts[2:]):
        word[start:end] = word[suffix[start:end]]
    key, values = np.zeros(len(word), np.int64), np.zeros((len(word), 2))
    np.multiply(history, size, out=key[1:])
    key += word
    values[:, 0], values[: len(record["backoff"]), 1] = (
        record["log10"].numpy(),
        record["backoff"].numpy(),
    )
    return rest | {"key": torch.from_numpy(key), "values": torch.from_numpy(values)}
