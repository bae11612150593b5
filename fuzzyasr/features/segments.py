"""One vector for a stretch of frames, whatever its length. The choice is the project's own."""

from typing import NamedTuple

import torch
from torch import Tensor

_EDGE_FRAMES = 2


class Segments(NamedTuple):
    """Frames are counted through a batch whose utterances lie end to end."""

    start: Tensor
    end: Tensor  # the first frame after it


def feature_count(dimensions: int) -> int:
    return 5 * dimensions + 1


class SegmentFeatures:
    """Means over a segment's thirds, the change across each of its edges, and its log duration.

    Prefix sums make the work the same for any duration.

    >>> pool = SegmentFeatures(torch.arange(8.0)[:, None], torch.tensor([8]))
    >>> pool(Segments(torch.tensor([2]), torch.tensor([8])))[0, :5]
    tensor([2.5000, 4.5000, 6.5000, 2.0000, 0.5000])
    """

    def __init__(self, frames: Tensor, lengths: Tensor) -> None:
        # Summed in float64, since a late segment is a small difference of two large sums.
        sums = torch.nn.functional.pad(frames.double().cumsum(0), (0, 0, 1, 0))
        self._high = sums.float()
        self._low = (sums - self._high).float()
        before, after = (
            frames[around(lengths, len(frames), side)].mean(1)
            for side in (range(-_EDGE_FRAMES, 0), range(_EDGE_FRAMES))
        )
        self._entering = after - before
        later = frames[around(lengths, len(frames), range(1, _EDGE_FRAMES + 1))].mean(1)
        earlier = frames[around(lengths, len(frames), range(1 - _EDGE_FRAMES, 1))].mean(1)
        self._leaving = later - earlier

    def __call__(self, segments: Segments) -> Tensor:
        """(segments, `feature_count`). In a segment under three frames, thirds share frames."""
        start, end = segments
        duration, thirds = (end - start)[:, None], torch.arange(3, device=start.device)
        first = start[:, None] + duration * thirds // 3
        last = (start[:, None] + duration * (thirds + 1) // 3).maximum(first + 1)
        rows = torch.nn.functional.embedding
        sums = rows(last, self._high).sub_(rows(first, self._high))
        sums += rows(last, self._low).sub_(rows(first, self._low))
        means = sums.div_((last - first)[..., None]).flatten(1)
        edges = rows(start, self._entering), rows(end - 1, self._leaving)
        return torch.cat([means, *edges, (duration / 10).log()], 1)


def around(lengths: Tensor, frames: int, steps: range) -> Tensor:
    """(frames, steps): each frame's neighbours. An utterance's edge frames repeat beyond it."""
    ends = lengths.cumsum(0)
    utterance = torch.repeat_interleave(lengths, output_size=frames)
    places = torch.arange(frames, device=lengths.device)[:, None]
    places = places + torch.arange(steps.start, steps.stop, device=lengths.device)
    return places.clamp((ends - lengths)[utterance, None], ends[utterance, None] - 1)
