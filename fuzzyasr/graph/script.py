"""A text that is ready to align: its tokens, the ways to read each, and their pronunciations."""

from collections.abc import Sequence
from typing import NamedTuple

from fuzzyasr.data.io.lexicon import Lexicon

Reading = tuple[str, ...]  # words of a lexicon


class Token(NamedTuple):
    """A piece of the text that is spoken, such as "$5." with the reading ("FIVE", "DOLLARS")."""

    text: str  # what an alignment calls it
    readings: tuple[Reading, ...]  # at least one, and none is empty
    written: str  # as in the user's text
    place: int  # among the user's tokens, which may include some that are not spoken


class Script(NamedTuple):
    tokens: Sequence[Token]
    lexicon: Lexicon  # has every word of the readings, in the model's phones
    guessed: Sequence[str] = ()  # the words whose pronunciations are guesses

    @classmethod
    def of_words(cls, words: Sequence[str], lexicon: Lexicon) -> "Script":
        """For words that are all in the lexicon as they stand."""
        return cls([Token(word, ((word,),), word, i) for i, word in enumerate(words)], lexicon)
