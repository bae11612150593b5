"""Batch sizes that follow a device's memory."""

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
