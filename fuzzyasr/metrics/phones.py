"""Phone errors of the recognised words."""

from collections.abc import Iterable, Sequence

from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.data.spelling import has_letter_units, letters
from fuzzyasr.metrics.edits import Counts, Pair, align_words
from fuzzyasr.utils.spellings import Spellings


def with_spellings(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """Where the units are letters, an OOV word is spelt too, so that its errors can be counted.

    >>> with_spellings({"AB": [("A", "B")]}, ["Bad"])["Bad"]
    [('B', 'A', 'd')]
    """
    unknown = [word for word in dict.fromkeys(words) if word not in lexicon]
    if not (unknown and has_letter_units(lexicon)):
        return lexicon
    units = Spellings({unit for ways in lexicon.values() for way in ways for unit in way})
    return lexicon | {w: [tuple(units.find(x) or x for x in letters(w))] for w in unknown}


def phone_counts(pairs: Sequence[Pair], heard: Sequence[Pronunciation], lexicon: Lexicon) -> Counts:
    """Count phone errors. `heard` has the decoder's pronunciation of each hypothesis word.

    Each reference word is taken in its pronunciation nearest to the word paired with it. So a
    homophone is no error, and nor is another pronunciation of the right word.

    >>> lexicon = {"B": [("b", "iy")], "O": [("ow",)]}
    >>> phone_counts([("B", "D"), ("O", "OH")], [("d", "iy"), ("ow",)], lexicon)
    Counts(correct=2, substitutions=1, deletions=0, insertions=0)
    """
    chosen, reference = iter(heard), list[str]()
    for reference_word, hypothesis_word in pairs:
        phones = () if hypothesis_word is None else next(chosen)
        if reference_word is not None:
            errors = {v: _counts(v, phones).errors for v in lexicon[reference_word]}
            reference += min(errors, key=errors.__getitem__)
    return _counts(reference, [phone for phones in heard for phone in phones])


def _counts(reference: Sequence[str], hypothesis: Sequence[str]) -> Counts:
    # Case tells phones apart in some alphabets, so each is replaced by a number.
    number = {phone: str(n) for n, phone in enumerate({*reference, *hypothesis})}
    return Counts.of(align_words([number[p] for p in reference], [number[p] for p in hypothesis]))
