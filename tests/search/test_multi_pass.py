import itertools
import math

import numpy as np
import pytest
import torch

from fuzzyasr.graph.units import Units
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.beam.multi_pass import MultiPassDecoder
from fuzzyasr.search.beam.phone_groups import Passes, PassSettings, phone_distances
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import SearchSpace

PHONES = "abcdefgh"
# Pairs are confused often, fours sometimes, and the two halves never.
CONFUSIONS = np.array(
    [
        [[1000, 200 + i, 9, 9, 0, 0, 0, 0][i ^ j] + (i ^ j == 2) * i for j in range(8)]
        for i in range(8)
    ]
)


def test_distances_worked_out_on_paper():
    counts = np.array([[8, 4, 0], [2, 5, 0], [0, 1, 3]])  # shares of 0.2 and 0.4; 0.1 and 0; none
    first, second = (np.exp(-phone_distances(counts, kind)) for kind in ("d1", "d2"))
    assert first[np.triu_indices(3, 1)] == pytest.approx([0.4, 0.4 * 0.1, 0.1])
    assert second[np.triu_indices(3, 1)] == pytest.approx([0.3, 0.3 * 0.05, 0.05])


@pytest.mark.parametrize("linkage", ["min", "max"])
def test_levels_lie_at_the_gaps_and_are_nested(linkage):
    passes = Passes(CONFUSIONS, PassSettings(linkage=linkage))
    groups = [passes.groups(level) for level in (1, 2, 3)]
    alike = [group[:, None] == group for group in groups]
    assert (alike[0] == (np.arange(8)[:, None] // 2 == np.arange(8) // 2)).all()
    assert (alike[2] == (np.arange(8)[:, None] // 4 == np.arange(8) // 4)).all()
    assert (alike[0] <= alike[1]).all() and (alike[1] <= alike[2]).all()


def test_the_linkages_differ_on_a_chain():
    counts = np.diag([1000] * 6) + np.diag([300, 200, 100, 50, 60], 1)
    sizes = [
        np.bincount(Passes(counts, PassSettings(linkage=k)).groups(2)).max() for k in ("min", "max")
    ]
    assert sizes[0] == 4 > sizes[1]


@pytest.mark.parametrize("use", [[1], [3], [1, 2, 3]])
def test_coarse_passes_narrow_the_last_and_keep_its_best_path(use):
    lexicon = {"".join(word): [word] for word in itertools.product(PHONES, repeat=3)}
    units = Units.of(lexicon, 2).with_triphones([tuple("hag")], 1)
    space = SearchSpace(lexicon, units, witten_bell([["hag", "bed"]], lexicon))
    last = BeamDecoder(
        space, torch.zeros(len(units)), weights=Weights(1.0), pruning=Pruning(40.0, 10**4)
    )
    outputs = torch.tensor(
        units.outputs[[0, *units.spell(tuple("hag")), *units.spell(tuple("bed"))]]
    )
    logits = 4 * torch.eye(units.output_count)[outputs.flatten().repeat_interleave(2)]
    costs = -(logits + 0.5 * torch.randn_like(logits)).log_softmax(1).repeat(2, 1)[:-27]
    lengths = torch.tensor([28, 0, 1])

    def search(beam):
        return MultiPassDecoder(
            last, Passes(CONFUSIONS, PassSettings(use, beam=beam, max_active=10**4))
        )

    (full, *_), (wide, *_), (narrow, *short) = (
        decoder(costs, lengths) for decoder in (last, search(math.inf), search(4.0))
    )
    assert full.words == ["hag", "bed"] and full[:2] == wide[:2] == narrow[:2]
    assert narrow.scored < 0.6 * full.scored < wide.scored and [p.words for p in short] == [[], []]
    assert search(4.0).n_best(costs, lengths, 3)[0][0][:2] == full[:2]
