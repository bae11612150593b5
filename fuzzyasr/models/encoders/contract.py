"""Runs any encoder on utterances laid end to end, and holds it to its contract."""

import copy
import logging
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.utils.backend import frame_mask
from fuzzyasr.utils.errors import InputError, blamed, require
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.trust import name_of

log = logging.getLogger(__name__)


def build_encoder(spec: Spec, input_size: int, log_spectra: bool) -> nn.Module:
    """A new encoder for frames of `input_size` values."""
    encoder = spec.changed(input_size=input_size).offering(log_spectra=log_spectra).build()
    require(isinstance(encoder, nn.Module), f"{spec.target}: an encoder must be a torch.nn.Module")
    return encoder


def output_size(encoder: nn.Module) -> int:
    size, stride = getattr(encoder, "output_size", None), getattr(encoder, "stride", 1)
    with blamed(name_of(type(encoder))):
        require(
            isinstance(size, int) and size > 0,
            "an encoder needs `output_size`, the number of values that it gives for a frame",
        )
        require(
            isinstance(stride, int) and stride > 0,
            f"`stride` must be the whole number of frames in a step, not {stride!r}",
        )
    return int(size or 0)


def encode(encoder: Any, frames: Tensor, lengths: Tensor) -> Tensor:
    """Map (frames, input_size) to (frames, output_size), for utterances laid end to end.

    The encoder never sees an empty utterance. Each of its steps is repeated `stride` times.
    """
    with blamed(name_of(type(encoder))):
        if hasattr(encoder, "forward_packed"):
            return encoder.forward_packed(frames, lengths)
        if not len(lengths := lengths[lengths > 0]):
            return frames.new_zeros(0, encoder.output_size)
        stride, longest = getattr(encoder, "stride", 1), int(lengths.max())
        real = frame_mask(lengths, longest)
        features = frames.new_zeros(*real.shape, frames.shape[1]).index_put((real,), frames)
        states = encoder(features, lengths)
        _require_shape(states, len(lengths), longest, encoder.output_size, stride)
        utterance, frame = real.nonzero(as_tuple=True)
        return states[utterance, (frame // stride).clamp_max(states.shape[1] - 1)]


def encode_steps(encoder: Any, features: Tensor, lengths: Tensor, stride: int) -> Tensor:
    """Map (batch, frames, input_size) to one state for every `stride` frames: the middle one's."""
    own_stride, steps = getattr(encoder, "stride", 1), -(-features.shape[1] // stride)
    if hasattr(encoder, "forward_packed"):
        real, own_stride = frame_mask(lengths, features.shape[1]), 1
        packed = encode(encoder, features[real], lengths)
        states = packed.new_zeros(*real.shape, packed.shape[1]).index_put((real,), packed)
    else:
        with blamed(name_of(type(encoder))):
            states = encoder(features, lengths)
            _require_shape(states, len(lengths), features.shape[1], encoder.output_size, own_stride)
    if own_stride == stride and states.shape[1] == steps:
        return states
    middles = torch.arange(steps, device=lengths.device) * stride + stride // 2
    chosen = (middles.minimum(lengths[:, None] - 1) // own_stride).clamp_max(states.shape[1] - 1)
    return states[torch.arange(len(lengths), device=lengths.device)[:, None], chosen]


def _require_shape(states: Any, batch: int, frames: int, size: int, stride: int) -> None:
    """With a stride, unpadded convolutions may lose a step or two at the end."""
    steps, slack = -(-frames // stride), 2 * (stride > 1)
    got = tuple(states.shape) if isinstance(states, Tensor) else f"a {type(states).__name__}"
    fits = isinstance(states, Tensor) and states.ndim == 3 and states.shape[::2] == (batch, size)
    require(
        fits and max(steps - slack, 1) <= states.shape[1] <= steps + slack,
        f"forward(features, lengths) must return one tensor of (batch, frames, output_size), here "
        f"{(batch, steps, size)}, but returned {got}"
        + "; set `stride` if it gives fewer frames"
        * (fits and stride == 1),
    )


@torch.enable_grad()  # or a pretrained encoder takes bfloat16, whose rounding looks like a leak
def warn_if_padding_leaks(encoder: nn.Module, input_size: int) -> None:
    """If it does, a file gets other costs alone than in a batch."""
    encoder, lengths = copy.deepcopy(encoder).eval().requires_grad_(False), torch.tensor([48, 96])
    frames = torch.randn(int(lengths.sum()), input_size)
    together, alone = (
        encode(encoder, frames, lengths)[:48],
        encode(encoder, frames[:48], lengths[:1]),
    )
    require(bool(together.isfinite().all()), f"{name_of(type(encoder))}: it returned NaN")
    if (together - alone).abs().max() > 1e-3 * alone.abs().max():
        log.warning(
            "%s: padding changes its output for real frames, so results will depend on how "
            "utterances are batched; use `lengths` to mask or pack them",
            name_of(type(encoder)),
        )


@torch.no_grad()
def warn_if_short_speech_fails(encoder: nn.Module, input_size: int, frames: int) -> None:
    """`frames` is the length of the shortest recording that is decoded."""
    try:
        encode(
            copy.deepcopy(encoder).eval(), torch.randn(frames, input_size), torch.tensor([frames])
        )
    except InputError as error:
        log.warning(
            "a recording of only %d frames will fail; pad the convolutions. %s", frames, error
        )
