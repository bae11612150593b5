"""The HMM, and the training and scoring of several HMMs in shared batches."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fuzzyasr.fuzzy.memberships import Membership
from fuzzyasr.hmm import em
from fuzzyasr.hmm.emissions import Emissions
from fuzzyasr.hmm.group import Group, Run
from fuzzyasr.hmm.kernels import inference
from fuzzyasr.hmm.parameters import Statistics, add_to, parameter, probabilities, reestimate
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.errors import require


class HMM(nn.Module):
    """A hidden Markov model.

    The methods take a list of sequences of any lengths, as tensors, arrays or lists. Each has shape
    (frames,) for `Discrete` emissions, and otherwise (frames, dimensions). A sequence is invalid if
    it is empty, has the wrong shape, is not finite or has an unknown symbol.

    Args:
        start: The initial probabilities, of shape (states,).
        transitions: The transition probabilities, of shape (states, states), from row to column.
        emissions: The states' output distributions.
        final: The weight of ending in each state, of shape (states,). For example, `[0, 0, 1]`
            makes every path end in the last state. It is not trained. None allows any state.
        backend: "numba", "triton", "torch", or "auto" for Numba on a CPU and Triton on CUDA.

    Attributes:
        history: The total log-likelihood before each iteration of the last `fit`.

    Raises:
        InputError: The shapes disagree, `start` or `transitions` is not made of probabilities that
            sum to 1, or `final` is negative or all 0.

    Examples:
        >>> from fuzzyasr.hmm import Discrete
        >>> model = HMM([1, 0], [[0.5, 0.5], [0, 1]], Discrete([[0.9, 0.1], [0.2, 0.8]]))
        >>> model.score([[0, 1]]).exp()
        tensor([0.4050], dtype=torch.float64)
        >>> model.decode([[0, 0, 1]])
        [tensor([0, 0, 1])]
    """

    start: Tensor  # (states,)
    transitions: Tensor  # (states, states), from row to column
    final: Tensor  # (states,)

    def __init__(
        self,
        start: Any,
        transitions: Any,
        emissions: Emissions,
        final: Any = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__()
        self.emissions, self.backend, states = emissions, backend, emissions.states
        self.register_buffer("start", probabilities(start, "start", 1))
        self.register_buffer("transitions", probabilities(transitions, "transitions", 2))
        ends = torch.ones_like(self.start) if final is None else parameter(final, "final", (1,))
        self.register_buffer("final", ends)
        require(
            self.start.shape == ends.shape == (states,)
            and self.transitions.shape == (states, states),
            f"the emissions have {states} states, but start has shape {tuple(self.start.shape)}, "
            f"transitions {tuple(self.transitions.shape)} and final {tuple(ends.shape)}",
        )
        require(bool((ends >= 0).all() and ends.any()), "final must be 0 or more, and not all 0")
        self.history: list[float] = []  # the log-likelihood before each pass of the last fit

    def fit(
        self,
        sequences: Sequence[Any],
        membership: Membership = em.BAUM_WELCH,
        iterations: int = 10,
        floor: float = 1e-3,
        variance_floor: float | Tensor | None = None,
    ) -> "HMM":
        """Train the model in place by fuzzy EM.

        Args:
            sequences: The training sequences.
            membership: The membership rule of the E-step. The default is Baum-Welch.
            iterations: The number of EM iterations.
            floor: The floor on probabilities, in [0, 1), applied before they are normalised again.
                Zeros in `start` and `transitions` stay 0.
            variance_floor: The floor on variances, as a number or of shape (dimensions,). None
                takes `floor`.

        Returns:
            The model itself.

        Raises:
            InputError: An argument is out of range, or a sequence is invalid or has no path through
                the model.
        """
        fit_together([self], [sequences], membership, iterations, floor, variance_floor)
        return self

    def score(self, sequences: Sequence[Any]) -> Tensor:
        """Compute each sequence's log-likelihood by the forward algorithm.

        Args:
            sequences: The sequences to score.

        Returns:
            Natural logs, of shape (sequences,). A sequence that the model cannot produce gets -inf.

        Raises:
            InputError: A sequence is invalid.
        """
        return score_together([self], sequences)[:, 0]

    def decode(self, sequences: Sequence[Any]) -> list[Tensor]:
        """Find each sequence's likeliest state path by the Viterbi algorithm.

        Args:
            sequences: The sequences to decode.

        Returns:
            For each sequence, its state indices, of shape (frames,).

        Raises:
            InputError: A sequence is invalid or has no path through the model.
        """
        group, paths = Group([self], [sequences]), []
        for runs, batch in group.batches():
            best = inference.best_paths(group.trellis, batch.sequences, self.backend)
            group.require_paths(runs, best.log_likelihood)
            paths += best.node.split(batch.lengths.tolist())
        return paths

    def memberships(
        self, sequences: Sequence[Any], membership: Membership = em.BAUM_WELCH
    ) -> list[Tensor]:
        """Compute how much each frame belongs to each state.

        Args:
            sequences: The sequences.
            membership: The membership rule. The default gives the state posteriors.

        Returns:
            For each sequence, a tensor of shape (frames, states). Each row sums to 1, less the
                share of any noise cluster. Several feature streams are averaged.

        Raises:
            InputError: A sequence is invalid or has no path through the model.
        """
        group, tables = Group([self], [sequences]), []
        for _, batch, (weights,) in _e_steps(group, membership, as_memberships=True):
            by_state = [table.sum(0) if table.ndim == 3 else table for table in weights.emissions]
            tables += torch.stack(by_state).mean(0).T.split(batch.lengths.tolist())
        return tables

    def sample(self, frames: int, seed: int | None = None) -> tuple[Tensor, Tensor]:
        """Draw a random sequence of a given length that ends in a state that `final` allows.

        Args:
            frames: The length of the sequence.
            seed: The random seed. None takes torch's global generator.

        Returns:
            The observations, of shape (frames,) or (frames, dimensions).
            The states, of shape (frames,).

        Raises:
            InputError: `frames` is below 1, or no path of that length ends in a final state.
        """
        require(frames >= 1, f"a sequence needs at least 1 frame, not {frames}")
        device = self.start.device
        generator = None if seed is None else torch.Generator(device).manual_seed(seed)
        transitions = self.transitions.double().cpu().numpy()
        can_end = np.tile(self.final.double().cpu().numpy(), (frames, 1))
        for t in range(frames - 2, -1, -1):
            can_end[t] = transitions @ can_end[t + 1]
            can_end[t] /= can_end[t].max() or 1
        odds, states = self.start.double().cpu().numpy(), []
        require(odds @ can_end[0] > 0, f"no path of {frames} frame(s) ends in a final state")
        chances = torch.rand(frames, generator=generator, device=device, dtype=torch.float64)
        for chance, ahead in zip(chances.tolist(), can_end, strict=True):
            bounds = (odds * ahead).cumsum()
            states.append(int(bounds.searchsorted(chance * bounds[-1], "right")))
            odds = transitions[states[-1]]
        path = torch.tensor(states, device=device)
        return self.emissions.sample(path, generator), path


def fit_together(
    models: Sequence[HMM],
    sequences: Sequence[Sequence[Any]],
    membership: Membership = em.BAUM_WELCH,
    iterations: int = 10,
    floor: float = 1e-3,
    variance_floor: float | Tensor | None = None,
) -> None:
    """Train several models in place, each on its own sequences, in shared batches.

    The result is that of calling `HMM.fit` on each model. The first model's back end is used.

    Args:
        models: The models, on one device. No two may share an emissions object.
        sequences: One list of training sequences for each model.
        membership: The membership rule of the E-step. The default is Baum-Welch.
        iterations: The number of EM iterations.
        floor: The floor on probabilities, as in `HMM.fit`.
        variance_floor: The floor on variances, as in `HMM.fit`.

    Raises:
        InputError: An argument is out of range, the numbers of models and lists differ, models
            share emissions, or a sequence is invalid or has no path through its model.
    """
    require(isinstance(membership, Membership), f"{membership!r} is not a membership rule")
    require(iterations >= 0, f"iterations must be 0 or more, not {iterations}")
    require(0 <= floor < 1, f"floor must be in [0, 1), not {floor}")
    require(
        len({id(model.emissions) for model in models}) == len(models),
        "models that train together must each have emissions of their own",
    )
    group = Group(models, sequences)
    for model in models:
        model.history = []
    for _ in range(iterations):
        totals: list[Statistics] = [{} for _ in models]
        for scored_runs, batch, weights in _e_steps(group, membership):
            for (run, log_likelihood), scores, run_weights in zip(
                scored_runs, batch.scores, weights, strict=True
            ):
                statistics = em.statistics(models[run.model].emissions, scores, run_weights)
                add_to(totals[run.model], statistics | {"log_likelihood": log_likelihood})
        for model, total, allowed in zip(models, totals, group.allowed, strict=True):
            counts = group.move_table(total["moves"], len(model.start))
            model.start = reestimate(counts[0], model.start, floor, allowed[0])
            model.transitions = reestimate(counts[1:], model.transitions, floor, allowed[1:])
            model.emissions.update(
                total, floor, floor if variance_floor is None else variance_floor
            )
            model.history.append(float(total["log_likelihood"]))
        group.refresh()


def score_together(models: Sequence[HMM], sequences: Sequence[Any]) -> Tensor:
    """Compute the log-likelihood of every sequence under every model.

    Args:
        models: The models, on one device.
        sequences: The sequences, as `HMM.score` takes them.

    Returns:
        Natural logs, of shape (sequences, models), with -inf where there is no path.

    Raises:
        InputError: There are no models, or a sequence is invalid.
    """
    group = Group(models, [sequences] * len(models))
    totals = [
        inference.evidence(group.trellis, batch.sequences, group.backend)[0]
        for _, batch in group.batches()
    ]
    return torch.cat(totals).view(len(models), -1).T


def score_frames(models: Sequence[HMM], sequences: Sequence[Any]) -> Tensor:
    """Split `score_together` into log p(o_t | o_<t) for each frame: (frames, models)."""
    group, parts = Group(models, [sequences] * len(models)), []
    for _, batch in group.batches():
        totals, evidence = inference.evidence(group.trellis, batch.sequences, group.backend)
        owner = torch.repeat_interleave(batch.lengths).to(totals.device)
        # The last frame also carries the weight of ending there.
        rest = totals - torch.zeros_like(totals).index_add(0, owner, evidence.double())
        evidence[batch.lengths.cumsum(0) - 1] += rest.to(evidence)
        parts.append(torch.where(totals[owner] > -torch.inf, evidence, -torch.inf))
    return torch.cat(parts).view(len(models), -1).T


def _e_steps(
    group: Group, membership: Membership, as_memberships: bool = False
) -> Iterator[tuple[list[tuple[Run, Tensor]], em.Batch, list[em.Weights]]]:
    """For each batch: its runs with their log-likelihoods, the batch, and each run's weights."""
    evidence = cache(group.log_evidence)

    def model_evidence(index: int) -> Tensor:
        return evidence()[index]

    rules = [
        em.calibrate(membership, model.emissions, partial(model_evidence, index))
        for index, model in enumerate(group.models)
    ]
    for runs, batch in group.batches():
        batch_rules = [rules[run.model] for run in runs]
        totals, weights = em.e_step(
            group.trellis, group.move_state, batch, batch_rules, group.backend, as_memberships
        )
        group.require_paths(runs, totals)
        sums = [run_totals.sum() for run_totals in totals.split([len(run.span) for run in runs])]
        yield list(zip(runs, sums, strict=True)), batch, weights
