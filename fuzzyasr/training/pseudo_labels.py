"""What a model's own lattices teach it about untranscribed speech."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fuzzyasr.search.lattices.arcs import arc_posteriors, best_path
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.utils.backend import Array


class PseudoLabel(NamedTuple):
    """One utterance's.

    Attributes:
        transcripts: One for each epoch.
        spans: Of the best path's words, as (words, 2) shares of the utterance's length.
        distances: Each of those words' squared distance: its cost for each letter, with that of
            its posterior in the lattice.
        weights: How much each word's frames count.
    """

    transcripts: list[tuple[str, ...]]
    spans: Array
    distances: Array
    weights: Array

    def frame_weights(self, frames: int) -> Array:
        """For the utterance stretched to that many frames. Pauses count in full."""
        weights = np.ones(frames, np.float32)
        edges = (self.spans * frames).round().astype(int)
        for (start, end), weight in zip(edges, self.weights, strict=True):
            weights[start:end] = weight
        return weights


def pseudo_label(
    lattice: Lattice, n: float, epochs: int, random: np.random.Generator
) -> PseudoLabel | None:
    """None if the best path has no words. At n = 0 each transcript is the best path's."""
    places = [p for p in best_path(lattice.arcs, lattice.costs)[1] if lattice.words[p]]
    if not places:
        return None
    words = lattice.best().words
    surprises = -np.log([max(word.confidence, 1e-9) for word in words])
    distances = (lattice.arcs["acoustic"][places] + surprises) / [len(w.text) for w in words]
    spans = np.stack(lattice.spans, 1)[places] / lattice.frames[-1]
    best = [tuple(word.text for word in words)] * epochs
    transcripts = drawn_paths(lattice, n, epochs, random) if n else best
    return PseudoLabel(transcripts, spans, distances.clip(min=0), np.ones(len(places)))


def drawn_paths(
    lattice: Lattice, n: float, count: int, random: np.random.Generator
) -> list[tuple[str, ...]]:
    """Each path is as likely as its membership by fuzzy entropy: P(path)^(1/n), normalised.

    So a drawn path's expected loss is the sum of all the paths' losses, weighed by membership.
    """
    arcs, paths = lattice.arcs, []
    memberships = arc_posteriors(arcs, lattice.costs / n)
    first = np.searchsorted(arcs["target"], np.arange(len(lattice.frames) + 1))
    for _ in range(count):
        node, words = len(lattice.frames) - 1, []
        while node:
            entering = memberships[first[node] : first[node + 1]]
            place = first[node] + random.choice(len(entering), p=entering / entering.sum())
            node = arcs["source"][place]
            words.append(lattice.words[place])
        paths.append(tuple(filter(None, reversed(words))))
    return paths


def most_confident(labels: Mapping[int, PseudoLabel], share: float) -> dict[int, PseudoLabel]:
    """That share of the utterances, by their words' mean distance."""
    ranked = sorted(labels, key=lambda index: labels[index].distances.mean())
    return {index: labels[index] for index in sorted(ranked[: round(share * len(ranked))])}


def with_garbage(
    labels: Mapping[int, PseudoLabel], share: float, n: float
) -> dict[int, PseudoLabel]:
    """Noise clustering (Tran and Wagner): a word keeps what the garbage state does not take.

    That state lies at one distance from every word, which `share` of them exceed. Distances are in
    units of the typical word's.
    """
    if not (share and labels):
        return dict(labels)
    distances = np.concatenate([label.distances for label in labels.values()])
    typical, garbage = np.quantile(distances, [0.5, 1 - share])
    fuzziness = max(n * typical, 1e-9)
    return {
        index: label._replace(weights=expit((garbage - label.distances) / fuzziness))
        for index, label in labels.items()
    }
