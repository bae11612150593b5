"""Cuts a long recording at its pauses, so that memory for recognition does not grow with it."""

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, pairwise
from pathlib import Path

import torch
from torch import Tensor

from fuzzyasr.data.io.audio import ChannelPart, Part, read_blocks
from fuzzyasr.data.io.sound_files import opened

_PAUSE_FRAMES = 21
_LONGEST_FRAMES = 3000
_TRAINING_FRAMES = 2000
_CONTEXT_FRAMES = 500
_BLOCK_FRAMES = 250
# Speech has syllables and stops, so its loud and quiet frames differ more than those of music or
# noise do. Below the first range a sound is steady, and above the second it is clear speech.
_STEADY_DB, _CLEAR_DB = 16.0, 22.0
_FAINT_DB = 20.0  # below the loudest speech; such sounds hardly shift its mean


def cut_at_pauses(
    blocks: Iterable[Tensor], rate: int, longest: int = _LONGEST_FRAMES
) -> Iterator[Tensor]:
    """Pieces of at most `longest` frames of 10 ms, cut at the quietest place in their second half.

    At most a piece and a quarter, and one block, are held at a time.
    """
    hop, buffer = max(rate // 100, 1), torch.zeros(0)
    for block in blocks:
        buffer = torch.cat([buffer, block]) if len(buffer) else block
        while len(buffer) > (longest + longest // 4) * hop:
            cut = _quietest(buffer, hop, longest // 2, longest)
            yield buffer[:cut]
            buffer = buffer[cut:]
    if len(buffer) > longest * hop:
        cut = _quietest(buffer, hop, longest // 2, len(buffer) // hop - longest // 4)
        yield buffer[:cut]
        buffer = buffer[cut:]
    yield buffer


def in_short_parts(path: Path, part: Part | None) -> list[Part | None]:
    """The part as it is, or else cut at its pauses into parts that a network can train on."""
    with opened(path) as sound:
        rate, seconds = sound.samplerate, sound.frames / sound.samplerate
    start, end = (part or (0.0, None))[:2]
    if (end or seconds) - start <= _TRAINING_FRAMES / 100:
        return [part]
    pieces = cut_at_pauses((block for block, _ in read_blocks(path, part)), rate, _TRAINING_FRAMES)
    edges = [start + samples / rate for samples in accumulate(map(len, pieces), initial=0)]
    channel = part and part.channel
    return [
        Part(*span) if channel is None else ChannelPart(*span, channel) for span in pairwise(edges)
    ]


def _energies(waveform: Tensor, hop: int) -> Tensor:
    """Of each frame's differences, so that hum and an offset do not count."""
    frames = waveform[: len(waveform) // hop * hop].view(-1, hop).double()
    return frames.diff().square().sum(1)


def _quietest(waveform: Tensor, hop: int, earliest: int, latest: int) -> int:
    levels = _energies(waveform[: (latest + _PAUSE_FRAMES) * hop], hop).clamp_min(1e-300).log()
    smooth = torch.nn.functional.avg_pool1d(
        levels[None], _PAUSE_FRAMES, 1, _PAUSE_FRAMES // 2, count_include_pad=False
    )[0]
    return (earliest + int(smooth[earliest:latest].argmin())) * hop


def _levels(waveform: Tensor, hop: int) -> tuple[float, float]:
    """In dB: that of the loud frames, and how far the quiet ones are below it."""
    frames = waveform[: len(waveform) // hop * hop].view(-1, hop)
    levels = (
        10 * (frames - frames.mean(1, keepdim=True)).double().square().sum(1).add(1e-30).log10()
    )
    quiet, loud = levels.quantile(levels.new_tensor([0.1, 0.9])).tolist()
    return loud, loud - quiet


def loudest_stretch(pieces: Iterable[Tensor], rate: int) -> Tensor:
    """Return the loudest few seconds, which set the level for a piece that has no speech.

    A steady sound, such as music, is taken only if all else is faint beside it.
    """
    size = _CONTEXT_FRAMES * (hop := max(rate // 100, 1))

    stretches = (
        stretch for piece in pieces for stretch in piece.split(size) if len(stretch) >= hop
    )
    edge = [(torch.zeros(0), -math.inf, math.inf)]
    measured = chain(edge, ((stretch, *_levels(stretch, hop)) for stretch in stretches), edge)
    loudest, most = torch.zeros(0), -1.0
    for (before, (stretch, loud, spread)), (_, after) in pairwise(pairwise(measured)):
        # A stretch in which music starts or ends is not steady itself.
        is_steady = spread < _STEADY_DB or any(
            level > loud - _STEADY_DB / 2 and dip < _STEADY_DB for _, level, dip in (before, after)
        )
        energy = _energies(stretch, hop).quantile(0.9).item() / 10 ** (is_steady * _FAINT_DB / 10)
        if energy > most:
            loudest, most = stretch.clone(), energy
    return loudest


def near_steady_sounds(waveform: Tensor, speech: Tensor, rate: int) -> Tensor:
    """(frames,): those in or beside music or noise that is about as loud as some clear `speech`."""
    size = _BLOCK_FRAMES * (hop := max(rate // 100, 1))
    loud, spread = _levels(speech, hop)
    if spread < _CLEAR_DB or len(waveform) < size:
        return torch.zeros(len(waveform) // hop, dtype=torch.bool)
    blocks = (_levels(waveform[-size:] if len(b) < size else b, hop) for b in waveform.split(size))
    steady = torch.tensor([level > loud - _FAINT_DB and dip < _STEADY_DB for level, dip in blocks])
    near = torch.nn.functional.max_pool1d(steady[None].float(), 3, 1, 1)[0].bool()
    return near.repeat_interleave(_BLOCK_FRAMES)[: len(waveform) // hop]
