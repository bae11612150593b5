"""Groups utterances into batches, and pads them."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def make_batches(
    frames: Sequence[int],
    indices: Sequence[int],
    batch_frames: int,
    random: np.random.Generator | None = None,
    bucketed: bool = True,
) -> list[list[int]]:
    """Group `indices` into batches of about `batch_frames` frames, shuffled by `random`.

    Bucketed batches hold utterances of like length, which saves padding.

    >>> make_batches([50, 10, 40, 10], range(4), batch_frames=60)
    [[1, 3, 2], [0]]
    """
    sizes = np.array([frames[index] for index in indices], dtype=float)
    keys = sizes if bucketed else np.ones_like(sizes)
    if random:
        keys = keys * random.uniform(0.9, 1.1, len(keys))
    order = keys.argsort(kind="stable")
    # Equal shares, so that no batch is a small remainder.
    count = max(1, int(np.ceil(sizes.sum() / batch_frames)))
    middles = sizes[order].cumsum() - sizes[order] / 2
    shares = (middles * count / max(sizes.sum(), 1)).astype(int).clip(max=count - 1)
    groups = np.split(np.asarray(indices, dtype=int)[order], np.flatnonzero(np.diff(shares)) + 1)
    batches = [group.tolist() for group in groups if len(group)]
    if random:
        random.shuffle(batches)
    return batches


def padded(features: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """One (batch, frames, ...) tensor, and the lengths."""
    lengths = torch.tensor(list(map(len, features)))
    return torch.nn.utils.rnn.pad_sequence(list(features), batch_first=True), lengths
