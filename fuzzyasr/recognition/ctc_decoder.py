"""A pretrained CTC model with a standalone `Decoder`, for `fuzzyasr decode`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from torch import Tensor

from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.features.pieces import Piece, pieces_of
from fuzzyasr.recognition.transcription import transcripts
from fuzzyasr.search import Decoder, Lattice
from fuzzyasr.search.lattices.lattice import joined
from fuzzyasr.search.transcript import Alternative, Word, spaced_as


@dataclass(frozen=True)
class CTCRecognizer:
    """The decoder's labels are in the model's own order."""

    model: PretrainedCTC
    decoder: Decoder
    device: str = "cpu"  # of the model
    vad: bool = True

    def transcribe(self, path: str) -> Alternative:
        return self.n_best(path, 0)[0]

    def n_best(self, path: str, count: int) -> list[Alternative]:
        """With a count of 0, the best path of the quicker search."""
        return transcripts(self._pieces(path), partial(self._alternatives, count=count), count or 1)

    def lattice(self, path: str) -> Lattice:
        parts = [(self.decoder.lattice(self._scores(p)), p.start) for p in self._pieces(path)]
        return joined(parts, self.decoder.settings["weights"], self.model.frame_seconds)

    def _pieces(self, path: str) -> Iterable[Piece]:
        return pieces_of(path, None, self.model, self.device, self.vad)

    def _scores(self, piece: Piece) -> Tensor:
        return piece.features[:, np.argsort(self.model.columns).tolist()]

    def _alternatives(self, piece: Piece, count: int) -> list[Alternative]:
        scores, scale = self._scores(piece), self.model.frame_seconds / self.decoder.frame_seconds

        def placed(word: Word) -> Word:
            start, end = (round(piece.start + scale * time, 2) for time in (word.start, word.end))
            return replace(word, start=start, end=end)

        hypotheses = (count and self.decoder.n_best(scores, count)) or self.decoder.decode([scores])
        return [
            Alternative(tuple(spaced_as(map(placed, h.words), h.text)), h.cost) for h in hypotheses
        ]
