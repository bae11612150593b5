"""The interface of the decoders that are compared, and how each is tuned on dev."""

import json
import math
import time
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.decode_tasks import FOLDER
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.search.tuner.cross_entropy import cross_entropy_search
from fuzzyasr.tuning.pruning_search import Ladders, Method, Point
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.files import write_text

Run = Callable[[], Sequence[str]]  # decodes a split, to each utterance's text

LOSSES = (0.0, 0.25, 1.0)  # points of WER on dev that each step along a curve may give up


class Rival:
    """Its weights are searched as `Decoder.tuned` searches ours, with as many trials for each."""

    name: str
    weights: dict[str, tuple[float, float]]  # each one's start, and the size of a first step
    ladders: Ladders
    usual: Point  # the pruning while the weights are searched

    def __init__(self, splits: dict[str, list[Utterance]], digest: str) -> None:
        self.splits, self.digest = splits, digest
        self._tried: dict[str, tuple[int, float]] = {}

    def prepare(self, point: Point, split: str) -> Run:
        """All that is not timed."""
        raise NotImplementedError

    def counts(self, texts: Sequence[str], split: str) -> list[Counts]:
        pairs = zip(self.splits[split], texts, strict=True)
        return [Counts.of(align_words(utterance.words, text.split())) for utterance, text in pairs]

    def points(self) -> list[Point]:
        """With the usual pruning, and then with the quickest for each of the `LOSSES`."""
        space = repr((self.digest, self.weights, self.usual, self.ladders, LOSSES))
        path = FOLDER / f"tuned-{self.name}-{zlib.crc32(space.encode()):08x}.json"
        if not path.exists():
            usual = self._tuned_weights() | self.usual
            words = sum(len(utterance.words) for utterance in self.splits["dev"])
            allowed = (self._on_dev(usual)[0] + loss * words / 100 for loss in LOSSES)
            write_text(path, json.dumps([usual, *(self._quickest(usual, n) for n in allowed)]))
        return json.loads(path.read_text())

    def _on_dev(self, point: Point) -> tuple[int, float]:
        """The errors, and the processor's seconds, which other programs disturb least."""
        if (key := repr(sorted(point.items()))) not in self._tried:
            run, began = self.prepare(point, "dev"), time.thread_time()
            texts = run()
            seconds = time.thread_time() - began
            self._tried[key] = Counts.total(self.counts(texts, "dev")).errors, seconds
        return self._tried[key]

    def _tuned_weights(self) -> Point:
        def named(values: Array) -> Point:
            return dict(zip(self.weights, values.round(3).tolist(), strict=True))

        def errors(values: Array) -> int:
            return self._on_dev(named(values) | self.usual)[0]

        if not self.weights:
            return {}
        return named(cross_entropy_search(errors, *np.array(list(self.weights.values())).T))

    def _quickest(self, usual: Point, allowed: float) -> Point:
        def work(point: Point, _: float) -> float:
            errors, seconds = self._on_dev(point)
            return seconds if errors <= allowed else math.inf

        return Method(self.name, self.ladders, [usual], slack=1.05).cheapest(work) or usual
