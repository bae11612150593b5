"""Clips of recorded noise."""

import math
from pathlib import Path

from fuzzyasr.data.io.audio import Part, read_audio, read_blocks, resample
from fuzzyasr.features.waveform.mixing import CLIP_SECONDS, unit_power
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require


def audible_parts(path: Path) -> list[Part]:
    """Read the whole file, a block at a time, and cut what is not silent into clips."""
    clips, start = [], 0
    for block, rate in read_blocks(path):
        for clip in block.tensor_split(math.ceil(len(block) / rate / CLIP_SECONDS) or 1):
            if len(clip) and clip.min() < clip.max():
                clips.append((len(clip), Part(start / rate, (start + len(clip)) / rate)))
            start += len(clip)
    require(bool(clips), f"{path}: the noise is silent")
    longest = max(length for length, _ in clips)
    return [part for length, part in clips if length > longest / 10]  # a looped scrap would buzz


def read_clip(path: Path, part: Part | None, rate: int) -> Array:
    """At `rate` Hz and unit power."""
    return unit_power(resample(*read_audio(path, part), rate).numpy())
