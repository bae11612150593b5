"""The lattice of the words that the open-vocabulary search has recorded."""

from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search.lattices.arcs import ARC, best_paths, renumbered
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.settings import Weights
from fuzzyasr.search.space import Trace
from fuzzyasr.search.spelling.alphabet import SPACE, Pieces
from fuzzyasr.search.spelling.run import SpellingRun, trace_back
from fuzzyasr.search.spelling.search_numba import Workspace
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled


class SpeltLattice(NamedTuple):
    lattice: Lattice
    rows: list[Array]  # the labels of each arc's `origin`, as in a trace
    texts: list[str] | None  # of those rows, if one text may be cut into words in several ways

    @classmethod
    def of(cls, search: SpellingRun, weights: Weights) -> "SpeltLattice":
        (arcs, frames, ends), labels = recorded_arcs(search), search.labels
        lattice = Lattice(*renumbered(arcs, frames), [], weights).pruned(search.task.lattice_beam)

        # Only the words that are left are spelt out.
        arcs, rows, ids = lattice.arcs, list[Array](), dict[str, int]()
        for place in np.flatnonzero(arcs["origin"] >= 0).tolist():
            rows.append(
                trace_back(search.workspace.emissions, *ends[arcs["origin"][place]].tolist())
            )
            arcs["origin"][place] = len(rows) - 1
            text = labels.text(rows[-1][:, 0].tolist())
            arcs["word"][place] = ids.setdefault(text, len(ids)) if text else PAUSE
        cuts = search.task.language.cuts
        texts = [labels.joined(row[:, 0].tolist()) for row in rows] if cuts else None
        return cls(Lattice(arcs, lattice.frames, list(ids), weights), rows, texts)

    def n_best(self, count: int) -> list[Trace]:
        arcs, costs = self.lattice.arcs, self.lattice.costs
        return [
            Trace(cost, np.concatenate([self.rows[row] for row in arcs["origin"][places[:-1]]]))
            for cost, places in best_paths(arcs, costs, count, self._arc_texts())
        ]

    def _arc_texts(self) -> list[str] | None:
        """What each arc adds to a transcript. A space with no word after it is not seen."""
        if self.texts is None:
            return None
        texts = []
        for source, word, origin in self.lattice.arcs[["source", "word", "origin"]].tolist():
            text = "" if word == PAUSE else self.texts[origin]
            texts.append(" " * (source > 0 and text.startswith(" ")) + text.strip())
        return texts


def recorded_arcs(search: SpellingRun) -> tuple[Array, Array, Array]:
    """Finish the search. Returns its arcs, each node's frame, and `trace_back`'s arguments by arc.

    An arc comes after all that lead to it, and its word is as `word_keys` gives it.
    """
    search.finish()
    return _arcs(search.workspace, search.endings, search.task.language.pieces)


@compiled(inline="always")
def _with_label(key: int, label: int, pieces: Pieces) -> int:
    """The key of a word that has one more label in front."""
    for place in range(pieces.first[label + 1] - 1, pieces.first[label] - 1, -1):
        if pieces.letters[place] != SPACE:
            key = (key * 1_000_003 + pieces.letters[place]) % 2_147_483_647
    return key


@compiled(nogil=True)
def word_keys(labels: Array, word: Array, count: int, pieces: Pieces) -> Array:
    """A hash of each word's letters, however its labels divide them. Label i is of `word[i]`."""
    keys = np.zeros(count, np.int64)
    for place in range(len(labels) - 1, -1, -1):
        keys[word[place]] = _with_label(keys[word[place]], labels[place], pieces)
    return keys


@compiled(nogil=True)
def _arcs(workspace: Workspace, endings: Array, pieces: Pieces) -> tuple[Array, Array, Array]:
    """Node i + 1 is emission i. After those come a node for each hypothesis, and the last."""
    now, alive = workspace.progress[0], np.flatnonzero(endings[:, 0] < np.inf)
    recorded = now.words if len(alive) else 0
    count, last = recorded + len(alive), now.emissions + len(alive) + 1
    arcs, ends = np.zeros(count + len(alive), ARC), np.empty((count, 3), np.int64)
    for place in range(recorded):
        arc, word = arcs[place], workspace.words[place]
        arc.acoustic, arc.lm, arc.unknown, arc.bonus = (
            word.acoustic,
            word.lm,
            word.unknown,
            word.bonus,
        )
        arc.source, arc.target = word.source + 1, word.target + 1
        ends[place, 0], ends[place, 1], ends[place, 2] = word.last, word.until, word.source
    for rank, h in enumerate(alive):
        place, old = recorded + rank, workspace.active[h]
        arc, final = arcs[place], arcs[count + rank]
        arc.acoustic, arc.lm = old.sound - old.began, endings[h, 1]
        arc.unknown, arc.bonus, arc.word = endings[h, 2], endings[h, 3], PAUSE * (old.letters == 0)
        arc.source, arc.target = old.junction + 1, now.emissions + rank + 1
        ends[place, 0], ends[place, 1], ends[place, 2] = old.back, old.until, old.junction
        final.source, final.target = arc.target, last
        final.lm, final.word, final.origin = endings[h, 4], PAUSE, -1
    for place in range(count):
        arc, row, key = arcs[place], ends[place, 0], 0
        while row >= max(ends[place, 2], 0):
            key = _with_label(key, workspace.emissions[row].label, pieces)
            row = workspace.emissions[row].back
        arc.origin, arc.word = place, PAUSE if arc.word == PAUSE else key
    frames = np.full(last + 1, now.frame)
    frames[0] = 0
    for row in range(now.emissions):
        frames[row + 1] = workspace.emissions[row].frame
    return arcs, frames, ends
