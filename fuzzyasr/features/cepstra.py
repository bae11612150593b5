"""MFCCs with their deltas, which suit diagonal Gaussians."""

import math

import torch
from torch import Tensor


def mfcc(
    spectra: Tensor,  # (batch, frames, bands), log-mel
    lengths: Tensor,  # (batch,)
    cepstra: int = 13,
    differences: int = 2,
    reach: int = 2,
) -> Tensor:  # (batch, frames, cepstra * (1 + differences))
    bands = spectra.shape[-1]
    middles = torch.arange(bands, device=spectra.device) + 0.5
    orders = torch.arange(cepstra, device=spectra.device)
    cosines = torch.cos(math.pi / bands * middles[:, None] * orders) * math.sqrt(2 / bands)
    streams = [spectra @ cosines]
    for _ in range(differences):
        streams.append(delta(streams[-1], lengths, reach))
    return torch.cat(streams, dim=-1)


def delta(features: Tensor, lengths: Tensor, reach: int = 2) -> Tensor:
    """Regression slope over `reach` frames on each side. An utterance's edge frames repeat."""
    batch, frames, _ = features.shape
    rows = torch.arange(batch, device=features.device)[:, None]
    times = torch.arange(frames, device=features.device)

    def shifted(by: int) -> Tensor:
        return features[rows, torch.minimum(times + by, lengths[:, None] - 1).clamp_min(0)]

    steps = range(1, reach + 1)
    slopes = torch.stack([step * (shifted(step) - shifted(-step)) for step in steps])
    return slopes.sum(0) / (2 * sum(step**2 for step in steps))
