"""Batch sizes that follow a device's memory.

A batch of EM or of decoding takes about 40% of the device's free memory, and at most 500,000
frames. Its size changes only the rounding.

The bytes for B utterances with F frames in all, which in the losses include the padding:

- forward-backward, on N nodes and A arcs: 24 F N, and about 40 F (N + A) for the posteriors
- Viterbi: 20 F N
- path sums, on N nodes, with U units of up to D frames: 32 F N + 28 F U D
- lattice-free denominator, on S states and O outputs: 16 F S + 8 F O
- lattice-free segment sums, which also give the numerator: 104 F S + 8 F O, or 24 F O more for the
  numerator
- beam search, with a buffer of H hypotheses: 304 B H + F H / 8

H starts at eight times `search.max_active`, rounded up to a power of two from 1,024 to 32,768. The
lexicon tree and the language model stay on the device too, at 16 bytes an n-gram and 24 a history.
"""

import torch

from fuzzyasr.utils import processes

_SHARE = 0.4  # of the free memory. The rest is for what an estimate of the bytes leaves out.
_MOST_FRAMES = 500_000  # enough to fill any GPU, and few enough for the host to hold


def free_bytes(device: torch.device) -> int | None:
    """With what torch keeps for reuse. None for a device whose memory is not known."""
    if device.type != "cuda":
        return None
    idle = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + idle


def frames_that_fit(device: torch.device, bytes_a_frame: float, otherwise: int) -> int:
    """The frames of a batch on a GPU. All processes must call it, and get the same answer."""
    if (free := free_bytes(device)) is None:
        return otherwise
    return max(1, min(int(_SHARE * min(processes.gathered(free)) / bytes_a_frame), _MOST_FRAMES))
