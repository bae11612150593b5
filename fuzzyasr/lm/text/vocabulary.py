"""Which words a language model has, and how it spells them."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from fuzzyasr.data.spelling import SILENCES
from fuzzyasr.lm.ngram import UNKNOWN
from fuzzyasr.lm.text.tokens import MARKS, UNKNOWN_ID, TokenizedText
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.spellings import Spellings, folded, is_turkish, turkish_lower

log = logging.getLogger(__name__)

# Fractions of running words, below which there is a warning. The first is high because a large
# text has the commonest words of other languages too.
_SHARED_WITH_TEXT, _SHARED_WITH_LIST = 0.75, 0.5


class Vocabulary(NamedTuple):
    words: list[str]  # the marks, then the others in alphabetical order
    ids: dict[str, int]  # of these, and of their other spellings in the texts
    counts: Array  # (words,): in all the texts together; 0 for <s> and </s>


def choose_vocabulary(
    texts: Sequence[TokenizedText],
    word_list: Iterable[str] | None,
    keep: Iterable[str],
    max_words: int | None,
) -> Vocabulary:
    """The words of `keep`, and the most frequent others of `word_list` or else of the texts.

    Each text has an equal say in what is frequent, so that a small one is not drowned.
    """
    kept, listed = _real_words(keep), _real_words(word_list or ())
    require(word_list is None or bool(listed), "the vocabulary has no words")
    given = dict.fromkeys([*kept, *listed])
    spellings = Spellings(given)
    counts = [text.split_words(spellings) for text in texts]
    usual = _usual_spellings(counts, given)
    shares = [_shares(text_counts, usual) for text_counts in counts]
    for text, share in zip(texts[1:], shares[1:], strict=True):
        _check_overlap(texts[0].name, shares[0], text.name, share, _SHARED_WITH_TEXT)
    if listed:
        _check_overlap("the vocabulary", given, texts[0].name, shares[0], _SHARED_WITH_LIST)

    frequency = sum(shares, Counter[str]())
    others = sorted(set(listed or frequency) - {UNKNOWN, *kept})
    if max_words is not None:
        others.sort(key=frequency.__getitem__, reverse=True)
        del others[max(0, max_words - len(kept)) :]
    words = [*MARKS, *sorted([*kept, *others])]
    ids = {word: index for index, word in enumerate(words)}
    ids |= {word: ids[spelling] for word, spelling in usual.items() if spelling in ids}
    totals = np.zeros(len(words), np.int64)
    for text_counts in counts:
        rows = [ids.get(word, UNKNOWN_ID) for word in text_counts]
        np.add.at(totals, rows, list(text_counts.values()))
    return Vocabulary(words, ids, totals)


def _real_words(words: Iterable[str]) -> list[str]:
    require(not isinstance(words, str), f'give a list of words, not the one string "{words}"')
    composed = dict.fromkeys(normalize("NFC", word) for word in words)
    return [word for word in composed if word.lower() not in {*SILENCES, UNKNOWN, ""}]


def _usual_spellings(counts: Sequence[Counter[str]], given: Iterable[str]) -> dict[str, str]:
    """Words that differ only in case are one word, spelt as the last text most often has it."""
    usual, by_letters = {word: word for word in given}, dict[str, str]()
    for text_counts in reversed(counts):
        turkish = is_turkish(text_counts)
        for word in sorted(text_counts, key=lambda w: (-text_counts[w], not w.islower(), w)):
            key = folded(turkish_lower(word) if turkish else word)
            usual.setdefault(word, by_letters.setdefault(key, word))
    return usual


def _shares(counts: Counter[str], usual: dict[str, str]) -> Counter[str]:
    """Each word's relative frequency, times 10¹² so that sums are exact."""
    shares, total = Counter[str](), counts.total()
    for word, times in counts.items():
        shares[usual[word]] += times * 10**12 // total
    return shares


def _check_overlap(
    name: str, words: Iterable[str], other: str, shares: Counter[str], least: float
) -> None:
    known = {*words, UNKNOWN}
    shared = sum(share for word, share in shares.items() if word in known) / shares.total()
    if shared < least:
        missing = [word for word, _ in shares.most_common() if word not in known]
        log.warning(
            "%s has only %.0f%% of the running words of %s; "
            "check their language, script and encoding. It lacks %s",
            *(name, 100 * shared, other, listing(missing, 5)),
        )
