"""Aligning spellings with pronunciations, so that a word becomes a sequence of graphones.

A graphone is a letter with the phones that it stands for, which may be none: "box" is b:B, o:AA,
x:K S. Their probabilities are learnt by EM over all alignments (Bisani and Ney 2008).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Pronunciation
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled

Graphone = tuple[str, Pronunciation]
Entry = tuple[tuple[str, ...], Pronunciation]  # letters, phones

_FLOOR = 1e-6  # added to each count, so that every entry keeps an alignment


class _Lattices(NamedTuple):
    """Entry e's arcs are `arcs[starts[e]:starts[e + 1]]`, of shape (letters, phones + 1, widths).

    The arc (i, j, k) holds the graphone of letter i with the phones `j:j + k`, or -1.
    """

    arcs: Array
    starts: Array
    shapes: Array  # (entries, 3)


def align(entries: Sequence[Entry], iterations: int) -> tuple[list[Graphone], Array]:
    """Find each entry's most probable graphones.

    Returns:
        The graphones that are used, sorted; and the index among them for each letter of each
        entry, end to end.
    """
    graphones, lattices = _lattices(entries)
    letter = np.unique([letter for letter, _ in graphones], return_inverse=True)[1]
    probs, path = np.ones(len(graphones)), np.zeros(lattices.shapes[:, 0].sum(), np.int32)
    for _ in range(iterations):
        counts = np.full(len(graphones), _FLOOR)
        _expect(*lattices, probs, counts, path, False)
        # Every alignment has the same letters, so to condition on them only keeps products large.
        probs = counts / np.bincount(letter, counts)[letter]
    _expect(*lattices, probs, np.zeros(len(probs)), path, True)
    used = sorted(np.unique(path).tolist(), key=graphones.__getitem__)
    rank = np.zeros(len(graphones), np.int32)
    rank[used] = np.arange(len(used))
    return [graphones[index] for index in used], rank[path]


def _lattices(entries: Sequence[Entry]) -> tuple[list[Graphone], _Lattices]:
    """Entries of one shape are laid out together, so that this takes few array operations."""
    letter_ids: dict[str, int] = {}
    chunk_ids: dict[Pronunciation, int] = {(): 0}
    # Two phones a letter serve alphabets. Syllabic scripts and abbreviations need more.
    usual = 1 + max(1, round(sum(len(p) for _, p in entries) / sum(len(s) for s, _ in entries)))
    groups: dict[tuple[int, int, int], list[int]] = {}
    shapes = []
    for index, (spelling, phones) in enumerate(entries):
        widest = max(usual, -(-len(phones) // len(spelling)))
        shapes.append((len(spelling), len(phones) + 1, widest + 1))
        groups.setdefault(shapes[-1], []).append(index)
    starts = np.append(0, np.prod(shapes, axis=1).cumsum())
    arcs = np.full(starts[-1], -1, np.int32)
    graphone_ids: dict[int, int] = {}
    for (length, nodes, widths), members in groups.items():
        spellings, pronunciations = zip(*(entries[index] for index in members), strict=True)
        letters = np.array(
            [[letter_ids.setdefault(x, len(letter_ids)) for x in s] for s in spellings]
        )
        chunks = np.zeros((len(members), nodes, widths), np.int64)
        for start in range(nodes):
            for width in range(1, min(widths, nodes - start)):
                pieces = (phones[start : start + width] for phones in pronunciations)
                chunks[:, start, width] = [chunk_ids.setdefault(x, len(chunk_ids)) for x in pieces]
        # Only arcs that lie on a path from the first letter and phone to the last.
        i, j, k = np.indices((length, nodes, widths))
        rest = nodes - 1 - j - k
        on_path = (j <= i * (widths - 1)) & (rest >= 0) & (rest <= (length - 1 - i) * (widths - 1))
        keys = letters[:, i[on_path]] << 32 | chunks[:, j[on_path], k[on_path]]
        distinct, inverse = np.unique(keys, return_inverse=True)
        ids = np.array([graphone_ids.setdefault(x, len(graphone_ids)) for x in distinct.tolist()])
        arcs[starts[members, None] + np.flatnonzero(on_path)] = ids[inverse]
    letter_of, chunk_of = list(letter_ids), list(chunk_ids)
    graphones = [(letter_of[key >> 32], chunk_of[key & 0xFFFFFFFF]) for key in graphone_ids]
    return graphones, _Lattices(arcs, starts, np.array(shapes))


@compiled()
def _expect(
    arcs: Array, starts: Array, shapes: Array, probs: Array, counts: Array, path: Array, best: bool
) -> None:
    """Add each graphone's expected count to `counts`; or, if `best`, put the best in `path`."""
    position = 0
    for entry in range(len(shapes)):
        length, nodes, widths = shapes[entry, 0], shapes[entry, 1], shapes[entry, 2]
        # From each node to the end: the sum over paths, or the best one and its first width.
        beta, choice = np.zeros((length + 1, nodes)), np.zeros((length + 1, nodes))
        beta[length, nodes - 1] = 1.0
        for i in range(length - 1, -1, -1):
            for j in range(nodes):
                for k in range(widths):
                    graphone = arcs[starts[entry] + (i * nodes + j) * widths + k]
                    if graphone >= 0:
                        prob = probs[graphone] * beta[i + 1, j + k]
                        if not best:
                            beta[i, j] += prob
                        elif prob >= beta[i, j] * (1 - 1e-9):  # of "ll", always the first speaks
                            beta[i, j], choice[i, j] = prob, k
        if best:
            j = 0
            for i in range(length):
                k = int(choice[i, j])
                path[position] = arcs[starts[entry] + (i * nodes + j) * widths + k]
                position, j = position + 1, j + k
        elif beta[0, 0] > 1e-300:
            alpha = np.zeros((length + 1, nodes))
            alpha[0, 0] = 1 / beta[0, 0]
            for i in range(length):
                for j in range(nodes):
                    for k in range(widths):
                        graphone = arcs[starts[entry] + (i * nodes + j) * widths + k]
                        if graphone >= 0:
                            prob = alpha[i, j] * probs[graphone]
                            alpha[i + 1, j + k] += prob
                            counts[graphone] += prob * beta[i + 1, j + k]
