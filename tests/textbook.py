"""Fuzzy EM in float64 by listing every path, written from the paper and from nothing of ours."""

import itertools

import numpy as np
import scipy.stats
import torch

from fuzzyasr.hmm import HMM, Discrete, GaussianMixture, Semicontinuous

KINDS = ["discrete", "diagonal", "full", "semicontinuous"]


def rows(*shape):
    return torch.randn(*shape, dtype=torch.float64).softmax(-1)


def random_model(kind, states=3, backend="auto", final=None):
    def normal(*shape):
        return torch.randn(*shape, dtype=torch.float64)

    if kind == "discrete":
        emissions = Discrete(rows(states, 4))
    elif kind == "semicontinuous":
        shapes = [(4, 1), (2, 2)]
        emissions = Semicontinuous(
            [rows(states, size) for size, _ in shapes],
            [normal(*shape) for shape in shapes],
            [normal(*shape).square() + 0.5 for shape in shapes],
        )
    else:
        root = 0.5 * normal(states, 2, 3, 3)
        spread = root @ root.mT + 0.5 * torch.eye(3)
        spread = spread if kind == "full" else spread.diagonal(dim1=-2, dim2=-1)
        emissions = GaussianMixture(rows(states, 2), normal(states, 2, 3), spread)
    transitions = rows(states, states)
    transitions[-1, 0] = 0
    transitions /= transitions.sum(1, keepdim=True)
    return HMM(rows(states), transitions, emissions, final, backend)


def random_sequences(kind, lengths):
    if kind == "discrete":
        return [torch.randint(4, (length,)) for length in lengths]
    return [1.5 * torch.randn(length, 3, dtype=torch.float64) for length in lengths]


def components(emissions, x):
    """For each stream, weight times density as (frames, states, components)."""
    density = scipy.stats.multivariate_normal.pdf
    if isinstance(emissions, Discrete):
        return [emissions.probs.numpy().T[x][..., None]]
    if isinstance(emissions, GaussianMixture):
        table = [
            [np.atleast_1d(density(x, m, v)) for m, v in zip(means, variances, strict=True)]
            for means, variances in zip(emissions.means, emissions.variances.numpy(), strict=True)
        ]
        return [np.transpose(table, (2, 0, 1)) * emissions.weights.numpy()]
    found = []
    for stream, weights, means, variances in zip(
        (x[:, :1], x[:, 1:]), emissions.weights, emissions.means, emissions.variances, strict=True
    ):
        each = scipy.stats.norm.pdf(stream[:, None], means, variances.sqrt()).prod(-1)
        found.append(each[:, None] * weights.numpy())
    return found


def path_probabilities(model, emit, final=True):
    start, transitions = model.start.numpy(), model.transitions.numpy()
    paths = list(itertools.product(range(len(start)), repeat=len(emit)))
    states = np.array(paths)  # (paths, frames)
    chances = (
        start[states[:, 0]]
        * transitions[states[:, :-1], states[:, 1:]].prod(1)
        * emit[range(len(emit)), states].prod(1)
        * (model.final.cpu().numpy()[states[:, -1]] if final else 1)
    )
    return dict(zip(paths, chances, strict=True))


def emit_of(model, x):
    return np.prod([each.sum(-1) for each in components(model.emissions, np.asarray(x))], axis=0)


def memberships(posteriors, surprise, n=None, m=None, delta=None):
    """Over all but the first dimension, which is the frame."""
    with np.errstate(divide="ignore"):
        distances = -np.log(posteriors.reshape(len(posteriors), -1)) + surprise[:, None]

        def affinity(d):
            return np.exp(-d / n) if n else np.maximum(d, 1e-30) ** (-1 / (m - 1))

        total = affinity(distances).sum(1, keepdims=True) + (affinity(delta**2) if delta else 0)
    return (affinity(distances) / total).reshape(posteriors.shape)


def em_pass(model, sequences, viterbi=False, quantile=None, **rule):
    """The new parameters by name, and the (frames, states) memberships."""
    states, moves, surprise = len(model.start), [], []
    for x in sequences:
        emit = emit_of(model, x)
        paths = path_probabilities(model, emit)
        if viterbi:
            paths = {max(paths, key=paths.get): 1.0}
        joint = np.zeros((len(x), states + 1, states))  # the last "source" is the start
        targets, chances = np.array(list(paths)), np.array(list(paths.values()))[:, None]
        sources = np.column_stack([np.full(len(paths), states), targets[:, :-1]])
        np.add.at(joint, (np.arange(len(x)), sources, targets), chances)
        moves.append(joint / sum(paths.values()))
        so_far = [
            sum(path_probabilities(model, emit[: t + 1], False).values()) for t in range(len(x))
        ]
        surprise.append(-np.diff(np.log([1, *so_far])))
    moves, surprise, x = np.concatenate(moves), np.concatenate(surprise), np.concatenate(sequences)
    discrete = isinstance(model.emissions, Discrete)
    if not discrete:
        surprise = (surprise - np.sort(surprise)[(len(x) - 1) // 2]).clip(0)
    if quantile:
        rule["delta"] = np.sqrt(np.quantile(surprise, quantile, method="inverted_cdf"))

    def normalised(counts, old):
        total = counts.sum(-1, keepdims=True)
        return np.where(total > 0, counts / np.where(total > 0, total, 1), old)

    power, by_move = rule.get("m", 1), memberships(moves, surprise, **rule)
    counts = (by_move**power).sum(0)
    new = {
        "start": normalised(counts[-1], model.start),
        "transitions": normalised(counts[:-1], model.transitions),
    }
    if discrete:
        probs = normalised((by_move**power).sum(1).T @ np.eye(4)[x], model.emissions.probs)
        return new | {"probs": probs}, by_move.sum(1)
    streams = [
        memberships(moves.sum(1)[..., None] * c / c.sum(-1, keepdims=True), surprise, **rule)
        for c in components(model.emissions, x)
    ]
    by_state = np.mean([u.sum(-1) for u in streams], axis=0)
    if isinstance(model.emissions, Semicontinuous):
        pairs = zip(streams, model.emissions.weights, strict=True)
        return new | {"weights": [normalised((u**power).sum(0), old) for u, old in pairs]}, by_state
    u = streams[0] ** power
    means = np.einsum("tjk,td->jkd", u / u.sum(0), x)
    centred = x[:, None, None] - means
    spread = np.einsum("tjk,tjkd,tjke->jkde", u / u.sum(0), centred, centred)
    return new | {
        "weights": normalised(u.sum(0), model.emissions.weights),
        "means": means,
        "variances": spread if model.emissions.full else np.einsum("jkdd->jkd", spread),
    }, by_state
