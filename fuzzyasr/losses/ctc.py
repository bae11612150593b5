"""Connectionist temporal classification, with any operator over the frames of a label."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.search.operators.operator_tables import LEAST_COST
from fuzzyasr.utils.errors import require


class CTCLoss(nn.Module):
    """-log P(labels | frames), where a label costs g1 over its frames and the blanks after it.

    Under the product it is torch's CTC loss. Under any other operator the paths' probabilities no
    longer sum to 1, so it divides by their sum over all label sequences. Without that, a generator
    could lower the loss by making every path cheap. The blank is column 0.

    Args:
        g1: The operator. Its parameters are the module's, so a generator learns with the network.
        max_frames: g1 takes this many frames from a label's start. The rest of a longer label, and
            the blanks before the first, are multiplied. Time grows with its square.

    Examples:
        >>> log_probs = torch.full((1, 2, 2), 0.5).log()  # of the 4 paths, 3 say the label once
        >>> CTCLoss()(log_probs, torch.tensor([2]), torch.tensor([[1]]), torch.tensor([1])).exp()
        tensor([1.3333])
    """

    def __init__(self, g1: Operator | None = None, max_frames: int = 8) -> None:
        super().__init__()
        require(max_frames > 1, f"max_frames must be above 1, not {max_frames}")
        self.g1, self.max_frames = Product() if g1 is None else g1, max_frames

    def forward(
        self, log_probs: Tensor, lengths: Tensor, labels: Tensor, label_lengths: Tensor
    ) -> Tensor:
        """The loss of each utterance, as (batch,). One with no path gets 0, and no gradient.

        Args:
            log_probs: Log probabilities or logits, of shape (batch, frames, columns).
            lengths: The number of real frames in each utterance.
            labels: Each utterance's columns, padded to (batch, most labels).
            label_lengths: The number of real labels in each row.
        """
        log_probs = log_probs.log_softmax(-1)
        if type(self.g1) is Product:
            given = log_probs.transpose(0, 1), labels, lengths, label_lengths
            return nn.functional.ctc_loss(*given, reduction="none", zero_infinity=True)
        exact, device = log_probs.double(), log_probs.device
        lengths, label_lengths = lengths.to(device), label_lengths.to(device)
        labels = nn.functional.pad(labels.to(device).long(), (0, 1)).clamp(0, exact.shape[2] - 1)
        tables = exact[..., None], *self._segments(exact)
        rows, last = torch.arange(len(exact), device=device), lengths - 1
        silent = exact[..., 0].cumsum(1)[rows, last]

        own = [table.take_along_dim(labels[:, None, :, None], 2) for table in tables]
        ends = _ends(_in_order(labels), exact[..., 0], *own)[rows, last]
        spoken = torch.where(label_lengths > 0, ends[rows, label_lengths - 1], silent)
        ends = _ends(_any_order, exact[..., 0], *(table[:, :, 1:] for table in tables))[rows, last]
        everything = log_sum(torch.cat([ends, silent[:, None]], 1))
        return torch.where(spoken > -torch.inf, everything - spoken, 0.0).to(log_probs)

    def _segments(self, log_probs: Tensor) -> tuple[Tensor, Tensor]:
        """Log weights of (batch, last frame, label, duration - 1): with no blank, and with some."""
        g1, frames = self.g1, log_probs.shape[1]
        terms = g1.phi((-log_probs).clamp_min(LEAST_COST))[..., None]
        never = torch.full_like(log_probs, -torch.inf)
        totals, bare, blanked = terms, [], []  # by start; the last axis counts the blanks
        for d in range(self.max_frames):
            if d:
                longer = g1.join(totals[:, :-1, :, :1], terms[:, d:])
                totals = torch.cat([longer, g1.join(totals[:, :-1], terms[:, d:, :1])], -1)
            weights = -g1.close(totals, torch.full_like(totals, d + 1))
            early = never[:, : min(d, frames)]
            bare.append(torch.cat([early, weights[..., 0]], 1))
            blanked.append(torch.cat([early, log_sum(weights[..., 1:])], 1) if d else never)
        return torch.stack(bare, -1), torch.stack(blanked, -1)


# From the weights of having just ended each label, on itself and on a blank, and of blanks alone,
# to the weights of entering each label.
_Entering = Callable[[Tensor, Tensor, Tensor], Tensor]


def _in_order(labels: Tensor) -> _Entering:
    repeats = labels[:, 1:] == labels[:, :-1]

    def entering(on_label: Tensor, on_blank: Tensor, silent: Tensor) -> Tensor:
        after = _log_add(on_label[:, :-1].masked_fill(repeats, -torch.inf), on_blank[:, :-1])
        return torch.cat([silent[:, None], after], 1)

    return entering


def _any_order(on_label: Tensor, on_blank: Tensor, silent: Tensor) -> Tensor:
    same = torch.eye(on_label.shape[1], dtype=torch.bool, device=on_label.device)
    others = log_sum(on_label[:, None].masked_fill(same, -torch.inf))
    return _log_add(others, log_sum(torch.cat([on_blank, silent[:, None]], 1))[:, None])


def _ends(
    entering: _Entering, blank: Tensor, label: Tensor, bare: Tensor, blanked: Tensor
) -> Tensor:
    """(batch, frames, labels): the log weight of all paths that are in a label or its blanks."""
    never = torch.full_like(label[:, 0, :, 0], -torch.inf)
    on_label = on_blank = long_label = long_blank = never
    entered = never[..., None].expand_as(bare[:, 0])  # by how many frames ago
    silent, ends = torch.zeros_like(blank[:, 0]), []
    frames = zip(*(table.unbind(1) for table in (blank, label[..., 0], bare, blanked)), strict=True)
    for blank_now, label_now, bare_now, blanked_now in frames:
        entered = torch.cat(
            [entering(on_label, on_blank, silent)[..., None], entered[..., :-1]], -1
        )
        by_label, by_blank = entered + bare_now, entered + blanked_now
        staying = _log_add(long_label, long_blank) + blank_now[:, None]
        long_blank = _log_add(by_blank[..., -1], staying)
        long_label = _log_add(by_label[..., -1], long_label + label_now)
        on_label = log_sum(torch.cat([by_label[..., :-1], long_label[..., None]], -1))
        on_blank = log_sum(torch.cat([by_blank[..., :-1], long_blank[..., None]], -1))
        silent = silent + blank_now
        ends.append(torch.stack([on_label, on_blank], -1))
    return log_sum(torch.stack(ends, 1))


def log_sum(values: Tensor) -> Tensor:
    """`logsumexp` of the last axis, whose gradient is 0 and not NaN where all are -inf."""
    empty = values.amax(-1) == -torch.inf
    return values.masked_fill(empty[..., None], 0.0).logsumexp(-1).masked_fill(empty, -torch.inf)


def _log_add(first: Tensor, second: Tensor) -> Tensor:
    return log_sum(torch.stack(torch.broadcast_tensors(first, second), -1))
