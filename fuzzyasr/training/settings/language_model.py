"""The `lm` and `rnnlm` groups: where a run's language models come from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fuzzyasr import lm
from fuzzyasr.data.corpora.librispeech_text import librispeech_text
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.language import compare_vocabularies
from fuzzyasr.lm.arpa import read_arpa
from fuzzyasr.lm.estimation import witten_bell, word_loop
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.utils.errors import InputError, above_zero, require


@dataclass(frozen=True)
class LanguageModelSettings:
    kind: Literal["estimated", "loop", "arpa"]
    order: int = 2
    path: Path | None = None
    text: Path | None = None
    max_words: int | None = 100_000
    max_ngrams: int | None = 2_000_000
    prune_threshold: float = 0.0
    mix_weight: float | None = None

    def __post_init__(self) -> None:
        if self.text:
            self.estimation()

    def estimation(self) -> lm.LanguageModelSettings:
        """How the model of `text` is estimated."""
        names = ("order", "max_words", "max_ngrams", "prune_threshold", "mix_weight")
        return lm.LanguageModelSettings(**{name: getattr(self, name) for name in names})

    def text_file(self, cache: Path) -> Path:
        assert self.text
        return self.text

    def make(
        self, lexicon: Lexicon, train: Callable[[], Sequence[Utterance]], cache: Path
    ) -> NGramModel:
        if self.kind == "loop":
            return word_loop(lexicon)
        if self.kind == "estimated":
            known = [u.words for u in train() if all(word in lexicon for word in u.words)]
            return witten_bell(known, lexicon, self.order)
        if self.path is None:
            raise InputError("give lm.path=FILE")
        model = read_arpa(self.path, cache)
        compare_vocabularies(model, list(lexicon), self.path)
        return model


@dataclass(frozen=True)
class LibriSpeechTextSettings(LanguageModelSettings):
    """`lm.text=librispeech`, which is downloaded when it is first needed."""

    text_words: int | None = 40_000_000
    mirror: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        above_zero(self, "lm", "text_words")

    def text_file(self, cache: Path) -> Path:
        return librispeech_text(self.text_words, cache, self.mirror)


@dataclass(frozen=True)
class RecurrentSettings:
    words: int = 30_000
    embedding: int = 256
    hidden: int = 512
    running_words: int = 40_000_000
    learning_rate: float = 0.008
    weight: float = 0.6
    beam: float = 8.0

    def __post_init__(self) -> None:
        above_zero(self, "rnnlm", "words embedding hidden running_words learning_rate beam")
        require(0 < self.weight <= 1, f"rnnlm.weight must be in (0, 1], not {self.weight}")
