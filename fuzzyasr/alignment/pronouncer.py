"""Turns a text as people write it into a `Script`, in which every spoken token has phones."""

import logging
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import regex

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import (
    SILENCES,
    hyphen_parts,
    is_mark,
    letters,
    phrases_in,
    plain_letters,
    plain_words,
    spelt_as,
    with_whole_marks,
)
from fuzzyasr.graph.script import Reading, Script, Token
from fuzzyasr.graph.units import Units
from fuzzyasr.graph.vocabulary import NewWords, lexicon_from
from fuzzyasr.lexicon.g2p import G2PModel
from fuzzyasr.lexicon.numbers import MOST_WAYS, language_of
from fuzzyasr.lexicon.readings import (
    SYMBOLS,
    Context,
    EnglishReader,
    Reader,
    ends_a_price,
    has_numeral_or_symbol,
    may_be_short,
)
from fuzzyasr.utils.errors import InputError, listing
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)

_OPENING = regex.compile(r"[\p{Ps}\p{Pi}#@]*$")
_EDGES = regex.compile(rf"(?V1)^[\p{{P}}--[#{SYMBOLS}]]+|[\p{{P}}--[{SYMBOLS}]]+$")
_RANGE_START = regex.compile(r"\d(?:%|\p{L}\p{L})?–$")
# A transcriber's timed pause or time stamp.
_NOTE = regex.compile(r"\(\d*\.\d+\)|\(\d\d?(?::\d\d)?:\d\d\)|\W*0\d:\d\d:\d\d[\W\d]*")
_LENGTHENING = regex.compile(r"(?<=\p{L}):+(?=\p{Ll})")
_LONGEST_WORD = 200  # characters


class Pronouncer:
    """Reads texts for one model. It is cheap to make, and indexes the lexicon on first use.

    Args:
        lexicon: The model's.
        units: The model's.
        g2p: Guesses the words that the lexicon lacks. None learns from `lexicon` when needed.
    """

    def __init__(self, lexicon: Lexicon, units: Units, g2p: G2PModel | None = None) -> None:
        self.lexicon, self.units = lexicon, units
        self._new_words = NewWords(lexicon, units, g2p)
        self._vocabulary: _Vocabulary | None = None

    def script(
        self, tokens: Sequence[str], added_lexicon: Lexicon | None = None, as_written: bool = False
    ) -> Script:
        """Find the readings of each token that is spoken.

        A token of several words, such as "so—so", gives several `Token`s with the same `place`.
        Their `written` parts, end to end, are that token.

        Args:
            tokens: The text, split at its spaces.
            added_lexicon: Pronunciations that come before the model's, and before any reading.
            as_written: Whether each `Token.text` is as written. If not, a word that the model can
                say as it stands has the lexicon's spelling, and no other reading.

        Raises:
            InputError: A word cannot be pronounced, or has phones that the model lacks.
        """
        added = added_lexicon or {}
        if not self._vocabulary or self._vocabulary.added != list(added):
            self._vocabulary = _Vocabulary(list(added), self._new_words)
        return _Scripting(self._vocabulary, added, as_written).script(tokens)


class _Vocabulary(Spellings):
    """The user's words before the model's, with the reader of their language."""

    def __init__(self, added: list[str], new_words: NewWords) -> None:
        self.added, self.new_words = added, new_words
        self.of_user = Spellings(word for word in added if word.lower() not in SILENCES)
        self.warned_of: set[str] = set()
        self.longest = max(self.of_user.longest, new_words.known.longest)
        self.signs = new_words.known.signs

    def find(self, word: str) -> str | None:
        return self.of_user.find(word) or self.new_words.known.find(word)

    @cached_property
    def reader(self) -> Reader:
        language = language_of(self.find) or ("en" if self.new_words.seems_english else None)
        return EnglishReader(self.find) if language == "en" else Reader(language, self.find)


class _Piece(NamedTuple):
    word: str  # in the lexicon's spelling if it has one, or else without punctuation
    written: str
    place: int


class _Scripting:
    """The work on one text."""

    def __init__(self, vocabulary: _Vocabulary, added: Lexicon, as_written: bool) -> None:
        self.vocabulary, self.added, self.as_written = vocabulary, added, as_written
        self.new_words = vocabulary.new_words
        self.unsaid: set[str] = set()  # the symbols for which no word is known

    def script(self, tokens: Sequence[str]) -> Script:
        pieces = [p for token, place in _with_marks_whole(tokens) for p in self.cut(token, place)]
        pieces = list(self.with_phrases(pieces)) if self.vocabulary.longest > 1 else pieces
        has_case = not "".join(tokens).isupper()
        around = ["", *(piece.written for piece in pieces), ""]
        spoken, lacking = [], []
        for piece, before, after in zip(pieces, around, around[2:], strict=False):
            if readings := self.readings(piece, Context(before, after, has_case)):
                is_plain = not self.as_written and self.is_sayable(piece.word)
                text = piece.word if is_plain else piece.written
                spoken.append(Token(text, readings, piece.written, piece.place))
            elif piece.word:
                lacking.append(piece.word[:_LONGEST_WORD])
            elif not after[:1].isdecimal():  # as after the sign of a currency
                self.unsaid.add(piece.written)
        self.require_none(list(dict.fromkeys(lacking)))
        if unsaid := listing(sorted(self.unsaid - self.vocabulary.warned_of)):
            self.vocabulary.warned_of |= self.unsaid
            log.warning("no word is known for %s; if it is spoken, give it in a lexicon", unsaid)
        return self.with_lexicon(spoken)

    def cut(self, token: str, place: int) -> list[_Piece]:
        """A token's words. A mark or a punctuation sign has none, unless the lexicon has it."""
        find = self.vocabulary.find
        word = find(token) or find(token.rstrip(",;:!?"))
        may_be_users = self.as_written or (not word and has_numeral_or_symbol(token))
        if may_be_users and word not in self.added and not is_mark(token.rstrip(".,;:!?")):
            word = self.vocabulary.of_user.find(_EDGES.sub("", token)) or word
        if not word and self.as_written:
            if _is_note(token.rstrip(".,;:!?")):
                return []
            if _LENGTHENING.search(token) and ":" not in self.vocabulary.signs:
                word = find(_EDGES.sub("", _LENGTHENING.sub("", token)))
        if word:
            return [] if self.is_unheard_mark(word) else [_Piece(word, token, place)]
        if not (words := plain_words(token, self.vocabulary.signs)):
            is_symbol = has_numeral_or_symbol(token) and not is_mark(token.rstrip(".,;:!?"))
            return [_Piece("", token, place)] if is_symbol else []
        pieces: list[_Piece] = []
        for word, written in zip(words, _cut_at(token, words), strict=True):
            is_range = pieces and _RANGE_START.search(pieces[-1].written)
            if is_range and has_numeral_or_symbol(word[0]):
                first = pieces.pop()
                pieces.append(_Piece(f"{first.word}–{word}", first.written + written, place))
            elif len(parts := spelt_as([word], self.vocabulary)) > 1 and not self.as_written:
                texts = _cut_at(written, hyphen_parts(word))
                pieces += (_Piece(*pair, place) for pair in zip(parts, texts, strict=False))
            else:
                pieces.append(_Piece(parts[0] if len(parts) == 1 else word, written, place))
        return pieces

    def is_unheard_mark(self, word: str) -> bool:
        """Other aligners' lexicons give noises a phone of their own, which this model may lack."""
        if word not in self.added or not is_mark(word):
            return False
        return not all(self.new_words.unit_of.find(p) for way in self.added[word] for p in way)

    def with_phrases(self, pieces: list[_Piece]) -> Iterator[_Piece]:
        for entry, start, end in phrases_in([piece.word for piece in pieces], self.vocabulary):
            written = pieces[start].written + "".join(
                b.written if a.place == b.place else f" {b.written}"
                for a, b in pairwise(pieces[start:end])
            )
            yield _Piece(entry, written, pieces[start].place)

    def is_sayable(self, word: str) -> bool:
        """Whether the word is in a lexicon, or has only letters that are units."""
        return self.is_known(word) or self.new_words.spells(word)

    def is_known(self, word: str) -> bool:
        return word in self.added or word in self.new_words.trained

    def readings(self, piece: _Piece, context: Context) -> tuple[Reading, ...]:
        word, written = piece.word, piece.written
        itself = [(word,)] if self.is_sayable(word) else []
        signs = {sign for sign in written if sign in SYMBOLS and sign not in word}
        is_settled = itself and not (signs or self.may_be_read_otherwise(piece, context))
        if is_settled or len(written) > _LONGEST_WORD:
            return tuple(itself)
        reader = self.vocabulary.reader
        self.unsaid |= {sign for sign in written if sign in SYMBOLS and not reader.can_say(sign)}
        ways = (way.split() for way in reader.readings(written, context))
        said = [tuple(map(self.entry, way)) for way in ways if way]
        readings = [*itself, *said] if self.is_known(word) and not signs else [*said, *itself]
        return tuple(dict.fromkeys(reading for reading in readings if all(reading)))[:MOST_WAYS]

    def may_be_read_otherwise(self, piece: _Piece, context: Context) -> bool:
        """Whether a word that can be said as it stands has other readings too."""
        if ends_a_price(piece.written, context):
            return True
        if not self.as_written or piece.word in self.added:
            return False
        if has_numeral_or_symbol(piece.written):  # digits beside letters may be tones
            is_spelt = self.is_known(piece.word) and any(map(str.isalpha, piece.word))
            return not is_spelt and bool(self.vocabulary.reader.language)
        has_parts = "-" in piece.word and not self.is_known(piece.word)
        return has_parts or may_be_short(_EDGES.sub("", piece.written), context)

    def entry(self, word: str) -> str:
        """How the script's lexicon spells a word of a reading; "" if it cannot be pronounced."""
        find, bare = self.vocabulary.find, word.replace(".", "")  # "a." is the letter's name
        if entry := find(word) or find(bare):
            return entry
        if not self.new_words.are_letters and (entry := find(plain_letters(bare))):
            return entry
        return bare if self.new_words.pronounce(bare) else ""

    def require_none(self, lacking: list[str]) -> None:
        if not lacking:
            return
        cause, named = "are not in the model's lexicon, and cannot be guessed", lacking
        if self.new_words.are_letters:
            cause, named = "have letters that the model lacks", [*map(self._with_letters, lacking)]
        if any(map(has_numeral_or_symbol, lacking)) and not self.vocabulary.reader.language:
            cause += ", and the lexicon has too few number words to tell their language"
        raise InputError(
            f"{len(lacking)} word(s) {cause}: {listing(named, 100)}; "
            "write them as they are said, or give their units in a lexicon",
        )

    def _with_letters(self, word: str) -> str:
        unknown = (x for x in dict.fromkeys(letters(word)) if not self.new_words.pronounce(x))
        return f"{word} ({' '.join(unknown)})"

    def with_lexicon(self, tokens: list[Token]) -> Script:
        trained, units = self.new_words.trained, self.new_words.units
        words = dict.fromkeys(w for token in tokens for reading in token.readings for w in reading)
        # Only these, since a large lexicon may have phones that the model lacks.
        used = {word: self.added[word] for word in words if word in self.added}
        guessed = [word for word in words if word not in used and word not in trained]
        lexicon = {word: trained[word] for word in words if word in trained}
        lexicon |= {word: self.new_words.pronounce(word) for word in guessed}
        lexicon |= lexicon_from(used, trained, units, None) if used else {}
        return Script(tokens, lexicon, guessed)


def _is_note(token: str) -> bool:
    """Double brackets hold comments, but also unsure words, so they must name a noise."""
    is_noise = token.startswith("((") and is_mark(token[1:-1])
    return is_noise or bool(_NOTE.fullmatch(token))


def _with_marks_whole(tokens: Sequence[str]) -> list[tuple[str, int]]:
    """Each token with its place. A mark of several, such as [door slams], becomes one."""
    spaced = (" ".join(unicodedata.normalize("NFC", token).split()) for token in tokens)
    placed = [(token, place) for place, token in enumerate(spaced) if token]
    text, start = with_whole_marks(" ".join(token for token, _ in placed)), 0
    whole: list[tuple[str, int]] = []
    for token, place in placed:
        part = text[start : start + len(token)]
        if start and text[start - 1] == "_":
            whole[-1] = f"{whole[-1][0]}_{part}", whole[-1][1]
        else:
            whole.append((part, place))
        start += len(token) + 1
    return whole


def _cut_at(token: str, words: Sequence[str]) -> list[str]:
    """The token in one part for each word. Punctuation goes with the word before, unless it opens.

    >>> _cut_at("so—“so”", ["so", "so"])
    ['so—', '“so”']
    """
    plain, starts, end = token.replace("’", "'"), [], 0
    for word in words:
        start = plain.index(word, end)
        starts.append(_OPENING.search(plain, end, start).start())
        end = start + len(word)
    return [token[a:b] for a, b in pairwise([0, *starts[1:], len(token)])]
