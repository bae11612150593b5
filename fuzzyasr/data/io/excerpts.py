"""Many parts of one recording, which is decoded only once."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.data.io.audio import ChannelPart, read_blocks
from fuzzyasr.data.io.sound_files import BLOCK
from fuzzyasr.utils.files import keeping_temporarily

Span = tuple[float, float]  # seconds


class DecodedAudio:
    """A recording's mono samples, in a temporary file until `close`."""

    def __init__(self, path: str | Path, channel: int | None = None) -> None:
        part = None if channel is None else ChannelPart(0.0, None, channel)
        with keeping_temporarily(f"the samples of {path}"), ExitStack() as until_decoded:
            self._file = until_decoded.enter_context(tempfile.TemporaryFile())
            for block, self.rate in read_blocks(path, part):
                self._file.write(block.numpy().tobytes())
            self._file.flush()
            until_decoded.pop_all()
        self.length = self._file.tell() // 4

    @property
    def seconds(self) -> float:
        return self.length / self.rate

    def blocks(self, span: Span) -> Iterator[Tensor]:
        first, last = (min(round(time * self.rate), self.length) for time in span)
        for start in range(first, last, BLOCK):
            self._file.seek(4 * start)
            content = bytearray(self._file.read(4 * min(BLOCK, last - start)))
            yield torch.from_numpy(np.frombuffer(content, np.float32))

    def close(self) -> None:
        self._file.close()


class Excerpt(NamedTuple):
    """A part of a recording. Its features are normalised together with those of `context`."""

    audio: DecodedAudio
    span: Span
    context: Sequence[Span] = ()

    def blocks(self) -> Iterator[Tensor]:
        return self.audio.blocks(self.span)

    def context_samples(self) -> Tensor:
        blocks = (block for span in self.context for block in self.audio.blocks(span))
        return torch.cat([torch.zeros(0), *blocks])
