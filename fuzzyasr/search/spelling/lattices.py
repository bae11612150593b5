"""The lattice of the words that the open-vocabulary search has recorded."""

from typing import NamedTuple

import numpy as np

from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.search.lattices.arcs import ARC, best_paths, renumbered
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.space import Trace, Weights
from fuzzyasr.search.spelling.labels import Labels
from fuzzyasr.search.spelling.run import Search, trace_back
from fuzzyasr.search.spelling.search_numba import WORD
from fuzzyasr.utils.backend import Array


class SpeltLattice(NamedTuple):
    lattice: Lattice
    rows: list[Array]  # the labels of each arc's `origin`, as in a trace

    @classmethod
    def of(cls, search: Search, labels: Labels, weights: Weights) -> "SpeltLattice":
        """Node i + 1 is emission i. After those come a node for each hypothesis, and the last."""
        search.finish()
        room, endings = search.workspace, search.endings
        now, alive = room.progress[0], endings[:, 0] < np.inf
        active, endings = room.active[: now["active"]][alive], endings[alive]
        last = np.zeros(len(active), WORD)
        last["acoustic"] = active["sound"] - active["began"]
        last["lm"], last["unknown"], last["bonus"] = endings[:, 1:4].T
        last["source"], last["last"] = active["junction"], active["back"]
        last["until"] = active["until"]
        last["target"] = now["emissions"] + np.arange(len(active))
        words = np.concatenate([room.words[: now["words"] if len(active) else 0], last])

        arcs = np.zeros(len(words) + len(last), ARC)
        spoken, final = arcs[: len(words)], arcs[len(words) :]
        for cost in ("acoustic", "lm", "unknown", "bonus"):
            spoken[cost] = words[cost]
        spoken["source"], spoken["target"] = words["source"] + 1, words["target"] + 1
        spoken["origin"] = np.arange(len(words))
        spoken["word"][len(words) - len(last) :][active["letters"] == 0] = PAUSE
        final["source"], final["target"] = last["target"] + 1, now["emissions"] + len(last) + 1
        final["lm"], final["word"], final["origin"] = endings[:, 4], PAUSE, -1
        starts = room.emissions["frame"][: now["emissions"]]
        frames = np.concatenate([[0], starts, np.full(len(last) + 1, now["frame"])])
        lattice = Lattice(*renumbered(arcs, frames), [], weights).pruned(search.task.lattice_beam)

        # Only the words that are left are spelt out.
        arcs, rows, ids = lattice.arcs, list[Array](), dict[str, int]()
        for place in np.flatnonzero(arcs["origin"] >= 0).tolist():
            word = words[arcs["origin"][place]]
            ends = (int(word[key]) for key in ("last", "until", "source"))
            arcs["origin"][place] = len(rows)
            rows.append(trace_back(room.emissions, *ends))
            if text := labels.text(rows[-1][:, 0].tolist()):
                arcs["word"][place] = ids.setdefault(text, len(ids))
        return cls(Lattice(arcs, lattice.frames, list(ids), weights), rows)

    def n_best(self, count: int) -> list[Trace]:
        arcs = self.lattice.arcs
        return [
            Trace(cost, np.concatenate([self.rows[row] for row in arcs["origin"][places[:-1]]]))
            for cost, places in best_paths(arcs, self.lattice.costs, count)
        ]
