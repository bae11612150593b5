"""Spells a CTC model's labels in the tokens of a language model of letters or word pieces."""

import unicodedata

import regex

from fuzzyasr.lm.ngram import UNKNOWN, NGramModel
from fuzzyasr.search.spelling.labels import Labels
from fuzzyasr.search.token_models import (
    PIECE,
    are_characters,
    are_pieces,
    separator_of,
    spoken_tokens,
)
from fuzzyasr.utils.errors import listing, require

_LETTER = regex.compile(r"(?![\p{Han}\p{Hiragana}\p{Katakana}])[\p{L}\p{M}]")
_FEWEST_LETTERS = 15  # for a model with no separator: fewer may be a small vocabulary
_NEMO_OFFSET = 100  # NeMo writes the label of column c as the character chr(c + 100)


def label_tokens(labels: Labels, model: NGramModel, name: object) -> list[list[str]] | None:
    """The model's tokens for each label, or None if it is a model of words."""
    tokens, texts = spoken_tokens(model), labels.texts
    if are_pieces(tokens):
        spelt = [model.find(label) if label else None for label in labels.names]
        foreign = sorted({*tokens} - {*spelt})
        require(
            len(foreign) <= len(tokens) / 4,
            f"{name}: its word pieces are not the labels ({listing(foreign, 3)}); "
            "make it from a text that this model's tokenizer has cut",
        )
        return [_or_unknown(token, text) for token, text in zip(spelt, texts, strict=True)]
    if not are_characters(tokens):
        return None
    codes = [chr(column + _NEMO_OFFSET) for column in range(labels.width)]
    has_pieces = any(map(PIECE.match, labels.names))
    if has_pieces and {*tokens} <= {*codes} and 2 * len(tokens) > labels.width:
        spelt = [code if code in model.ids else None for code in codes]
        return [_or_unknown(token, text) for token, text in zip(spelt, texts, strict=True)]
    letters = sum(bool(_LETTER.match(token)) for token in tokens)
    is_alphabet = letters >= max(_FEWEST_LETTERS, len(tokens) / 2)
    labels_are_words = all(text.startswith(" ") for text in texts if text)
    if labels_are_words or not ((separator := separator_of(model)) or is_alphabet):
        return None

    def spelling(text: str) -> list[str]:
        characters = unicodedata.normalize("NFC", text)
        pairs = ((separator if x == " " else model.find(x), x) for x in characters)
        return [token for pair in pairs for token in _or_unknown(*pair)]

    spellings = list(map(spelling, texts))
    require(
        bool({token for spelling in spellings for token in spelling} - {separator, UNKNOWN}),
        f"{name}: the labels have none of its letters ({listing(tokens, 8)})",
    )
    return spellings


def _or_unknown(token: str | None, text: str) -> list[str]:
    """Marks are free, and so are the spaces and punctuation that the model lacks."""
    if token and text:
        return [token]
    return [UNKNOWN] if any(unicodedata.category(x)[0] not in "PZ" for x in text) else []
