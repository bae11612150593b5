"""What a `Decoder` returns: hypotheses, and streams that lead to one."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Protocol

from torch import Tensor

from fuzzyasr.search.confidence import Confidence, WordEvidence
from fuzzyasr.search.engine import Engine, Stretch
from fuzzyasr.search.layouts import Layout
from fuzzyasr.search.space import Trace
from fuzzyasr.search.transcript import Word, with_confidences
from fuzzyasr.utils.backend import as_array
from fuzzyasr.utils.errors import require


class _Decoder(Protocol):
    layout: Layout
    frame_seconds: float
    _engine: Engine
    _confidence: Confidence | None


class Hypothesis:
    """One decoded word sequence, as `Decoder` and `Stream` return it.

    Attributes:
        text: The words, joined by spaces.
        cost: The path's total cost in nats; lower is better. It is infinite if no path reached the
            end, and the words are then those of the best partial path.
    """

    def __init__(self, decoder: _Decoder, trace: Trace, scores: Tensor | None) -> None:
        self.text, self.cost = decoder._engine.text(trace), trace.cost
        self._decoder, self._trace, self._scores = decoder, trace, scores

    @cached_property
    def words(self) -> tuple[Word, ...]:
        """The words, with times in seconds and confidences. From a stream, confidences are NaN."""
        decoder, costs = self._decoder, None if self._scores is None else self._costs()
        words = decoder._engine.words(self._trace, costs, decoder.frame_seconds)
        if decoder._confidence and costs is not None:
            evidence = decoder._engine.evidence_of(self._trace, costs)
            words = with_confidences(words, decoder._confidence(evidence))
        return tuple(words)

    def evidence(self) -> WordEvidence:
        return self._decoder._engine.evidence_of(self._trace, self._costs())

    def _costs(self) -> Tensor:
        return self._decoder.layout.costs(self._scores, "posteriors").cpu()

    def __repr__(self) -> str:
        return f"<Hypothesis {self.text!r}, cost {self.cost:.2f}>"


@dataclass(frozen=True, eq=False)
class _Beginning:
    """A stream's best path up to a word. Successive partial results share what has not changed."""

    before: "_Beginning | None" = field(repr=False)
    words: tuple[Word, ...]  # those after `before`
    length: int  # of the text up to here


class _PartialHypothesis(Hypothesis):
    def __init__(self, text: str, last: _Beginning | None) -> None:
        self.text, self.cost, self._last = text, math.inf, last

    @cached_property
    def words(self) -> tuple[Word, ...]:
        parts, beginning = [], self._last
        while beginning:
            parts.append(beginning.words)
            beginning = beginning.before
        return tuple(chain.from_iterable(reversed(parts)))

    def __getstate__(self) -> dict[str, Any]:
        """Pickle would recurse along the whole path."""
        return {"text": self.text, "cost": self.cost, "words": self.words}


class Stream:
    """Decodes one utterance chunk by chunk, on the CPU. Make one with `Decoder.stream`.

    It keeps no past frames, so its memory grows only with the number of words.
    """

    def __init__(self, decoder: _Decoder) -> None:
        self._decoder, self._search = decoder, decoder._engine.stream()
        self._chunks = 0
        self._result: Hypothesis | None = None
        self._text, self._beginnings = "", dict[Hashable, _Beginning]()  # of the last `so_far`

    def feed(self, chunk: Any) -> None:
        """Advance the search over the next frames.

        Args:
            chunk: Log probabilities or logits, of shape (frames, columns).

        Raises:
            InputError: The stream is finished, or the chunk has NaN or the wrong shape.
        """
        require(self._result is None, "the stream is finished; start another with stream()")
        costs = self._decoder.layout.costs(chunk, f"posteriors of chunk {self._chunks}")
        self._search.feed(as_array(costs))
        self._chunks += 1

    def so_far(self) -> Hypothesis:
        """Get a partial result, which later chunks may change.

        Returns:
            The words that the best hypothesis has completed, with an infinite cost. After `finish`,
                it is the final result.
        """
        if self._result:
            return self._result
        new, last = list[Stretch](), None
        for stretch in self._search.finished():
            if last := self._beginnings.get(stretch.key):
                break
            new.append(stretch)
        while self._beginnings and next(reversed(self._beginnings.values())) is not last:
            self._beginnings.popitem()
        parts = [self._text[: last.length if last else 0]]
        length, decoder = len(parts[0]), self._decoder
        for key, text, ends in reversed(new):
            text = re.sub(r"\s+", " ", text)
            if text := text.lstrip() if parts[-1][-1:] in ("", " ") else text:
                parts.append(text)
            words = decoder._engine.words(Trace(math.inf, ends), None, decoder.frame_seconds)
            length += len(text)
            last = self._beginnings[key] = _Beginning(last, tuple(words), length)
        self._text = "".join(parts)
        return _PartialHypothesis(self._text.rstrip(), last)

    def finish(self) -> Hypothesis:
        """End the utterance.

        Returns:
            The words and cost that `Decoder.decode` gives for all the chunks joined.
        """
        if self._result is None:
            self._result = Hypothesis(self._decoder, self._search.finish(), None)
        return self._result
