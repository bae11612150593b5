"""Experts' scores for the phones of each utterance, in speechocean762's two forms."""

import json
import re
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fuzzyasr.data.io.delimited import HEADER_WITHIN, Lines, headed_table, table_rows
from fuzzyasr.data.io.text import read_lines, read_text
from fuzzyasr.utils.errors import InputError, Problems, blamed, require

_TOP_SCORE = 2.0
_COLUMNS = {  # of two columns, the earlier name is taken
    "recording": "file_name filename file path audio wav recording utterance utt_id id",
    "phones": "phones phonemes transcription",
    "scores": "p_scores phone_scores phones_accuracy scores",
}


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
    problems = Problems()
    for number, (name, phones, scores) in _rows(table, sizes, problems):
        with problems.caught(f"{table}, line {number}"):
            key, whole = _utterance(name), _rated(phones, scores)
            require(key in sizes, f'"{key}" is not in {text_phone}')
            require(key not in ratings, f'"{key}" comes twice')
            ratings[key] = _divided(whole, [size for _, size in sorted(sizes[key].items())])
    if problems:
        raise InputError(problems[0])
    require(bool(ratings), f"{table}: no row has a recording, its phones and their scores")
    return ratings


def _utterance(recording: str) -> str:
    return re.sub(r"(?i)^.*[/\\]|\.wav$", "", " ".join(recording.split()))


def _columns(header: list[str]) -> dict[str, str]:
    present = {key: [x for x in names.split() if x in header] for key, names in _COLUMNS.items()}
    return {key: names[0] for key, names in present.items() if names}


def _rows(
    path: Path, utterances: Container[str], problems: Problems
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line, with its recording, phones and scores."""
    lines = list(read_lines(path, strip=False))
    if table := headed_table(path, lines, _columns, {*_COLUMNS}, problems):
        for number, row in table.rows:
            yield number, [row.get(name, "") for name in table.columns.values()]
    else:
        yield from _unnamed_rows(path, lines, utterances, problems)


def _unnamed_rows(
    path: Path, lines: Lines, utterances: Container[str], problems: Problems
) -> Iterator[tuple[int, list[str]]]:
    """Three columns in any order, which their content tells apart."""
    head = [line for _, line in lines[:HEADER_WITHIN]]
    delimiter = next((x for x in "\t;|" if sum(x in line for line in head) > len(head) / 3), ",")
    faults, has_begun = Problems(), False
    for number, row in table_rows(path, lines, ["1", "2", "3"], delimiter, faults):
        cells = [row.get(place, "") for place in "123"]
        if is_known := any(_utterance(cell) in utterances for cell in cells):
            cells.sort(key=lambda cell: (_utterance(cell) not in utterances, cell[:1].isdecimal()))
        has_scores = all(cells) and any(re.fullmatch(r"\d[\d.,\s]*", cell) for cell in cells)
        if has_begun := has_begun or is_known or has_scores:  # after any title and header
            yield number, cells
    advice = 'If not, name three columns "file_name", "phones" and "scores"'
    problems[:0] = [f"{fault} {advice}" for fault in faults]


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
