"""The speech and the language model on which decoders are compared. All is made once."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.config.corpora import CORPORA, default_root
from fuzzyasr.data.corpora.forms.librispeech import LibriSpeech
from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.lm import LanguageModelSettings, estimate_language_model, write_arpa
from fuzzyasr.utils.errors import Problems, listing, require
from fuzzyasr.utils.files import default_cache, file_digest

MODEL = "facebook/wav2vec2-base-960h"
FOLDER = default_cache() / "benchmarks"
TESTS = ("dev-other", "test-clean")
_LANGUAGE_MODEL = LanguageModelSettings(order=4, max_words=100_000, max_ngrams=4_000_000)
_SPEAKERS, _SECONDS = 6, 1800


@dataclass(frozen=True)
class Task:
    """Half an hour each of "dev", which is six speakers of dev-other, and of the `TESTS`.

    The test "dev-other" is six other speakers.
    """

    root: Path
    text: Path

    @cached_property
    def splits(self) -> dict[str, list[Utterance]]:
        other = self._read("dev-other")
        speakers = sorted({str(utterance.speaker) for utterance in other})[: 2 * _SPEAKERS]
        halves = ([u for u in other if u.speaker in speakers[first::2]] for first in (0, 1))
        subsets = [*halves, self._read("test-clean")]
        return dict(zip(("dev", *TESTS), map(_half_an_hour, subsets), strict=True))

    @cached_property
    def arpa(self) -> Path:
        path = FOLDER / f"text-{file_digest(self.text)}.arpa"
        if not path.exists():
            write_arpa(estimate_language_model(self.text, _LANGUAGE_MODEL), path)
        return path

    @cached_property
    def labels(self) -> list[str]:
        return list(PretrainedCTC.named(MODEL).labels)

    @cached_property
    def posteriors(self) -> dict[str, list[Tensor]]:
        return {name: self.posteriors_of(name) for name in self.splits}

    def posteriors_of(self, split: str) -> list[Tensor]:
        cache = FeatureCache(default_cache(), PretrainedCTC.named(MODEL))
        utterances = tqdm(self.splits[split], split, leave=False, disable=None)
        return [cache.load(u.path)[0] for u in utterances]

    def transcripts(self, split: str) -> list[str]:
        return [" ".join(utterance.words) for utterance in self.splits[split]]

    def _read(self, subset: str) -> list[Utterance]:
        problems = Problems()
        require((self.root / subset).is_dir(), f"{self.root / subset}: no such folder")
        utterances = LibriSpeech().read(self.root / subset, subset, problems)
        require(not problems, listing(problems))
        return sorted(utterances, key=lambda utterance: utterance.id)


def _half_an_hour(utterances: list[Utterance]) -> list[Utterance]:
    shuffled = [utterances[i] for i in np.random.default_rng(0).permutation(len(utterances))]
    seconds = np.cumsum([soundfile.info(utterance.path).duration for utterance in shuffled])
    return shuffled[: np.searchsorted(seconds, _SECONDS)]


def an4() -> Corpus:
    return CORPORA["an4"](default_root("an4", default_cache()))
