"""The open-vocabulary search with its settings, as a `Decoder` drives it.

`Decoder.for_ctc` searches a tree of the language model's words, spelt in letters. A label moves a
hypothesis down by as many letters as it has, so every segmentation into word pieces is found. A
hypothesis that leaves the tree goes on as an unknown word. All those with the same history and
label recombine, so spellings cannot crowd out the known words.

An unknown word has the contexts of `<unk>`, but is taken to be as rare as the model's rarest word.
It pays the two penalties and, where no space would end it, a uniform model's cost for each letter.
A hot phrase gets its bonus letter by letter, and returns it if unfinished. A path is scored by its
best alignment. For g1 and g2, a phone is a label with the blanks that follow it.

At most `max_active` labels are tried in a frame. A label's distance from the likeliest counts
towards `beam` and `word_beam` before its letters are looked up.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from torch import Tensor

from fuzzyasr.fuzzy import Operator, Product
from fuzzyasr.graph.tree import offsets
from fuzzyasr.search.confidence import WordEvidence
from fuzzyasr.search.language_tables import LanguageTables
from fuzzyasr.search.lattices.evidence import lattice_beam, lattice_evidence
from fuzzyasr.search.lattices.lattice import Lattice
from fuzzyasr.search.operators.operator_tables import compile_operator
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.space import Trace
from fuzzyasr.search.spelling import search_torch
from fuzzyasr.search.spelling.hotwords import HotWords, compile_hotwords, phrases_of
from fuzzyasr.search.spelling.lattices import SpeltLattice, recorded_arcs, word_keys
from fuzzyasr.search.spelling.run import SpellingRun, best_traces
from fuzzyasr.search.spelling.search_numba import NO_LATTICE, SpellingTask
from fuzzyasr.search.spelling.space import SpellingSpace
from fuzzyasr.search.spelling.words_numba import Language
from fuzzyasr.search.transcript import Word
from fuzzyasr.utils.backend import Array, Backend, as_array, form_of, in_parallel
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.gpu.dispatch import note_numba

_PRUNING = Pruning(beam=12.0, max_active=48, lm_look_ahead=True, phone_beam=8.0)
_UNREAD = ("phone_frames", "max_word_ends", "history_beam")
_N_BEST_BEAM = 16.0
_LATTICE_HYPOTHESES = 200  # at least, since a lattice keeps apart what the search recombines


@dataclass(frozen=True, eq=False)
class SpellingEngine:
    space: SpellingSpace
    g1: Operator = field(default_factory=Product)
    g2: Operator = field(default_factory=Product)
    weights: Weights = field(default_factory=lambda: Weights(0.6, 0.0))
    pruning: Pruning = _PRUNING
    backend: Backend = "auto"
    unknown_penalty: float = 6.0
    letter_penalty: float = 0.5
    hotwords: Mapping[str, float | None] = field(default_factory=dict)
    hotword_weight: float = 8.0

    def __post_init__(self) -> None:
        for name in ("unknown_penalty", "letter_penalty", "hotword_weight"):
            require(
                math.isfinite(value := getattr(self, name)), f"{name} must be finite, not {value}"
            )
        unread = [key for key in _UNREAD if getattr(self.pruning, key) != getattr(_PRUNING, key)]
        require(not unread, f"a decoder with an open vocabulary has no {listing(unread)}")

    def changed(self, **settings: Any) -> "SpellingEngine":
        if "hotwords" in settings:
            settings["hotwords"] = phrases_of(settings["hotwords"], self.space.alphabet)
        engine = replace(self, **settings)
        if not settings.keys() & {"hotwords", "hotword_weight"}:
            vars(engine)["_hot"] = self._hot
        return engine

    def tunable(self) -> dict[str, float]:
        has_unknown_words = not len(self.space.first_token)
        return {"unknown_penalty": 3.0, "letter_penalty": 0.3} if has_unknown_words else {}

    @cached_property
    def _hot(self) -> HotWords:
        return compile_hotwords(self.hotwords, self.hotword_weight, self.space.alphabet)

    @property
    def _cuts(self) -> bool:
        """Whether a known or hot word may stand in a text that has no spaces."""
        has_hot_words = bool(self.hotwords) and self.space.alphabet.has_unspaced_labels
        return has_hot_words or self.space.has_unspaced_words

    @cached_property
    def _language(self) -> Language:
        space, weight = self.space, max(self.weights.lm_weight, 1e-300)  # 0 * inf would be NaN
        numbers = weight, self.weights.word_penalty, self.unknown_penalty, self.letter_penalty
        return Language(
            *(space.alphabet.pieces, space.tree, space.least, space.lm, self._hot),
            *(space.first_token, self._cuts, space.unspaced_cost),
            *map(
                float, (*numbers, space.rarest, space.rarity, weight * self.pruning.lm_look_ahead)
            ),
        )

    def _task(self, pruning: Pruning, lattice_beam: float = NO_LATTICE) -> SpellingTask:
        return SpellingTask(
            self._language,
            compile_operator(self.g1),
            compile_operator(self.g2),
            float(pruning.beam),
            float(pruning.word_beam),
            float(pruning.phone_beam),
            int(pruning.max_active),
            pruning.exact,
            float(lattice_beam),
        )

    def compiled(self) -> Callable[[Array, Array], list[Trace]]:
        return partial(best_traces, self._task(self.pruning))

    def on_device(self, costs: Tensor, lengths: Tensor) -> list[Trace]:
        if form_of(self.backend, device := costs.device) == "triton":
            note_numba("the search with an open vocabulary", self.backend, device)
            search, parts = (
                self.compiled(),
                [as_array(p) for p in costs.cpu().split(lengths.tolist())],
            )
            return in_parallel(lambda n: search(parts[n], np.array([len(parts[n])]))[0], len(parts))
        if device not in self.space.derived:
            self.space.derived[device] = LanguageTables(self.space.lm, device)
        words = search_torch.Words(self._language, self.space.derived[device], device)
        reference = partial(search_torch.search, words, self.g1, self.g2, self.pruning)
        return list(map(reference, costs.split(lengths.tolist())))

    def stream(self) -> SpellingRun:
        return SpellingRun(self._task(self.pruning), self.space.alphabet.labels)

    def _search_for_lattice(self, costs: Array, beam: float) -> SpellingRun:
        """The pruning is loosened where it would leave less than `beam`."""
        pruning = replace(
            self.pruning,
            beam=max(self.pruning.beam, beam + 4),
            max_active=max(self.pruning.max_active, _LATTICE_HYPOTHESES),
            phone_beam=max(self.pruning.phone_beam, beam),
            word_beam=max(self.pruning.word_beam, beam),
        )
        search = SpellingRun(self._task(pruning, beam), self.space.alphabet.labels)
        search.feed(costs)
        return search

    def _spelt_lattice(self, costs: Tensor, beam: float) -> SpeltLattice:
        search = self._search_for_lattice(as_array(costs), beam)
        return SpeltLattice.of(search, self.weights)

    def lattice(self, costs: Tensor, beam: float) -> Lattice:
        return self._spelt_lattice(costs, beam).lattice

    def alternatives(self, costs: Tensor, count: int) -> list[Trace]:
        return self._spelt_lattice(costs, max(self.pruning.beam, _N_BEST_BEAM)).n_best(count)

    def text(self, trace: Trace) -> str:
        return self.space.alphabet.labels.text(trace.ends[:, 0].tolist())

    def words(self, trace: Trace, costs: Tensor | None, frame_seconds: float) -> list[Word]:
        """A word lasts from its first label that has letters to the end of its last."""
        labels = self.space.alphabet.labels
        visible = labels.visible[trace.ends[:, 0]]
        (columns, starts, ends, _), word = trace.ends[visible].T, self._owners(trace)[visible]
        first, confidences = offsets(np.bincount(word)), np.full(word.max(initial=-1) + 1, np.nan)
        if costs is not None:  # the mean posterior over the labels' frames
            label = np.arange(len(word)).repeat(ends - starts)
            frame = np.arange(len(label)) + (starts - offsets(ends - starts)[:-1])[label]
            along = np.exp(-as_array(costs)[frame, columns[label]])
            confidences = (np.bincount(word[label], along) / np.bincount(word[label])).clip(max=1)
        spelt, times = columns.tolist(), (starts[first[:-1]], ends[first[1:] - 1])
        texts = (labels.text(spelt[start:end]) for start, end in pairwise(first.tolist()))
        seconds = ([round(t * frame_seconds, 2) for t in frames.tolist()] for frames in times)
        return list(map(Word, texts, *seconds, confidences.tolist()))

    def _owners(self, trace: Trace) -> Array:
        """The word of each label. A separator goes with the next, or at the end with the last."""
        alphabet, columns = self.space.alphabet, trace.ends[:, 0]
        part = (alphabet.pieces.starts_word[columns] | trace.ends[:, 3]).cumsum()
        parts = np.unique(part[alphabet.labels.visible[columns]])
        return np.searchsorted(parts, part).clip(max=len(parts) - 1)

    def evidence_of(self, trace: Trace, costs: Tensor) -> WordEvidence:
        """A unit is a label with the blanks that follow it."""
        table, pieces, word = as_array(costs), self.space.alphabet.pieces, self._owners(trace)
        columns, starts, ends, _ = trace.ends[word >= 0].T
        word, sizes = word[word >= 0], np.diff(starts, append=len(table))
        unit, frame = (
            np.arange(len(word)).repeat(sizes),
            np.arange(len(table) - sizes.sum(), len(table)),
        )
        along = table[frame, np.where(frame < ends[unit], columns[unit], pieces.blank)]
        visible, count = self.space.alphabet.labels.visible[columns], word.max(initial=-1) + 1
        middles = np.bincount(word, starts * visible) / np.bincount(word, visible)
        arcs, frames, _ = recorded_arcs(self._search_for_lattice(table, lattice_beam(self.weights)))
        keys = word_keys(columns, word, count, pieces)
        rest = lattice_evidence(arcs, frames, self.weights, keys, middles)
        return WordEvidence(frame, along, unit, word, *rest)
