"""Losses and likelihoods of whole sequences, as plain modules for your own training loop."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.denominator import Denominator
from fuzzyasr.graph.units import Units
from fuzzyasr.losses.ctc import log_sum
from fuzzyasr.losses.lattice_free.loss import LatticeFreeMMI
from fuzzyasr.losses.lattice_free.numerator import Numerators, Supervision
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.gpu.transfer import uploaded


class LatticeFreeMMILoss(nn.Module):
    """-log P(phones | frames), against every sequence that a bigram of phones allows.

    It needs no alignments. Phone 0 is silence, and reads column 0. Phone p reads column 2p - 1 on
    its first frame, and column 2p on the others. An utterance may start in the middle of a phone.

    Args:
        phones: The number of phones beside silence.
        transcripts: Sequences of phones, from which the bigram is estimated.
        g1: The operator over a phone's frames. Its parameters are the module's. Under any but the
            product, the rival paths are pruned to a beam of 14 nats.
        leak: The probability of a jump to any phone, which takes the place of smoothing.
    """

    def __init__(
        self,
        phones: int,
        transcripts: Iterable[Sequence[int]],
        g1: Operator | None = None,
        leak: float = 0.1,
    ) -> None:
        super().__init__()
        spoken = np.array([phone for transcript in transcripts for phone in transcript], int)
        require(
            len(spoken) > 1 and 0 <= spoken.min() <= spoken.max() <= phones,
            f"the transcripts need two phones or more, each from 0 to {phones}",
        )
        self.g1 = Product() if g1 is None else g1
        self._units = Units(tuple(map(str, range(phones))), states=2, chain=True)
        self._denominator = Denominator(self._units, spoken, leak)
        self._mmi = LatticeFreeMMI(self._denominator.graph)

    def forward(
        self, log_probs: Tensor, lengths: Tensor, labels: Tensor, label_lengths: Tensor
    ) -> Tensor:
        """The loss of each utterance, as (batch,).

        Args:
            log_probs: Log probabilities or logits, of shape (batch, frames, 2 * phones + 1).
            lengths: The number of real frames in each utterance.
            labels: Each utterance's phones, padded to (batch, most phones).
            label_lengths: The number of real phones in each row.

        Raises:
            InputError: The columns are not the phones', or there are more phones than frames.
        """
        columns, losses = self._units.output_count, []
        require(log_probs.shape[2] == columns, f"log_probs needs {columns} columns")
        rows = -log_probs.log_softmax(-1), lengths.tolist(), labels.tolist(), label_lengths.tolist()
        for costs, frames, row, count in zip(*rows, strict=True):
            require(0 < count <= frames, f"{count} phones do not fit in {frames} frames")
            spoken, evenly = np.array(row[:count]), np.arange(frames) * count // frames
            lm_cost = self._denominator.costs_along(spoken).sum()
            supervision = Supervision(self._units.outputs[spoken], evenly, lm_cost)
            numerators = Numerators.of([supervision], tolerance=frames)
            losses.append(
                self._mmi(costs[None, :frames], uploaded(numerators, costs.device), self.g1)[0]
            )
        return torch.stack(losses)


class ExpectedErrors(nn.Module):
    """The errors of an N-best list, weighed by the hypotheses' memberships (MWER).

    Args:
        n: The degree of fuzzy entropy. A hypothesis's membership is proportional to exp(-cost / n).

    Examples:
        >>> ExpectedErrors()(-torch.tensor([[0.75, 0.25]]).log(), torch.tensor([[0, 2]]))
        tensor([0.5000])
    """

    def __init__(self, n: float = 1.0) -> None:
        super().__init__()
        require(n > 0, f"n must be above 0, not {n}")
        self.n = n

    def forward(self, costs: Tensor, errors: Tensor) -> Tensor:
        """The expected errors of each list, as (batch,).

        Args:
            costs: -log p of each hypothesis, such as its `CTCLoss`, of shape (batch, hypotheses).
                Pad a short list with infinite costs.
            errors: Each hypothesis's number of errors, of the same shape.
        """
        return ((-costs / self.n).softmax(-1) * errors).sum(-1)


class FuzzyLikelihood(nn.Module):
    """An HMM's log likelihood under fuzzy entropy over its paths: n log sum(P(path)^(1/n)).

    At n = 1 it is the forward algorithm's, and as n falls to 0 it becomes the best path's. Its
    gradient by an emission is that state's membership at that frame.

    Args:
        n: The degree of fuzzy entropy.
    """

    def __init__(self, n: float = 1.0) -> None:
        super().__init__()
        require(n > 0, f"n must be above 0, not {n}")
        self.n = n

    def forward(
        self, log_emissions: Tensor, lengths: Tensor, log_transitions: Tensor, log_initial: Tensor
    ) -> Tensor:
        """Each sequence's, as (batch,). A path may end in any state.

        Args:
            log_emissions: Of shape (batch, frames, states).
            lengths: The number of real frames in each sequence, which must be 1 or more.
            log_transitions: Of shape (from, to). An impossible one is -inf.
            log_initial: Of shape (states,).
        """
        first, *later = (log_emissions / self.n).unbind(1)
        reach = [log_initial / self.n + first]
        for emissions in later:
            reach.append(log_sum(reach[-1][:, None] + log_transitions.T / self.n) + emissions)
        rows = torch.arange(len(lengths), device=lengths.device)
        return self.n * log_sum(torch.stack(reach, 1)[rows, lengths - 1])
