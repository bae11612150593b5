"""The phoneme classifier's usual loss."""

from torch import Tensor, nn

from fuzzyasr.utils.errors import require


class CrossEntropy(nn.Module):
    """The mean cross-entropy between each frame's posteriors and its aligned state.

    Args:
        label_smoothing: The share of each target that is spread over all outputs. It applies in
            training only, so that the loss on dev can be compared between runs.
    """

    def __init__(self, label_smoothing: float = 0.0) -> None:
        super().__init__()
        require(
            0 <= label_smoothing < 1, f"label_smoothing must be in [0, 1), not {label_smoothing}"
        )
        self.label_smoothing = label_smoothing

    def forward(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Map logits (frames, outputs) and labels (frames,) to one number."""
        smoothing = self.label_smoothing if self.training else 0.0
        return nn.functional.cross_entropy(logits, labels, label_smoothing=smoothing)


def with_frame_weights(scores: Tensor, weights: Tensor | None) -> Tensor:
    """The same scores, (..., outputs), whose gradient is scaled by each frame's weight, (...).

    This weighs the frames of any loss, even one over whole sequences.
    """
    return (
        scores if weights is None else scores.detach().lerp(scores, weights[..., None].to(scores))
    )
