"""A pretrained CTC model with a decoder, from audio of any length to words."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.features.pieces import Piece, pieces_of
from fuzzyasr.search import Decoder, Lattice
from fuzzyasr.search.lattices.lattice import joined
from fuzzyasr.search.transcript import Alternative, best_sequels


@dataclass(frozen=True)
class CTCRecognizer:
    """The decoder's labels are in the model's own order."""

    model: PretrainedCTC
    decoder: Decoder
    device: str = "cpu"  # of the model

    def _pieces(self, path: str) -> Iterator[tuple[Piece, Tensor]]:
        for piece in pieces_of(path, None, self.model, self.device):
            yield piece, piece.features[:, np.argsort(self.model.columns).tolist()]

    def transcribe(self, path: str) -> Alternative:
        return self.n_best(path, 0)[0]

    def n_best(self, path: str, count: int) -> list[Alternative]:
        """With a count of 0, the best path of the quicker search."""
        best, seconds = [Alternative((), 0.0)], 0.0
        scale = self.model.frame_seconds / self.decoder.frame_seconds
        for piece, scores in self._pieces(path):
            endings, seconds = [], piece.end
            for found in (count and self.decoder.n_best(scores, count)) or self.decoder.decode(
                [scores]
            ):
                times = (
                    [round(piece.start + scale * t, 2) for t in (w.start, w.end)]
                    for w in found.words
                )
                words = (
                    replace(w, start=t[0], end=t[1])
                    for w, t in zip(found.words, times, strict=True)
                )
                endings.append(Alternative(tuple(words), found.cost))
            best = best_sequels(best, endings, count or 1)
        return [replace(alternative, seconds=seconds) for alternative in best]

    def lattice(self, path: str) -> Lattice:
        pairs = [
            (self.decoder.lattice(scores), piece.start) for piece, scores in self._pieces(path)
        ]
        return joined(pairs, self.decoder.settings["weights"], self.model.frame_seconds)
