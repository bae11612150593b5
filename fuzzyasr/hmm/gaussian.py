"""Mixtures of diagonal Gaussians."""

import math

import torch
from torch import Tensor, nn

Statistics = dict[str, Tensor]


class GaussianMixture(nn.Module):
    weights: Tensor  # (states, components)
    means: Tensor  # (states, components, dimensions)
    variances: Tensor  # (states, components, dimensions)

    def __init__(self, weights: Tensor, means: Tensor, variances: Tensor) -> None:
        super().__init__()
        for name, value in (("weights", weights), ("means", means), ("variances", variances)):
            self.register_buffer(name, value.double().clone())

    def log_components(self, frames: Tensor) -> Tensor:
        """(components, states, frames): log of weight times density, by one matrix product."""
        precision = 1 / self.variances
        linear = torch.cat([self.means * precision, -0.5 * precision], -1).transpose(0, 1)
        constant = self.weights.log() - 0.5 * (
            (2 * math.pi * self.variances).log() + self.means.square() * precision
        ).sum(-1)
        scores = torch.addmm(
            constant.T.reshape(-1, 1).to(frames),
            linear.flatten(0, 1).to(frames),
            torch.cat([frames, frames.square()], 1).T,
        )
        return scores.unflatten(0, linear.shape[:2])

    def statistics(self, frames: Tensor, weights: Tensor) -> Statistics:
        moments = (weights.flatten(0, 1) @ torch.cat([frames, frames.square()], 1)).double()
        first, second = moments.unflatten(0, weights.shape[:2]).transpose(0, 1).chunk(2, -1)
        return {"mass": weights.sum(-1).T.double(), "first": first, "second": second}

    def update(self, statistics: Statistics, floor: float, variance_floor: Tensor) -> None:
        """Tran and Wagner, eq. 16. A component that no frame visits stays as it was."""
        mass = statistics["mass"]
        seen = (mass > 1e-6)[..., None]
        self.means = torch.where(seen, statistics["first"] / mass[..., None], self.means)
        spread = statistics["second"] / mass[..., None] - self.means.square()
        self.variances = torch.where(seen, spread, self.variances).maximum(variance_floor)
        total = mass.sum(1, keepdim=True)
        weights = torch.where(total > 0, mass / total, self.weights).clamp_min(floor)
        self.weights = weights / weights.sum(1, keepdim=True)

    def split(self, components: int) -> None:
        """Halve each state's heaviest components, to make `components`: at most twice as many."""
        heaviest = self.weights.topk(components - self.weights.shape[1]).indices
        where = torch.arange(len(heaviest), device=heaviest.device)[:, None], heaviest
        step = 0.2 * self.variances[where].sqrt()
        self.weights[where] /= 2
        self.weights = torch.cat([self.weights, self.weights[where]], 1)
        self.variances = torch.cat([self.variances, self.variances[where]], 1)
        self.means = torch.cat([self.means, self.means[where] + step], 1)
        self.means[where] -= step
