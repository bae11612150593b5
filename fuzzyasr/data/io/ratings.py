"""Experts' scores for the phones of each utterance, in speechocean762's two forms."""

import csv
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fuzzyasr.data.io.text import read_lines, read_text
from fuzzyasr.utils.errors import InputError, blamed, require

_TOP_SCORE = 2.0


class RatedWord(NamedTuple):
    """The phones that a word should have had, and how well each was said, from 0 to 1."""

    phones: tuple[str, ...]
    scores: tuple[float, ...]


Ratings = dict[str, tuple[RatedWord, ...]]  # by utterance


def read_json_ratings(path: Path) -> Ratings:
    """`scores.json`: each utterance has "words", each with "phones" and "phones-accuracy"."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error})") from None
    require(isinstance(content, dict), f"{path}: must map each utterance's id to its scores")
    ratings = {}
    for key, entry in content.items():
        with blamed(f'{path}, utterance "{key}"'):
            words: Any = entry.get("words") if isinstance(entry, dict) else None
            require(
                isinstance(words, list) and all(map(_has_scores, words)),
                'it needs "words", each with "phones" and "phones-accuracy"',
            )
            ratings[key] = tuple(_rated(w["phones"], w["phones-accuracy"]) for w in words)
    return ratings


def _has_scores(word: Any) -> bool:
    keys = ("phones", "phones-accuracy")
    return isinstance(word, dict) and all(isinstance(word.get(key), str | list) for key in keys)


def read_table_ratings(table: Path, text_phone: Path) -> Ratings:
    """A CSV file of recordings, phones and scores. `text-phone` says where the words end."""
    sizes: dict[str, dict[int, int]] = {}
    for number, line in read_lines(text_phone):
        match = re.fullmatch(r"(\S+)\.(\d{1,9})\s+(\S.*)", line.strip())
        if not match:
            raise InputError(f"{text_phone}, line {number}: expected UTTERANCE.WORD and its phones")
        sizes.setdefault(match[1], {})[int(match[2])] = len(match[3].split())
    ratings: Ratings = {}
    for number, line in read_lines(table):
        with blamed(f"{table}, line {number}"):
            cells = _cells(line)
            if not any(cells) or (not ratings and not re.search(r"\d", "".join(cells[2:]))):
                continue  # a header or a title
            require(len(cells) == 3, "expected a recording, its phones and their scores")
            key, whole = re.sub(r"(?i)\.wav$", "", cells[0]), _rated(*cells[1:])
            require(key in sizes, f'"{key}" is not in {text_phone}')
            require(key not in ratings, f'"{key}" comes twice')
            ratings[key] = _divided(whole, [size for _, size in sorted(sizes[key].items())])
    require(bool(ratings), f"{table}: no row has a recording, its phones and their scores, in turn")
    return ratings


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;" if line.count(mark) >= 2), ",")
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as error:
        raise InputError(str(error)) from None
    return cells if any(cells[3:]) else cells[:3]


def _divided(whole: RatedWord, sizes: Sequence[int]) -> tuple[RatedWord, ...]:
    require(
        sum(sizes) == len(whole.phones),
        f"it has {len(whole.phones)} phones, but text-phone has {sum(sizes)}",
    )
    spans = (slice(sum(sizes[:word]), sum(sizes[: word + 1])) for word in range(len(sizes)))
    return tuple(RatedWord(whole.phones[span], whole.scores[span]) for span in spans)


def _rated(phones: str | list[Any], scores: str | list[Any]) -> RatedWord:
    """Stress marks are dropped."""
    names, texts = (
        x.split() if isinstance(x, str) else list(map(str, x)) for x in (phones, scores)
    )
    require(len(names) == len(texts) > 0, f"{len(names)} phones have {len(texts)} scores")
    for text in texts:
        require(
            bool(re.fullmatch(r"[01]([.,]\d*)?|2([.,]0*)?", text, re.ASCII)),
            f'"{text}" is not a score from 0 to 2',
        )
    values = (float(text.replace(",", ".")) / _TOP_SCORE for text in texts)
    return RatedWord(tuple(name.rstrip("012") or name for name in names), tuple(values))
