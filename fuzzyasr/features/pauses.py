"""Cuts a long recording at its pauses, so that memory for recognition does not grow with it."""

import torch
from torch import Tensor

_PAUSE_FRAMES = 21


def cut_at_pauses(spectra: Tensor, longest: int = 3000) -> list[slice]:
    """Pieces of at most `longest` frames, each cut at the quietest place in its second half."""
    if len(spectra) <= longest:
        return [slice(0, len(spectra))]
    loudness = torch.nn.functional.avg_pool1d(
        spectra.logsumexp(-1)[None], _PAUSE_FRAMES, 1, _PAUSE_FRAMES // 2, count_include_pad=False
    )[0]
    pieces, start = [], 0
    while len(spectra) - start > longest:
        earliest = start + longest // 2
        latest = min(start + longest, len(spectra) - longest // 4)
        cut = earliest + int(loudness[earliest:latest].argmin())
        pieces.append(slice(start, cut))
        start = cut
    return [*pieces, slice(start, len(spectra))]
