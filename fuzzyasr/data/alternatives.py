"""References with sclite's markup: alternatives, `{ bee / b / @ }`, and optional words, `(uh)`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from fuzzyasr.data.spelling import is_mark
from fuzzyasr.utils.errors import InputError, require

_NO_WORD = "@"
_DEEPEST = 20
_OPTIONAL = re.compile(r"\(([^()]+)\)")


@dataclass(frozen=True)
class OptionalWord:
    word: str


@dataclass(frozen=True)
class Alternatives:
    branches: tuple["Reference", ...]


Item = str | OptionalWord | Alternatives
Reference = tuple[Item, ...]


def parse_reference(text: str) -> Reference:
    """Braces with no slash between them, as in `{breath}`, are ordinary text.

    >>> parse_reference("(uh) { b / @ } {breath}")
    (OptionalWord(word='uh'), Alternatives(branches=(('b',), ())), '{breath}')
    """
    # The pieces of each branch of each brace that is open, below those of the whole text.
    levels: list[list[list[Item]]] = [[[]]]
    for piece in re.split("([{}/])", text) if "{" in text and "/" in text else [text]:
        if piece == "{":
            levels.append([[]])
            require(len(levels) <= _DEEPEST + 1, f"braces are nested more than {_DEEPEST} deep")
        elif piece == "/" and levels[1:]:
            levels[-1].append([])
        elif piece == "}" and levels[1:]:
            branches = levels.pop()
            if branches[1:]:
                parsed = (tuple(x for x in _items(b) if x != _NO_WORD) for b in branches)
                levels[-1][-1].append(Alternatives(tuple(parsed)))
            else:
                levels[-1][-1] += ["{", *branches[0], "}"]
        else:
            levels[-1][-1].append(piece)
    require(len(levels) == 1, 'a "{" is not closed')
    return tuple(_items(levels[0][0]))


def markup_in(tokens: Iterable[str]) -> Reference | None:
    """None for a plain transcript, also if it has a stray brace."""
    try:
        reference = parse_reference(" ".join(tokens))
    except InputError:
        return None
    return None if all(isinstance(item, str) for item in reference) else reference


def written(item: Item) -> str:
    if isinstance(item, Alternatives):
        branches = (" ".join(map(written, branch)) or _NO_WORD for branch in item.branches)
        return f"{{ {' / '.join(branches)} }}"
    return f"({item.word})" if isinstance(item, OptionalWord) else item


def _items(pieces: Iterable[Item]) -> Iterator[Item]:
    for is_text, run in groupby(pieces, lambda piece: isinstance(piece, str)):
        if not is_text:
            yield from run
            continue
        for word in "".join(map(str, run)).split():
            yield OptionalWord(match[1]) if (match := _OPTIONAL.fullmatch(word)) else word


def rewritten(reference: Reference, rewrite: Callable[[str], Sequence[str]]) -> Reference:
    """Put each stretch of text between the markup through `rewrite`, which gives its words."""
    items: list[Item] = []
    kept = (x for x in reference if not isinstance(x, OptionalWord) or _is_kept(x, rewrite))
    for is_text, run in groupby(kept, lambda item: isinstance(item, str)):
        for item in [" ".join(map(str, run))] if is_text else run:
            if isinstance(item, Alternatives):
                items.append(Alternatives(tuple(rewritten(b, rewrite) for b in item.branches)))
            elif isinstance(item, OptionalWord):
                items += map(OptionalWord, rewrite(item.word))
            else:
                items += rewrite(item)
    return tuple(items)


def _is_kept(optional: OptionalWord, rewrite: Callable[[str], Sequence[str]]) -> bool:
    """A noise such as `(laughs)` is known as one only with its brackets."""
    written = f"({optional.word})"
    return bool(rewrite(written if is_mark(written) else optional.word))


def words_in(reference: Reference, branches: int | None = None) -> Iterator[str]:
    """The words of the first `branches` of all alternatives, or of every branch.

    >>> list(words_in(parse_reference("(uh) { a b / c }"), branches=1))
    ['uh', 'a', 'b']
    """
    for item in reference:
        if isinstance(item, Alternatives):
            for branch in item.branches[:branches]:
                yield from words_in(branch, branches)
        else:
            yield item.word if isinstance(item, OptionalWord) else item
