"""A stand-in for pyctcdecode's decoder, with its names, arguments and units."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fuzzyasr.lm.arpa import read_arpa
from fuzzyasr.search.posteriors import Decoder
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.spelling.engine import SpellingEngine
from fuzzyasr.search.spelling.labels import Labels
from fuzzyasr.search.spelling.space import SpellingSpace
from fuzzyasr.utils.errors import require

WordFrames = list[tuple[str, tuple[int, int]]]


@dataclass
class BeamSearchDecoderCTC:
    """What `build_ctcdecoder` returns.

    It scores words as pyctcdecode does. A text's acoustic score is that of its best alignment, and
    not the sum over several, so it is a little lower. A hot phrase counts only as a whole.
    """

    _space: SpellingSpace
    _has_lm: bool
    alpha: float
    beta: float
    unk_score_offset: float
    lm_score_boundary: bool

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        lm_score_boundary: bool | None = None,
    ) -> None:
        """Change those of `build_ctcdecoder`'s settings that are given."""
        given = {"alpha": alpha, "beta": beta, "unk_score_offset": unk_score_offset}
        given["lm_score_boundary"] = lm_score_boundary
        vars(self).update({name: value for name, value in given.items() if value is not None})

    def decode(
        self,
        logits: Any,
        beam_width: int = 100,
        beam_prune_logp: float = -10.0,
        token_min_logp: float = -5.0,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = 10.0,
        lm_start_state: None = None,
    ) -> str:
        """Find the best text for scores of shape (frames, labels)."""
        limits = beam_width, beam_prune_logp, token_min_logp
        decoder = self._decoder(*limits, hotwords, hotword_weight, lm_start_state)
        return decoder.decode([logits])[0].text

    def decode_beams(
        self,
        logits: Any,
        beam_width: int = 100,
        beam_prune_logp: float = -10.0,
        token_min_logp: float = -5.0,
        prune_history: bool = False,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = 10.0,
        lm_start_state: None = None,
    ) -> list[tuple[str, None, WordFrames, float, float]]:
        """Find the best texts.

        Returns:
            For each: the text; None, for the language model's state; each word with its first frame
                and the one after its last; the acoustic log probability; and the whole score.
        """
        limits = beam_width, beam_prune_logp, token_min_logp
        decoder = self._decoder(*limits, hotwords, hotword_weight, lm_start_state)
        engine, costs, beams = decoder._engine, decoder.layout.costs(logits, "logits"), []
        traces = engine.alternatives(costs, beam_width)
        blanks = costs[:, self._space.alphabet.labels.blank].double()
        for trace in (trace for trace in traces if trace.cost <= traces[0].cost - beam_prune_logp):
            along = blanks.clone()
            for label, start, end, _ in trace.ends.tolist():
                along[start:end] = costs[start:end, label]
            words = [(w.text, (int(w.start), int(w.end))) for w in engine.words(trace, None, 1.0)]
            beams.append((engine.text(trace), None, words, -float(along.sum()), -trace.cost))
        return beams

    def decode_batch(
        self,
        pool: object,
        logits_list: Sequence[Any],
        beam_width: int = 100,
        beam_prune_logp: float = -10.0,
        token_min_logp: float = -5.0,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = 10.0,
    ) -> list[str]:
        """Find each utterance's best text. It uses torch's threads, and leaves `pool` idle."""
        limits = beam_width, beam_prune_logp, token_min_logp
        decoder = self._decoder(*limits, hotwords, hotword_weight)
        return [hypothesis.text for hypothesis in decoder.decode(logits_list)]

    def decode_beams_batch(
        self, pool: object, logits_list: Sequence[Any], *args: Any, **kwargs: Any
    ) -> list[list[tuple[str, WordFrames, float, float]]]:
        """`decode_beams` for each utterance, without the language model's state."""
        lists = (self.decode_beams(logits, *args, **kwargs) for logits in logits_list)
        return [[(beam[0], *beam[2:]) for beam in beams] for beams in lists]

    def _decoder(
        self,
        width: int,
        beam_logp: float,
        token_logp: float,
        hotwords: Iterable[str] | None,
        hotword_weight: float,
        state: object = None,
    ) -> Decoder:
        require(state is None, "lm_start_state is not supported; Decoder.stream decodes in chunks")
        require(width > 0, f"beam_width must be above 0, not {width}")
        require(
            beam_logp < 0 and token_logp < 0, "beam_prune_logp and token_min_logp must be below 0"
        )
        space, alpha = self._space, self.alpha * self._has_lm
        if not self.lm_score_boundary:
            lm = space.lm._replace(start=0, final_cost=0.0 * space.lm.final_cost.clip(max=1))
            space = replace(space, lm=lm, derived={})
        engine = SpellingEngine(
            space,
            weights=Weights(alpha, -self.beta * self._has_lm),
            pruning=Pruning(-beam_logp, width, lm_look_ahead=True, phone_beam=-token_logp),
            backend="numba",
            unknown_penalty=-alpha * (math.log(10) * self.unk_score_offset + space.rarity),
            letter_penalty=0.0,
        )
        require(not isinstance(hotwords, str), f'give a list of hot words, not "{hotwords}"')
        hot = [phrase for phrase in hotwords or () if phrase.strip()]
        engine = engine.changed(hotwords=hot, hotword_weight=hotword_weight)
        return Decoder._of(space.alphabet.labels, engine, 1.0)


def build_ctcdecoder(
    labels: Sequence[str],
    kenlm_model_path: str | Path | None = None,
    unigrams: Iterable[str] | None = None,
    alpha: float = 0.5,
    beta: float = 1.5,
    unk_score_offset: float = -10.0,
    lm_score_boundary: bool = True,
) -> BeamSearchDecoderCTC:
    """Make a decoder that is called like pyctcdecode's.

    Args:
        labels: The model's labels, as `Decoder.for_ctc` takes them.
        kenlm_model_path: An ARPA file. KenLM's binary format cannot be read.
        unigrams: The words to take as known. None takes all of the language model's.
        alpha: The language model's weight.
        beta: The bonus for each word.
        unk_score_offset: What is added to the log10 probability of an unknown word.
        lm_score_boundary: Whether the start and the end of the sentence are scored.

    Raises:
        InputError: As `Decoder.for_ctc` does.
    """
    model = read_arpa(kenlm_model_path) if kenlm_model_path else None
    space = SpellingSpace.of(Labels(labels, whole_words=False), model, kenlm_model_path, unigrams)
    return BeamSearchDecoderCTC(
        space, bool(model), alpha, beta, unk_score_offset, lm_score_boundary
    )
