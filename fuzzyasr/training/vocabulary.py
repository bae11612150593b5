"""The words of a run, where a text or a dictionary brings more than its lexicon lists."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import has_letter_units, is_mark, letter_lexicon
from fuzzyasr.graph.units import Units
from fuzzyasr.graph.vocabulary import pronounced, widened
from fuzzyasr.lexicon import complete_lexicon
from fuzzyasr.lm import estimate_language_model, read_arpa, write_arpa
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.fits import same
from fuzzyasr.training.settings.language_model import LanguageModelSettings
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.files import file_digest
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)

_RECIPE = 2  # raise this when the same text and settings come to give another model


class Vocabulary(NamedTuple):
    lexicon: Lexicon
    guessed: Lexicon  # those of its entries that G2P made
    model: NGramModel | None  # if choosing the words has made it already


class Pronunciations(NamedTuple):
    """Where pronunciations come from."""

    lexicon: Lexicon
    guess: bool = False  # whether G2P supplies those that `lexicon` lacks
    is_dictionary: bool = False  # if so, its words are looked up, and are not all listened for
    units: Units | None = None  # of a trained model, which limit the phones


def choose_vocabulary(
    source: Pronunciations, corpus: Corpus, lm: LanguageModelSettings | None, cache: Path
) -> Vocabulary:
    """The words of the training transcripts, and those of the language model or the lexicon."""
    if not (source.guess or source.is_dictionary or (lm and lm.text)):
        return Vocabulary(source.lexicon, {}, None)
    train, dev = (_sentences(corpus, name, source.lexicon) for name in ("train", "dev"))
    spoken = list(letter_lexicon(word for sentence in train for word in sentence))
    known, spells = Spellings(source.lexicon), has_letter_units(source.lexicon)
    spoken = [known.find(word) or word for word in spoken]
    model, others = None, [] if source.is_dictionary else list(source.lexicon)
    if lm and lm.text:
        word_list = None if source.guess or spells else list(source.lexicon)
        model = _from_text(lm, train, dev, spoken, word_list, cache)
    elif lm and lm.path and source.is_dictionary:
        model = read_arpa(lm.path, cache)
    if model:
        said = Spellings(spoken)
        others = [word for word in model.words if not is_mark(word) and not said.find(word)]
    lexicon, guessed = _pronounce([*spoken, *others], source, spells)
    require(bool(lexicon), "no word of the transcripts or the language model has a pronunciation")
    log.info(
        "the vocabulary has %d words, %d with a guessed pronunciation", len(lexicon), len(guessed)
    )
    return Vocabulary(lexicon, guessed, model)


def with_words(start: Recognizer, lexicon: Lexicon, model: NGramModel | None) -> Recognizer:
    """A checkpoint with a run's words, and with its language model if the run has one."""
    if model is None:
        has_new_words = bool(lexicon.keys() - start.lexicon)
        model = widened(start.language_model, list(lexicon)) if has_new_words else None
        return replace(start, lexicon=lexicon, language_model=model or start.language_model)
    if (rescorer := start.rescorer) and not same(model, start.language_model):
        log.info("the new language model also takes the place of the checkpoint's recurrent one")
        rescorer = None
    return replace(start.with_language_model(model, rescorer), lexicon=lexicon)


def _sentences(corpus: Corpus, split: str, lexicon: Lexicon) -> list[tuple[str, ...]]:
    return [u.words for u in respell(corpus.splits.get(split, []), lexicon) if u.words]


def _pronounce(
    words: Sequence[str], source: Pronunciations, spells: bool
) -> tuple[Lexicon, Lexicon]:
    guessed: Lexicon = {}
    if spells or not source.guess:
        lexicon = pronounced(words, source.lexicon, source.units or Units.of(source.lexicon))
    else:
        completed = complete_lexicon(source.lexicon, words)
        lexicon, guessed = completed.lexicon, completed.guessed
    if source.units:
        phones = set(source.units.phones)
        usable = {word: [way for way in lexicon[word] if {*way} <= phones] for word in lexicon}
        lexicon = {word: ways for word, ways in usable.items() if ways}
    if lacking := [word for word in dict.fromkeys(words) if word not in lexicon]:
        log.warning(
            "%d word(s) cannot be pronounced with these units: %s",
            len(lacking),
            listing(lacking, 5),
        )
    return lexicon, {word: ways for word, ways in guessed.items() if word in lexicon}


def _from_text(
    lm: LanguageModelSettings,
    train: Sequence[Sequence[str]],
    dev: Sequence[Sequence[str]],
    keep: Iterable[str],
    word_list: Sequence[str] | None,
    cache: Path,
) -> NGramModel:
    """The text's model, mixed with the transcripts'. It is kept in the cache as an ARPA file."""
    text, settings = lm.text_file(cache), lm.estimation()
    mix = train if train and (dev or settings.mix_weight is not None) else None
    inputs = (_RECIPE, file_digest(text), settings, mix, dev, keep, word_list)
    path = (
        cache / "language_models" / f"{hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]}.arpa"
    )

    def estimate() -> None:
        if not path.exists():
            log.info("estimating a %d-gram of %s", settings.order, text)
            model = estimate_language_model(
                text, settings, mix=mix, held_out=dev or None, vocabulary=word_list, keep=keep
            )
            write_arpa(model, path)

    processes.from_first(estimate)
    return read_arpa(path, cache)
