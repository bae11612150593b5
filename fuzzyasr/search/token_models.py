"""Tells a language model of letters or word pieces from one of words."""

import re
from collections.abc import Sequence

from fuzzyasr.data.spelling import is_mark
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.utils.errors import require

PIECE = re.compile(r"▁.|##\w")  # of SentencePiece or WordPiece
_SEPARATORS = ("|", "<space>", "<sp>", "▁", "_")
_SAMPLE = 500  # tokens, since one model may rescore many lattices


def require_words(model: NGramModel, name: object) -> None:
    """For searches that score only whole words."""
    tokens = spoken_tokens(model, step=1 + len(model.words) // _SAMPLE)
    require(
        not (are_pieces(tokens) or (separator_of(model) and are_characters(tokens))),
        f"{name}: its tokens are letters or word pieces, and a model of words is needed here; "
        "fuzzyasr decode and Decoder.for_ctc can search with it",
    )


def spoken_tokens(model: NGramModel, step: int = 1) -> list[str]:
    """All but marks such as `<s>`."""
    return [word for word in model.words[::step] if word[0] not in "<[" or not is_mark(word)]


def separator_of(model: NGramModel) -> str | None:
    return next((name for name in _SEPARATORS if name in model.ids), None)


def are_pieces(tokens: Sequence[str]) -> bool:
    return 10 * sum(bool(PIECE.match(token)) for token in tokens) > len(tokens)


def are_characters(tokens: Sequence[str]) -> bool:
    return 10 * sum(len(token) > 1 for token in tokens) < len(tokens)
