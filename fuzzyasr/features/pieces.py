"""A recording of any length as pieces, each with its features, in bounded memory."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from fuzzyasr.data.io.audio import read_audio, read_blocks
from fuzzyasr.data.io.excerpts import Excerpt
from fuzzyasr.data.io.sound_files import require_rate
from fuzzyasr.features.front_ends.base import (
    FRAME_SECONDS,
    FrontEnd,
    recording_mean,
    warn_if_narrow,
)
from fuzzyasr.features.pauses import cut_at_pauses, loudest_stretch, near_steady_sounds
from fuzzyasr.features.voice_activity import has_speech
from fuzzyasr.utils.errors import InputError, require

log = logging.getLogger(__name__)


class Piece(NamedTuple):
    start: float  # seconds
    waveform: Tensor
    rate: int
    features: Tensor  # (frames, size), after mean normalisation

    @property
    def end(self) -> float:
        return round(self.start + len(self.waveform) / self.rate, 6)


def pieces_of(
    audio: str | Path | Tensor,
    rate: int | None,
    front_end: FrontEnd,
    device: torch.device | str = "cpu",
    vad: bool = False,
) -> Iterator[Piece]:
    """`audio` is a file, or mono samples at `rate` Hz.

    With `vad`, a piece in which no speech is detected has no frames, as digital silence has none.
    """
    passed_over = 0.0
    for piece in repeatable_pieces(audio, rate, front_end, device)():
        if vad and len(piece.features) and not has_speech(piece.waveform, piece.rate):
            passed_over += piece.end - piece.start
            piece = piece._replace(features=piece.features[:0])
        yield piece
    if passed_over:
        log.warning(
            "%s: no speech was detected in %.1f s of %.1f s; --no-vad or with_vad(False) "
            "recognises that too",
            *(audio if isinstance(audio, str | Path) else "audio", passed_over, piece.end),
        )


def repeatable_pieces(
    audio: str | Path | Tensor | Excerpt,
    rate: int | None,
    front_end: FrontEnd,
    device: torch.device | str,
) -> Callable[[], Iterator[Piece]]:
    """A way to go through the pieces as often as need be, even those of a pipe."""
    if isinstance(audio, Excerpt):
        context = audio.context_samples() if front_end.log_spectra else None
        return partial(_pieces, audio.blocks, audio.audio.rate, front_end, device, context)
    blocks, rate = _source(audio, rate)
    warn_if_narrow(audio if isinstance(audio, str | Path) else "audio", rate, front_end.sample_rate)
    return partial(_pieces, blocks, rate, front_end, device)


def _pieces(
    blocks: Callable[[], Iterator[Tensor]],
    rate: int,
    front_end: FrontEnd,
    device: torch.device | str,
    context: Tensor | None = None,
) -> Iterator[Piece]:
    pieces = cut_at_pauses(blocks(), rate)
    first, start = list(islice(pieces, 2)), 0
    context = torch.zeros(0) if context is None else context
    if len(first) > 1 and front_end.log_spectra:
        # Spectra are scaled by their own loud frames, which would turn a long pause into speech.
        context = loudest_stretch(cut_at_pauses(blocks(), rate), rate)
    for waveform in chain(first, pieces):
        features = front_end.computed_on(device, torch.cat([waveform, context]), rate)
        frames = int(len(waveform) / rate / FRAME_SECONDS) if len(context) else len(features)
        counts = torch.ones(len(features), dtype=torch.bool)
        if len(first) > 1 and len(context):  # music must not shift the mean of the speech beside it
            music = near_steady_sounds(waveform, context, rate)[: min(frames, len(features))]
            counts[: len(music)] = ~music
        mean = None if counts.all() else recording_mean(features[counts.to(features.device)])
        yield Piece(start / rate, waveform, rate, front_end.centred(features, mean)[:frames])
        start += len(waveform)


def _source(
    audio: str | Path | Tensor, rate: int | None
) -> tuple[Callable[[], Iterator[Tensor]], int]:
    """A way to go through the samples, as often as need be; and their rate."""
    if not isinstance(audio, str | Path):
        waveform = torch.as_tensor(audio).float().cpu()
        require(waveform.ndim == 1, f"audio must be mono samples, not {tuple(waveform.shape)}")
        require(bool(waveform.isfinite().all()), "audio: some samples are NaN or infinite")
    elif Path(audio).is_file():
        return lambda: (block for block, _ in read_blocks(audio)), next(read_blocks(audio))[1]
    else:  # a pipe can be read only once
        waveform, rate = read_audio(audio)
    if rate is None or rate <= 0:
        raise InputError("audio: give the rate of the samples, in Hz")
    require_rate("audio", rate)
    return lambda: iter([waveform.contiguous()]), rate
