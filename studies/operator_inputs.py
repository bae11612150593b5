"""Examples of the costs that g1 and g2 join, from the product's N-best lists."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.search.settings import Weights
from studies.conditions import Speech

_LIST = 10


def examples(speech: Sequence[Speech], weights: Weights, count: int) -> dict[str, list[Tensor]]:
    """About `count` each of a phone's frames, and of a hypothesis's phones. Pauses are phones."""
    hypotheses = [phones for fold in speech for phones in _hypotheses(fold, weights)]
    inputs = {
        "g1": [frames for phones in hypotheses for frames in phones],
        "g2": [torch.tensor([float(f.sum()) for f in phones]).double() for phones in hypotheses],
    }
    return {
        slot: [costs for costs in found[:: -(-len(found) // count)] if len(costs)]
        for slot, found in inputs.items()
    }


def _hypotheses(fold: Speech, weights: Weights) -> Iterator[list[Tensor]]:
    decoder = replace(fold.recognizer.decoder, weights=weights)
    for batch in fold.costs:
        lists = decoder.n_best(batch.values, batch.lengths, _LIST)
        for costs, paths in zip(decoder.apart(batch.values, batch.lengths), lists, strict=True):
            for path in paths:
                phones: list[Tensor] = []
                for span in path.pieces:
                    outputs, place = decoder.states_along(costs, span)
                    along = costs[np.arange(span.start_frame, span.end_frame), outputs]
                    phones += (
                        torch.tensor(along).double().clamp_min(0).split(np.bincount(place).tolist())
                    )
                yield phones
