"""Mixtures of Gaussians. Scoring is one matrix product, and so are the statistics."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.hmm.clustering import Codebook
from fuzzyasr.hmm.emissions import Emissions, Scores
from fuzzyasr.hmm.parameters import Statistics, draw, parameter, probabilities, reestimate
from fuzzyasr.hmm.sequences import Checked, Form
from fuzzyasr.utils.errors import require

_LEAST_VARIANCE = 1e-10  # even with no floor, constant features must not give infinite densities
_LEAST_MASS = 1e-10


class GaussianMixture(Emissions):
    """Continuous emissions, with a Gaussian mixture model (GMM) for each state.

    A sequence has shape (frames, dimensions).

    Args:
        weights: The mixture weights, of shape (states, components). Each row sums to 1.
        means: The means, of shape (states, components, dimensions).
        variances: Diagonal covariances, of shape (states, components, dimensions), or full ones, of
            shape (states, components, dimensions, dimensions).

    Raises:
        InputError: The shapes disagree, a value is not finite, the weights are not probabilities,
            or a covariance is not symmetric and positive definite.
    """

    weights: Tensor  # (states, components)
    means: Tensor  # (states, components, dimensions)
    variances: Tensor  # (states, components, dimensions), or (..., dimensions, dimensions)

    def __init__(self, weights: Any, means: Any, variances: Any) -> None:
        super().__init__()
        self.register_buffer("weights", probabilities(weights, "weights", 2))
        self.register_buffer("means", parameter(means, "means", (3,)))
        self.register_buffer("variances", parameter(variances, "variances", (3, 4)))
        shape = (*self.weights.shape, self.means.shape[2])
        require(
            self.means.shape == shape and self.variances.shape in (shape, (*shape, shape[2])),
            f"weights {tuple(self.weights.shape)}, means {tuple(self.means.shape)} and variances "
            f"{tuple(self.variances.shape)} disagree on the states, components or dimensions",
        )
        if self.full:
            symmetric = torch.allclose(self.variances, self.variances.mT, 1e-4, 1e-6)
            definite = not torch.linalg.cholesky_ex(self.variances.double()).info.any()
            require(symmetric and definite, "covariances must be symmetric and positive definite")
        else:
            require(bool((self.variances > 0).all()), "variances must be above 0")

    @classmethod
    def initial(
        cls,
        sequences: Sequence[Any],
        states: int,
        components: int = 1,
        full: bool = False,
        ordered: bool = True,
        seed: int = 0,
    ) -> "GaussianMixture":
        """Estimate a start for training, with means from k-means within each state.

        A state's components get equal weights, and all get the variance of the state's frames.

        Args:
            sequences: Feature sequences, each of shape (frames, dimensions).
            states: The number of states.
            components: The number of Gaussians in each state.
            full: Whether to use full covariances. They start out diagonal.
            ordered: If true, each state gets one equal part of every sequence, which suits a
                left-to-right model. If false, each gets a k-means cluster of the frames.
            seed: The seed of k-means.

        Returns:
            Emissions to start training from.

        Raises:
            InputError: `states` or `components` is below 1, or a sequence is empty, has the wrong
                shape or is not finite.
        """
        checked = Checked(sequences)
        frames = checked.everything()
        labels = checked.equal_parts(states)
        if not ordered:
            labels = Codebook.initial(frames, states, seed).fit(frames).quantize(frames)
        least = (0.01 * frames.var(0, correction=0)).clamp_min(1e-6)
        means, variances = [], []
        for state in range(states):
            state_frames = frames[labels == state] if (labels == state).any() else frames
            means.append(
                Codebook.initial(state_frames, components, seed)
                .fit(state_frames, iterations=5)
                .centres
            )
            variances.append(
                state_frames.var(0, correction=0).maximum(least).expand(components, -1)
            )
        spread = torch.stack(variances).double()
        weights = torch.full_like(spread[..., 0], 1 / components)
        return cls(weights, torch.stack(means).double(), spread.diag_embed() if full else spread)

    @property
    def full(self) -> bool:
        """Whether the covariances are full rather than diagonal."""
        return self.variances.ndim == 4

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.weights)

    @property
    def form(self) -> Form:
        """A frame is a vector of `dimensions` features."""
        return Form(False, self.means.shape[2])

    @property
    def values_per_frame(self) -> int:
        """The number of values that scoring makes for each frame. It sets the batch size."""
        return self.weights.numel() + self.variances[0, 0].numel()

    def score(self, frames: Tensor) -> Scores:
        """Compute the log density of each frame in each state.

        Args:
            frames: Features, of shape (frames, dimensions).

        Returns:
            The log-likelihoods `log_emit`, of shape (states, frames), with each mixture's log
                component posteriors and the features that `statistics` takes.
        """
        components, features = self.log_components(frames)
        shares = components.log_softmax(0)
        # Taken at the likeliest component, where the difference loses no digits.
        return Scores(components.amax(0) - shares.amax(0), [shares], features)

    def log_components(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Score every frame under every Gaussian.

        Args:
            frames: Features, of shape (frames, dimensions).

        Returns:
            The log of weight times density, of shape (components, states, frames).
            Each frame's moments (1, the centred features and their products), of shape (frames,
                moments), which `statistics` takes.
        """
        table, features = self._linearised(frames)
        table = table.transpose(0, 1)
        scores = table.flatten(0, 1).to(features) @ features.T
        return scores.unflatten(0, table.shape[:2]), features

    def _linearised(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        origin = self._origin()
        means, variances = self.means.double() - origin, self.variances.double()
        if self.full:
            frames = frames.double()  # float32 cannot carry an ill-conditioned quadratic form
            root = torch.linalg.cholesky_ex(variances).L
            precision = torch.cholesky_inverse(root)
            rows, columns = self._pairs()
            linear = (precision @ means[..., None])[..., 0]
            quadratic = precision[..., rows, columns] * torch.where(rows == columns, -0.5, -1.0)
            log_volume = 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        else:
            linear, quadratic = means / variances, -0.5 / variances
            log_volume = variances.log().sum(-1)
        spread = log_volume + (linear * means).sum(-1) + len(origin) * math.log(2 * math.pi)
        constant = self.weights.double().log().clamp_min(-1e30) - 0.5 * spread
        table = torch.cat([constant[..., None], linear, quadratic], -1)

        size = len(origin)
        features = frames.new_empty(len(frames), table.shape[-1])  # 1, x, and the products of x
        features[:, 0] = 1
        centred = torch.sub(frames, origin.to(frames), out=features[:, 1 : size + 1])
        factors = (centred[:, rows], centred[:, columns]) if self.full else (centred, centred)
        torch.mul(*factors, out=features[:, size + 1 :])
        return table, features

    def statistics(self, features: Tensor, weights: list[Tensor]) -> Statistics:
        """Sum the frames' weighted moments for each component of each state.

        Args:
            features: The `features` that `score` returned.
            weights: The E-step's weights. The list has one tensor, of shape (components, states,
                frames).

        Returns:
            Named tensors, which can be summed over batches.
        """
        # In blocks, since a float32 sum over one very long sequence would lose digits.
        blocks = zip(weights[0].flatten(0, 1).split(8192, 1), features.split(8192), strict=True)
        moments = torch.stack([part @ rows for part, rows in blocks]).double().sum(0)
        return {"moments": moments.unflatten(0, weights[0].shape[:2]).transpose(0, 1)}

    def update(self, statistics: Statistics, floor: float, variance_floor: float | Tensor) -> None:
        """Re-estimate the mixtures (Tran and Wagner, eq. 16).

        A component with no frames keeps its mean and, subject to the floor, its variance.

        Args:
            statistics: The results of `statistics`, summed over all batches.
            floor: The floor on probabilities, which are normalised again afterwards.
            variance_floor: The floor on variances, as a number or of shape (dimensions,).
        """
        moments, origin, size = statistics["moments"], self._origin(), self.means.shape[2]
        mass = moments[..., :1]
        first, second = (moments[..., 1:] / mass).tensor_split([size], -1)
        seen = mass > _LEAST_MASS
        least = (torch.zeros_like(origin) + variance_floor).clamp_min(_LEAST_VARIANCE)
        if self.full:
            rows, columns = self._pairs()
            products = torch.zeros_like(self.variances, dtype=torch.float64)
            products[..., rows, columns] = products[..., columns, rows] = second
            spread = products - first[..., None] * first[..., None, :]
            spread = _floored(torch.where(seen[..., None], spread, self.variances), least)
        else:
            spread = torch.where(seen, second - first.square(), self.variances).maximum(least)
        self.variances = spread.to(self.variances)
        self.means = torch.where(seen, first + origin, self.means).to(self.means)
        self.weights = reestimate(mass[..., 0], self.weights, floor)

    def sample(self, states: Tensor, generator: torch.Generator | None) -> Tensor:
        """Draw one vector from each of `states`, giving shape (frames, dimensions).

        Args:
            states: State indices, of shape (frames,).
            generator: The source of randomness. None takes torch's global one.
        """
        chosen = states, draw(self.weights[states], generator)
        noise = torch.empty_like(self.means[chosen]).normal_(generator=generator)
        if self.full:
            root = torch.linalg.cholesky(self.variances).to(noise)
            return self.means[chosen] + (root[chosen] @ noise[..., None])[..., 0]
        return self.means[chosen] + self.variances[chosen].sqrt() * noise

    def split(self, components: int) -> None:
        """Grow the mixtures in place by splitting each state's heaviest components in two.

        The two halves move apart by 0.2 standard deviations each.

        Args:
            components: The new number of components, from the present number to twice as many.

        Raises:
            InputError: `components` is out of that range.
        """
        present = self.weights.shape[1]
        require(
            present <= components <= 2 * present,
            f"{present} component(s) can split into at most {2 * present}, not {components}",
        )
        heaviest = self.weights.topk(components - present).indices
        where = torch.arange(self.states, device=heaviest.device)[:, None], heaviest
        spread = self.variances[where]
        step = 0.2 * (spread.diagonal(dim1=-2, dim2=-1) if self.full else spread).sqrt()
        self.weights[where] /= 2
        self.weights = torch.cat([self.weights, self.weights[where]], 1)
        self.variances = torch.cat([self.variances, spread], 1)
        self.means = torch.cat([self.means, self.means[where] + step], 1)
        self.means[where] -= step

    def _origin(self) -> Tensor:
        """Frames are measured from here: far from 0, expanded squares would lose their digits."""
        return (self.weights[..., None] * self.means).sum(1).mean(0).float().double()

    def _pairs(self) -> Tensor:
        size = self.means.shape[2]
        return torch.triu_indices(size, size, device=self.means.device)


def linearised(mixtures: GaussianMixture, frames: Tensor) -> tuple[Tensor, Tensor]:
    """Coefficients (states, components, moments) and the frames' moments (frames, moments).

    Their dot product is a component's log of weight times density.
    """
    coefficients, moments = mixtures._linearised(frames)
    return coefficients.to(moments), moments


def _floored(covariances: Tensor, least: Tensor) -> Tensor:
    """Raise the variance in every direction to that of the diagonal matrix `least`."""
    scale = (least[:, None] * least).sqrt()
    values, vectors = torch.linalg.eigh(covariances / scale)
    # The second bound keeps the matrix definite once it is rounded.
    values = values.clamp_min(1.0).maximum(1e-12 * values[..., -1:])
    return (vectors * values[..., None, :]) @ vectors.mT * scale
