import copy

import pytest
import torch
from torch import nn

from fuzzyasr.training import Muon
from fuzzyasr.training.muon import orthogonalised


@pytest.mark.parametrize("shape", [(24, 60), (60, 24)])
def test_an_update_keeps_the_singular_vectors_and_levels_the_values(shape):
    matrix = torch.randn(shape) * torch.linspace(0.1, 1, shape[1])
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    inner = left.T @ orthogonalised(matrix[None])[0].float() @ right.T
    assert ((inner.diag() > 0.6) & (inner.diag() < 1.25)).all()
    assert (inner - inner.diag().diag()).abs().max() < 0.1


def test_steps_equal_those_of_torchs_muon_and_adamw():
    ours = nn.Sequential(nn.Linear(20, 48), nn.Tanh(), nn.Linear(48, 16))
    start, theirs = copy.deepcopy(ours), copy.deepcopy(ours)
    vectors = {"params": [theirs[0].bias, theirs[2].bias], "weight_decay": 0.0}
    optimizers = [
        Muon(ours.parameters(), 0.02, 0.5, 0.9, 0.2, output_layer=[ours[2].weight]),
        torch.optim.Muon([theirs[0].weight], 0.02, 0.2, 0.9, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(
            [{"params": [theirs[2].weight]}, vectors], 0.01, (0.9, 0.98), weight_decay=0.2
        ),
    ]
    for _ in range(4):
        for one, other in zip(ours.parameters(), theirs.parameters(), strict=True):
            one.grad = torch.randn_like(one)
            other.grad = one.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    for one, other, first in zip(*(m.parameters() for m in (ours, theirs, start)), strict=True):
        assert (one - other).norm() < 0.05 * (other - first).norm()
