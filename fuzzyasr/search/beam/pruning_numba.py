"""The compiled beam search's limits on its active hypotheses, and its count of them."""

import numpy as np

from fuzzyasr.search.beam.records import BINS, MODELS, NODES, TREES, Workspace
from fuzzyasr.search.hashing import place_of
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import inlined


@inlined
def prune(workspace: Workspace, count: int, most: int) -> None:
    """Histogram pruning: make active the best `most` of the `count` in `workspace.left`.

    A histogram's bins are kept whole up to the one that would pass the cap. That bin is then
    treated in the same way, until its totals are all equal.
    """
    grown, left, totals, bins, survivors = (
        workspace.grown,
        workspace.left,
        workspace.totals,
        workspace.bins,
        0,
    )
    for place in range(count):
        totals[place] = grown[left[place]].total
    while survivors < most:
        high = low = totals[0]
        for place in range(count):
            low, high = min(low, totals[place]), max(high, totals[place])
        if high - low < 1e-300:
            break
        scale = (BINS if count > 32 else 15) / (high - low)
        for bin_index in range(BINS + 1 if count > 32 else 16):
            bins[bin_index] = 0
        for place in range(count):
            bins[np.uint64((totals[place] - low) * scale)] += 1
        edge, spare = 0, most - survivors
        while bins[edge] <= spare:
            edge, spare = edge + 1, spare - bins[edge]
        doubtful = 0
        for place in range(count):
            bin_index = int((totals[place] - low) * scale)
            workspace.active[survivors] = grown[left[place]]
            survivors += bin_index < edge
            left[doubtful], totals[doubtful] = left[place], totals[place]
            doubtful += bin_index == edge
        count = doubtful
    for place in range(most - survivors):
        workspace.active[survivors + place] = grown[left[place]]


@inlined
def prune_histories(workspace: Workspace, beam: float) -> None:
    """Keep the active hypotheses that are within `beam` of the best at their node."""
    now, active, least, nodes = workspace.progress[0], workspace.active, workspace.totals, 0
    for h in range(now.active):
        index = place_of(workspace.slots, now.stamp + NODES, np.int64(active[h].node), nodes)
        least[index] = active[h].total if index == nodes else min(least[index], active[h].total)
        workspace.left[h], nodes = index, nodes + (index == nodes)
    survivors = 0
    for h in range(now.active):
        active[survivors] = active[h]
        survivors += active[h].total <= least[workspace.left[h]] + beam
    now.active = survivors


@inlined
def probe(workspace: Workspace, row: Array) -> None:
    now, models, trees = workspace.progress[0], 0, 0
    for h in range(now.active):
        key = (np.int64(workspace.active[h].history) << 32) + workspace.active[h].node
        models += place_of(workspace.slots, now.stamp + MODELS, key, models) == models
    for h in range(now.active):
        key = np.int64(workspace.active[h].history)
        trees += place_of(workspace.slots, now.stamp + TREES, key, trees) == trees
    row[0], row[1], row[2] = now.active, models, trees
