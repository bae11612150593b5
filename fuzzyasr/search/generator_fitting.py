"""Learns a generator for g1 from another model's posteriors, by MMI over N-best lists."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from fuzzyasr.fuzzy import PiecewiseLinear, Product
from fuzzyasr.search.beam.decoder import BeamDecoder
from fuzzyasr.search.costs_met import costs_met
from fuzzyasr.search.nbest_loss import NBestLoss
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.spellings import Spellings


def fit_generator(
    decoder: BeamDecoder,
    costs: Tensor,
    lengths: Tensor,
    transcripts: Sequence[str],
    slopes: int,
    epochs: int,
) -> PiecewiseLinear:
    spellings = Spellings(decoder.space.words)
    references = [[spellings.find(word) or word for word in text.split()] for text in transcripts]
    unknown = sorted({word for words in references for word in words if not spellings.find(word)})
    require(not unknown, f"the transcripts have words that the lexicon lacks: {listing(unknown)}")
    product = replace(decoder, g1=Product())
    g1 = PiecewiseLinear.from_quantiles(costs_met(product, [(costs, lengths)])["g1"], slopes)
    loss, frames = NBestLoss(product, 8, None), costs.cpu().split(lengths.tolist())
    loss.start_at(product.weights)
    optimiser = torch.optim.Adam([*g1.parameters(), *loss.parameters()], 0.03)
    random = torch.Generator().manual_seed(0)
    for _ in range(epochs):
        for batch in torch.randperm(len(frames), generator=random).split(8):
            padded = torch.nn.utils.rnn.pad_sequence([frames[b] for b in batch], True)
            optimiser.zero_grad()
            loss(
                padded, lengths[batch], [references[b] for b in batch], g1, product.g2
            ).mean().backward()
            optimiser.step()
    return g1.requires_grad_(False)
