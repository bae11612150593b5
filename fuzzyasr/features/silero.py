"""Silero's network for voice activity detection, with the weights of the `silero-vad` package.

That package runs it a frame at a time by TorchScript, which torch has deprecated, and importing it
leaves torch with one thread. So only its weights are read.
"""

from functools import cache
from importlib.metadata import distribution

import torch
from safetensors.torch import load_file
from torch import Tensor
from torch.nn.functional import conv1d, pad

RATE, HOP = 16000, 512  # Hz, and samples in a frame
_CONTEXT = 64  # samples of the frame before
_WEIGHTS = "silero_vad/data/silero_vad_16k.safetensors"


@cache
def _weights() -> dict[str, Tensor]:
    return load_file(str(distribution("silero-vad").locate_file(_WEIGHTS)))


@torch.no_grad()
def speech_probabilities(waveform: Tensor) -> Tensor:
    """(frames,), from samples at 16 kHz on the CPU."""
    weights = _weights()
    frames = pad(waveform, (_CONTEXT, -len(waveform) % HOP)).unfold(0, _CONTEXT + HOP, HOP)
    frames = pad(frames[:, None], (0, _CONTEXT), "reflect")
    hidden = torch.hypot(*conv1d(frames, weights["stft_conv.weight"], stride=128).chunk(2, 1))
    for layer, stride in (("conv1", 1), ("conv2", 2), ("conv3", 2), ("conv4", 1)):
        hidden = conv1d(hidden, weights[f"{layer}.weight"], weights[f"{layer}.bias"], stride, 1)
        hidden = hidden.relu()
    cell = [weights[f"lstm_cell.{x}"] for x in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")]
    state, outputs = (hidden.new_zeros(1, cell[1].shape[1]),) * 2, []
    for frame in hidden.mT:
        state = torch.lstm_cell(frame, state, *cell)
        outputs.append(state[0])
    logits = torch.cat(outputs).relu() @ weights["final_conv.weight"].flatten()
    return (logits + weights["final_conv.bias"]).sigmoid()
