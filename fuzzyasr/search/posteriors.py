"""The beam decoder for posteriors from any source."""

import copy
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.fuzzy import Operator, PiecewiseLinear
from fuzzyasr.graph.language import compare_vocabularies
from fuzzyasr.lm.estimation import word_loop
from fuzzyasr.lm.given import given_model
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.search import decoder_files, self_tuning
from fuzzyasr.search.batches import Posteriors
from fuzzyasr.search.beam.engine import LexiconEngine
from fuzzyasr.search.calibration import calibrate
from fuzzyasr.search.confidence import Confidence
from fuzzyasr.search.engine import Engine
from fuzzyasr.search.fits import same
from fuzzyasr.search.generator_fitting import fit_generator
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.layouts import Layout
from fuzzyasr.search.results import Hypothesis, Stream
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import SearchSpace, Trace
from fuzzyasr.search.spelling.engine import SpellingEngine
from fuzzyasr.search.spelling.hotwords import GivenHotWords
from fuzzyasr.search.spelling.labels import GivenLabels, Labels
from fuzzyasr.search.spelling.space import SpellingSpace
from fuzzyasr.utils.backend import Backend, in_parallel, uses_numba
from fuzzyasr.utils.errors import InputError, listing, require

log = logging.getLogger(__name__)

_WEIGHTS = Weights(lm_weight=1.0)
_PRUNING = Pruning(beam=25.0, lm_look_ahead=True)
_KINDS: dict[str, type] = {"g1": Operator, "g2": Operator, "weights": Weights, "pruning": Pruning}
_KINDS |= dict.fromkeys(("hotword_weight", "unknown_penalty", "letter_penalty"), Real)


class Decoder:
    """A beam search over the posteriors of any acoustic model.

    For a CTC model, `Decoder.for_ctc` makes one that can spell any word. The constructor makes one
    that keeps to a lexicon. A decoder never changes, so threads may share it.

    One with a lexicon starts with the product as g1 and g2, `Weights(lm_weight=1.0)` and
    `Pruning(beam=25.0, lm_look_ahead=True)`. Change these with `using`.

    Args:
        layout: What each column of the posteriors is, as a `CTC` or an `HMMStates`.
        lexicon: Each word's list of pronunciations, each a sequence of the layout's labels or
            phones.
        language_model: An n-gram model, as from `read_arpa`. Words that it lacks get the
            probability of `<unk>`, or cannot be recognised if it has none. None makes all words
            equally likely.
        frame_seconds: The time from one frame to the next, in seconds.

    Raises:
        InputError: The lexicon is empty, has a word with no phones or a phone that the layout
            lacks, or shares no word with the language model.

    Examples:
        >>> import torch
        >>> from fuzzyasr.search import CTC
        >>> labels = CTC(["_", "G", "N", "O"])
        >>> decoder = Decoder(labels, labels.spell(["GO", "ON", "NO"]))
        >>> decoder.decode([9 * torch.eye(4)[[1, 3, 0, 3, 3, 2]]])[0].text
        'GO ON'
    """

    _confidence: Confidence | None = None

    def __init__(
        self,
        layout: Layout,
        lexicon: Lexicon,
        language_model: NGramModel | None = None,
        frame_seconds: float = 0.02,
    ) -> None:
        require(bool(lexicon), "the lexicon has no words")
        without_phones = [word for word, variants in lexicon.items() if not variants]
        require(not without_phones, f"the lexicon has no phones for {listing(without_phones)}")
        if language_model:
            compare_vocabularies(language_model, list(lexicon), "the language model")
        lexicon = {
            word: [tuple(phones) for phones in variants] for word, variants in lexicon.items()
        }
        space = SearchSpace(lexicon, layout.units, language_model or word_loop(lexicon))
        self.layout, self.frame_seconds = layout, frame_seconds
        self._engine: Engine = LexiconEngine(
            space, layout.log_prior, weights=_WEIGHTS, pruning=_PRUNING
        )

    @classmethod
    def for_ctc(
        cls,
        labels: GivenLabels,
        lm: str | Path | NGramModel | None = None,
        *,
        blank: int | str | None = None,
        words: Iterable[str] | None = None,
        frame_seconds: float = 0.02,
    ) -> "Decoder":
        """Make a decoder with an open vocabulary. It needs no lexicon, and takes probabilities too.

        Args:
            labels: Each column's label: letters with a separator, or SentencePiece or WordPiece
                pieces. A list, a mapping from label to column, or a `vocab.json`.
            lm: An ARPA file or a model, in any letter case. None leaves only the hot words.
            blank: The blank's label or column. None looks for a usual name, such as `<blank>` or
                `<pad>`, and else takes it to be an extra column after the labels.
            words: Those of the language model's words that count as known. None takes all.
            frame_seconds: The time from one frame to the next, in seconds.

        Raises:
            InputError: A file is faulty, or the labels can spell none of the model's words.

        Examples:
            >>> import torch
            >>> decoder = Decoder.for_ctc(["<pad>", "|", "G", "N", "O"])
            >>> decoder.decode([torch.eye(5)[[2, 4, 1, 4, 0, 3]]])[0].text
            'GO ON'
        """
        layout, name = Labels(labels, blank), lm if isinstance(lm, str | Path) else "lm"
        model = given_model(lm)
        engine = SpellingEngine(SpellingSpace.of(layout, model, name, words))
        if model is None:
            engine = replace(engine, unknown_penalty=0.0, letter_penalty=0.0)
        return cls._of(layout, engine, frame_seconds)

    @classmethod
    def _of(
        cls,
        layout: Layout,
        engine: Engine,
        frame_seconds: float,
        confidence: Confidence | None = None,
    ) -> "Decoder":
        require(frame_seconds > 0, f"frame_seconds must be above 0, not {frame_seconds}")
        decoder = cls.__new__(cls)
        decoder.layout, decoder._engine, decoder.frame_seconds = layout, engine, frame_seconds
        decoder._confidence = confidence
        return decoder

    @property
    def settings(self) -> dict[str, Any]:
        """The weights, penalties and pruning, as arguments of `using`."""
        names = ("weights", *self._engine.tunable(), "pruning")
        return {name: getattr(self._engine, name) for name in names}

    def using(
        self,
        *,
        g1: Operator | None = None,
        g2: Operator | None = None,
        weights: Weights | None = None,
        pruning: Pruning | None = None,
        backend: Backend | None = None,
        hotwords: GivenHotWords | None = None,
        hotword_weight: float | None = None,
        unknown_penalty: float | None = None,
        letter_penalty: float | None = None,
    ) -> "Decoder":
        """Make a copy with other settings. Arguments that you leave unset keep their values.

        The last four are for a decoder from `for_ctc`. Other operators, weights or penalties end
        a calibration.

        Args:
            g1: The operator that combines the frame costs within a phone.
            g2: The operator that combines the phone costs of a path.
            weights: The language model weight, the insertion penalty and the prior scale.
            pruning: The beams and the limit on active hypotheses.
            backend: "numba", "triton", "torch", or "auto" for Numba on a CPU and Triton on CUDA.
            hotwords: Words and phrases to favour, in place of any earlier ones. A mapping gives
                each a weight of its own.
            hotword_weight: The bonus for each word of a hot phrase, in nats.
            unknown_penalty: What a word that the language model lacks pays, in nats.
            letter_penalty: What it also pays for each of its letters.

        Returns:
            A decoder that shares this one's compiled lexicon and language model.

        Raises:
            InputError: The labels cannot spell a hot word, or this decoder has no such setting.
        """
        given: dict[str, Any] = {"g1": g1, "g2": g2, "weights": weights, "pruning": pruning}
        given |= {"backend": backend, "hotwords": hotwords, "hotword_weight": hotword_weight}
        given |= {"unknown_penalty": unknown_penalty, "letter_penalty": letter_penalty}
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & _KINDS:
            kind, value = _KINDS[name], given[name]
            require(
                isinstance(value, kind), f"{name} must be of type {kind.__name__}, not {value!r}"
            )
        return self._with_engine(self._engine.changed(**given))

    def _with_engine(self, engine: Engine) -> "Decoder":
        """A calibration lapses if the operators or weights that it was fitted to have changed."""
        decoder = copy.copy(self)
        decoder._engine = engine
        names = ("g1", "g2", "weights", *engine.tunable())
        changed = [n for n in names if not same(getattr(engine, n), getattr(self._engine, n))]
        if changed and self._confidence:
            log.warning(
                "the calibration no longer holds, after a change of %s; call calibrated again",
                listing(changed),
            )
            decoder._confidence = None
        return decoder

    def tuned(
        self,
        utterances: Sequence[Any],
        transcripts: Sequence[str],
        lengths: Sequence[int] | None = None,
        loss: float = 0.0,
    ) -> "Decoder":
        """Choose the weights and penalties, and then the cheapest pruning that keeps the accuracy.

        It runs on the CPU. Use speech that you will not score, of ten minutes or more.

        Args:
            utterances: As for `decode`.
            transcripts: The words of each utterance. Case and punctuation are ignored.
            lengths: As for `decode`.
            loss: The points of WER that the pruning may give up on this speech.

        Returns:
            A copy with the new `settings`.

        Raises:
            InputError: The transcripts are not one for each utterance, or have no words.
        """
        batch = Posteriors.of(self.layout, utterances, lengths)
        batch.require_transcripts(transcripts)
        require(any(text.split() for text in transcripts), "the transcripts have no words")
        require(0 <= loss < math.inf, f"loss must be 0 or more, not {loss}")
        blocks = [batch.block_costs(indices) for indices in batch.blocks()]

        def decode(engine: Engine) -> list[Trace]:
            search = engine.compiled()
            return list(chain(*in_parallel(lambda block: search(*blocks[block]), len(blocks))))

        return self._with_engine(self_tuning.tuned(self._engine, decode, list(transcripts), loss))

    def calibrated(
        self,
        utterances: Sequence[Any],
        transcripts: Sequence[str],
        lengths: Sequence[int] | None = None,
    ) -> "Decoder":
        """Make each word's `confidence` the probability that it is right.

        Call it after `tuned`, on the same speech or on other speech that you will not score.

        Args:
            utterances: As for `decode`.
            transcripts: The words of each utterance. Case and punctuation are ignored.
            lengths: As for `decode`.

        Returns:
            A copy, which decodes the same words.

        Raises:
            InputError: The transcripts are not one for each utterance, or fewer than ten words are
                decoded wrongly, or rightly.
        """
        batch = Posteriors.of(self.layout, utterances, lengths)
        batch.require_transcripts(transcripts)
        changed = copy.copy(self)
        changed._confidence = calibrate(self.decode(batch.scores), transcripts)
        return changed

    def decode(
        self, utterances: Sequence[Any], lengths: Sequence[int] | None = None
    ) -> list[Hypothesis]:
        """Find the best word sequence for each utterance.

        Args:
            utterances: Log probabilities or logits, each a tensor or an array of shape (frames,
                columns); or one of shape (utterances, frames, columns). Each frame is normalised.
            lengths: Each utterance's number of frames, if they are padded.

        Returns:
            One hypothesis per utterance, in order. Its `cost` is infinite if no path reached the
                end.

        Raises:
            InputError: An utterance has NaN or the wrong shape.
        """
        batch = Posteriors.of(self.layout, utterances, lengths)
        if not (scores := batch.scores):
            return []
        if not uses_numba(self._engine.backend, scores[0].device):
            traces = self._engine.on_device(*batch.costs())
            return [Hypothesis(self, *pair) for pair in zip(traces, scores, strict=True)]
        search, blocks = self._engine.compiled(), batch.blocks()

        def search_block(block: int) -> list[Hypothesis]:
            pairs = zip(search(*batch.block_costs(blocks[block])), blocks[block], strict=True)
            return [Hypothesis(self, trace, scores[index]) for trace, index in pairs]

        return list(chain(*in_parallel(search_block, len(blocks))))

    def lattice(self, utterance: Any, beam: float = 10.0) -> Lattice:
        """Find the word lattice of one utterance. This search runs on the CPU.

        Args:
            utterance: Log probabilities or logits, of shape (frames, columns).
            beam: Keep the paths that are within this many nats of the best.

        Raises:
            InputError: `beam` is negative, or the utterance has NaN or the wrong shape.
        """
        require(beam >= 0, f"a lattice's beam must be 0 or more, not {beam}")
        lattice = self._engine.lattice(Posteriors.of(self.layout, [utterance]).costs()[0], beam)
        return replace(lattice, frame_seconds=self.frame_seconds)

    def n_best(self, utterance: Any, count: int) -> list[Hypothesis]:
        """Find an N-best list for one utterance. This search runs on the CPU.

        Args:
            utterance: Log probabilities or logits, of shape (frames, columns).
            count: The most hypotheses to return.

        Returns:
            Hypotheses with different words, the best first. The list is empty if no path reached
                the end.

        Raises:
            InputError: `count` is below 1, or the utterance has NaN or the wrong shape.
        """
        require(count > 0, f"count must be above 0, not {count}")
        batch = Posteriors.of(self.layout, [utterance])
        traces = self._engine.alternatives(batch.costs()[0], count)
        return [Hypothesis(self, trace, batch.scores[0]) for trace in traces]

    def stream(self) -> Stream:
        """Start to decode one utterance chunk by chunk.

        Returns:
            A stream. Call its `feed` for each chunk, and then `finish`.
        """
        return Stream(self)

    def fit_generator(
        self,
        utterances: Sequence[Any],
        transcripts: Sequence[str],
        slopes: int = 16,
        epochs: int = 3,
    ) -> PiecewiseLinear:
        """Learn a piecewise-linear generator for g1, by MMI over N-best lists.

        The decoder does not change. Pass the result to `using(g1=...)`, and tune the weights again
        before you compare it with the product.

        Args:
            utterances: Log probabilities or logits, each of shape (frames, columns).
            transcripts: The words of each utterance, separated by spaces.
            slopes: The most slopes to learn.
            epochs: The number of passes over the utterances.

        Returns:
            The generator, with its parameters frozen.

        Raises:
            InputError: There are no utterances or not as many transcripts, a transcript has an OOV
                word, an utterance has NaN or the wrong shape, no word is decoded, or the decoder
                has no lexicon.
        """
        batch = Posteriors.of(self.layout, utterances)
        batch.require_transcripts(transcripts)
        if not isinstance(self._engine, LexiconEngine):
            raise InputError(
                "fit_generator needs a decoder with a lexicon; fit one there, and use it here"
            )
        return fit_generator(self._engine, *batch.costs(), transcripts, slopes, epochs)

    def save(self, path: str | Path) -> None:
        """Write the decoder, with its language model and all its settings, to one file."""
        decoder_files.write(
            Path(path), self.layout, self._engine, self.frame_seconds, self._confidence
        )

    @classmethod
    def load(cls, path: str | Path) -> "Decoder":
        """Read what `save` wrote. No code runs from the file.

        Raises:
            InputError: The file is missing, damaged, too new, or no decoder.
        """
        return cls._of(*decoder_files.read(path))
