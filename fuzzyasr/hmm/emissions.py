"""What a model's states emit, and the discrete kind.

Tables here have frames as their last dimension, so that sums over states and components are
vector operations.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from fuzzyasr.hmm.parameters import Statistics, draw, probabilities, reestimate
from fuzzyasr.hmm.sequences import Checked, Form


class Scores(NamedTuple):
    log_emit: Tensor  # (states, frames)
    shares: list[Tensor]  # for each mixture: log P(component | state, frame), (components, ...)
    features: Tensor  # the frames, in the form that `statistics` needs


class Emissions(nn.Module):
    @property
    def states(self) -> int:
        raise NotImplementedError

    @property
    def form(self) -> Form:
        raise NotImplementedError

    @property
    def values_per_frame(self) -> int:
        """The size of the tables that scoring makes, which decides how many frames a batch has."""
        return self.states

    def score(self, frames: Tensor) -> Scores:
        raise NotImplementedError

    def statistics(self, features: Tensor, weights: list[Tensor]) -> Statistics:
        """`weights` has the shapes of `Scores.shares`; with no mixtures, of `[log_emit]`."""
        raise NotImplementedError

    def update(self, statistics: Statistics, floor: float, variance_floor: float | Tensor) -> None:
        raise NotImplementedError

    def sample(self, states: Tensor, generator: torch.Generator | None) -> Tensor:
        raise NotImplementedError

    def arguments(self) -> dict[str, Any]:
        """The arguments that would build these emissions again."""
        return dict(self.named_buffers())


class Discrete(Emissions):
    """Each state has a probability for each symbol. Sequences are whole numbers, (frames,)."""

    probs: Tensor  # (states, symbols)

    def __init__(self, probs: Any) -> None:
        super().__init__()
        self.register_buffer("probs", probabilities(probs, "probs", 2))

    @classmethod
    def initial(cls, sequences: Sequence[Any], states: int, symbols: int) -> "Discrete":
        """Smoothed counts, from cutting each sequence into one equal part for each state."""
        checked = Checked(sequences, Form(True, symbols))
        cells = checked.equal_parts(states) * symbols + checked.everything()
        counts = cells.bincount(minlength=states * symbols).view(states, -1).double() + 0.1
        return cls(counts / counts.sum(1, keepdim=True))

    @property
    def states(self) -> int:
        return len(self.probs)

    @property
    def form(self) -> Form:
        return Form(True, self.probs.shape[1])

    def score(self, frames: Tensor) -> Scores:
        table, symbols = self.probs.log(), frames.expand(self.states, -1)
        if table.is_cpu:  # NumPy's look-up is several times quicker, with no bounds to check
            return Scores(
                torch.from_numpy(table.numpy().take(frames.numpy(), 1, mode="wrap")), [], symbols
            )
        return Scores(table.gather(1, symbols), [], symbols)

    def statistics(self, features: Tensor, weights: list[Tensor]) -> Statistics:
        counts = torch.zeros_like(self.probs, dtype=torch.float64)
        return {"counts": counts.scatter_add_(1, features, weights[0].double())}

    def update(self, statistics: Statistics, floor: float, variance_floor: float | Tensor) -> None:
        """Tran and Wagner, eq. 13."""
        self.probs = reestimate(statistics["counts"], self.probs, floor)

    def sample(self, states: Tensor, generator: torch.Generator | None) -> Tensor:
        return draw(self.probs[states], generator)
