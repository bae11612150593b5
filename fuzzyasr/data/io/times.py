"""The timed words and phones of a recording, as people and aligners write them."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from fuzzyasr.data.io.audio import sample_rate
from fuzzyasr.data.io.compression import as_stored, stem_of, suffix_of
from fuzzyasr.data.io.delimited import headed_table
from fuzzyasr.data.io.elan import read_elan
from fuzzyasr.data.io.speech_tiers import kind_and_speaker
from fuzzyasr.data.io.text import read_lines, read_text
from fuzzyasr.data.io.textgrid import PointTier, Tier, read_textgrid
from fuzzyasr.data.phone_sets import are_phones, is_speech
from fuzzyasr.utils.errors import InputError, Problems, listing, require

Level = Literal["words", "phones"]
LEVELS: tuple[Level, ...] = ("phones", "words")
SPREADS_TIER = "spreads in ms"

_TIER_NAMES = {"words": r"words?|ort(-mau)?", "phones": r"phones?|phonemes?|segments?|mau"}
_NUMBER = r"[-+]?(\d++[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"
_HTK_RATE, _TIMIT_RATE = 10_000_000, 16_000
_VISIBLE = re.compile(r"\S")
_ABSENT = ("", "none", "nan", "na")
_LATEST = 1e7  # seconds


class Timed(NamedTuple):
    label: str
    start: float  # seconds
    end: float
    start_spread: float = math.nan  # the boundary's standard deviation, in seconds
    end_spread: float = math.nan
    speaker: str = ""


class Times(NamedTuple):
    """Each is in order of time, with its labels as written. Either may be empty."""

    words: list[Timed]
    phones: list[Timed]


class Segment(NamedTuple):
    """A line of an STM file."""

    recording: str
    channel: str
    speaker: str
    start: float  # seconds
    end: float
    text: str
    origin: str  # the file and line


class Layout(NamedTuple):
    """Where the words and phones are, for files that do not follow the usual naming."""

    word_tiers: Sequence[str] = ()
    phone_tiers: Sequence[str] = ()
    labels: Level | None = None  # what a .lab or .ctm file holds; None goes by its labels


class Untimed(InputError):
    """The file is of another kind, such as a plain transcript or a summary."""


_USUAL = Layout()
_Entry = tuple[str, Level, Timed]  # with the name of its recording, where the file gives one


def read_times(path: str | Path, layout: Layout = _USUAL) -> Times:
    """The words and phones of one recording, from a file with one of `SUFFIXES`.

    A `.phn` file is read together with the `.wrd` beside it, and the other way round.

    Raises:
        InputError: The file is faulty, has no times, or holds several recordings.
    """
    recordings = read_recordings(Path(path), layout)
    require(len(recordings) == 1, f"{path}: holds several recordings: {listing(recordings, 3)}")
    return next(iter(recordings.values()))


def read_recordings(path: Path, layout: Layout = _USUAL) -> dict[str, Times]:
    """Each recording under the name that the file gives it, which may be empty."""
    suffix = suffix_of(path)
    require(suffix in SUFFIXES, f"{path}: a file with times ends in {listing(SUFFIXES, 20)}")
    recordings: dict[str, Times] = defaultdict(lambda: Times([], []))
    for name, level, timed in _READERS[suffix](path, layout):
        getattr(recordings[name], level).append(timed)
    for times in recordings.values():
        for labels in times:
            labels.sort(key=lambda timed: timed.start)
    return dict(recordings) or {"": Times([], [])}


def _number(field: Any, where: str) -> float:
    text = " ".join(str(field).split())
    require(bool(re.fullmatch(_NUMBER, text)), f'{where}: "{text[:40]}" is not a time')
    return float(text.replace(",", "."))


def _timed(where: str, label: str, start: float, end: float, *rest: Any) -> Timed:
    name = " ".join(label.split())
    require(max(abs(start), abs(end)) < _LATEST, f'{where}: a time of "{name}" is out of range')
    require(start <= end, f'{where}: "{name}" ends before it starts')
    return Timed(label, start, end, *rest)


def _level_of(labels: Iterable[Timed], layout: Layout) -> Level:
    return layout.labels or ("phones" if are_phones([x.label for x in labels]) else "words")


def _from_tiers(path: Path, tiers: list[Tier], layout: Layout) -> Iterator[_Entry]:
    spreads = _spreads(path, [tier for tier in tiers if isinstance(tier, PointTier)])
    tiers = [tier for tier in tiers if not isinstance(tier, PointTier)]
    names = listing(f'"{tier.name}"' for tier in tiers) or "none"
    for name in (*layout.word_tiers, *layout.phone_tiers):
        is_there = any(name in (tier.name, kind_and_speaker(tier.name)[0]) for tier in tiers)
        require(is_there, f'{path}: no interval tier is named "{name}"; it has {names}')
    taken: dict[tuple[Level, str], str] = {}
    for level, given in zip(LEVELS, (layout.phone_tiers, layout.word_tiers), strict=True):
        for tier in tiers:
            kind, speaker = kind_and_speaker(tier.name)
            is_usual = not given and re.fullmatch(_TIER_NAMES[level], kind, re.IGNORECASE)
            if not (is_usual or tier.name in given or kind in given):
                continue
            speaker = speaker or (tier.name if given[1:] else "")
            require(
                (level, speaker) not in taken,
                f'{path}: both "{taken.get((level, speaker))}" and "{tier.name}" may hold the '
                f'{level}; choose one, or name each as in "SPEAKER - {level}"',
            )
            taken[level, speaker] = tier.name
            for start, end, text in tier.intervals:
                at_ends = (spreads.get((speaker, round(t, 4)), math.nan) for t in (start, end))
                yield "", level, _timed(str(path), text, start, end, *at_ends, speaker)
    require(bool(taken), f'{path}: has no tier "words" or "phones"; name one of its own: {names}')


def _spreads(path: Path, points: Sequence[Tier]) -> dict[tuple[str, float], float]:
    """By speaker and time, from the tiers that `fuzzyasr align` writes."""
    return {
        (speaker, round(point.start, 4)): _number(point.text, f"{path}, line {line}") / 1000
        for tier in points
        for kind, speaker in [kind_and_speaker(tier.name)]
        if kind == SPREADS_TIER
        for point, line in zip(tier.intervals, tier.lines, strict=True)
        if point.text.lower() not in _ABSENT
    }


def _textgrid(path: Path, layout: Layout) -> Iterator[_Entry]:
    return _from_tiers(path, read_textgrid(path, points=True), layout)


def _elan(path: Path, layout: Layout) -> Iterator[_Entry]:
    return _from_tiers(path, read_elan(path), layout)


def _spans(path: Path, rate: float, unit: str) -> Iterator[tuple[Timed, list[str]]]:
    """Lines of a start, an end and a label, each with its further fields."""
    for number, line in read_lines(path):
        fields, where = line.split(), f"{path}, line {number}"
        require(len(fields) > 1, f"{where}: expected a start and an end in {unit}, and a label")
        start, end = (_number(field, where) / rate for field in fields[:2])
        yield _timed(where, "".join(fields[2:3]), start, end), fields[3:]


def _timit(path: Path, _: Layout) -> Iterator[_Entry]:
    def beside(suffix: str) -> Path | None:
        cases = (Path(f"{stem_of(path)}{case}") for case in (suffix, suffix.upper()))
        return next(filter(Path.is_file, map(as_stored, cases)), None)

    rate = sample_rate(audio) if (audio := beside(".wav")) else _TIMIT_RATE
    for level, suffix in zip(LEVELS, (".phn", ".wrd"), strict=True):
        if file := path if suffix_of(path) == suffix else beside(suffix):
            require(not _has_decimals(file), f"{file}: expected times in whole samples")
            yield from (("", level, timed) for timed, _ in _spans(file, rate, "samples"))


def _has_decimals(path: Path) -> bool:
    return any(re.match(r"(\d+\s+)?\d*[.,]\d", line) for _, line in read_lines(path))


def _htk(path: Path, layout: Layout) -> Iterator[_Entry]:
    """With decimals, the times are in seconds. HVite puts each word after its first phone."""
    if not any(re.match(rf"{_NUMBER}\s+{_NUMBER}\s", line) for _, line in read_lines(path)):
        raise Untimed(f"{path}: has no times")
    rate, unit = (1, "seconds") if _has_decimals(path) else (_HTK_RATE, "100 ns")
    labels, words = [], []
    for timed, rest in _spans(path, rate, unit):
        labels.append(timed)
        if word := next((field for field in rest if not re.fullmatch(_NUMBER, field)), None):
            words.append(timed._replace(label=word))
        elif words and is_speech(timed.label):
            words[-1] = words[-1]._replace(end=timed.end)
    require(
        rate == 1 or max(timed.end for timed in labels) >= 0.01,
        f"{path}: HTK's times are in 100 ns, and these last under 10 ms in all",
    )
    if any(re.fullmatch(r".+\+.+", timed.label) for timed in labels):  # triphones, as in a-b+c
        labels = [x._replace(label=re.sub(r"^.+?-|\+.*", "", x.label)) for x in labels]
    level = "phones" if words else _level_of(labels, layout)
    yield from (("", level, timed) for timed in labels)
    yield from (("", "words", timed) for timed in words)


def _nist_lines(path: Path, expected: str) -> Iterator[tuple[str, list[str]]]:
    """The place and fields of each line of a CTM or STM file that is not a comment."""
    for number, line in read_lines(path):
        fields, where = line.split(), f"{path}, line {number}"
        if not line.startswith(";;"):
            require(len(fields) > 4, f"{where}: expected a recording, a channel, {expected}")
            yield where, fields


def read_ctm(path: Path) -> list[tuple[str, Timed]]:
    """Each line's recording and label, which has its channel as its speaker."""
    rows = []
    for where, fields in _nist_lines(path, "a start, a duration and a label"):
        start, duration = (_number(field, where) for field in fields[2:4])
        timed = _timed(where, fields[4], start, round(start + duration, 9))
        rows.append((fields[0], timed._replace(speaker=fields[1])))
    return rows


def _ctm(path: Path, layout: Layout) -> Iterator[_Entry]:
    rows = read_ctm(path)
    level = _level_of((timed for _, timed in rows), layout)
    has_channels = len({timed.speaker for _, timed in rows}) > 1
    return ((name, level, x if has_channels else x._replace(speaker="")) for name, x in rows)


def read_stm(path: Path) -> list[Segment]:
    """NIST's references: a recording, a channel, a speaker, two times, <labels> and the text."""
    segments = []
    for where, fields in _nist_lines(path, "a speaker, a start, an end and words"):
        recording, channel, speaker, start, end, *words = fields
        timed = _timed(where, recording, _number(start, where), _number(end, where))
        has_labels = bool(words) and words[0].startswith("<")
        text = " ".join(words[1:] if has_labels else words)
        segments.append(Segment(recording, channel, speaker, timed.start, timed.end, text, where))
    return segments


def _of_fields(where: str, label: str, fields: Mapping[str, Any], speaker: Any) -> Timed:
    start, end = (_number(fields[key], where) for key in ("start", "end"))
    given = (fields.get(key) for key in ("start_spread", "end_spread"))
    spreads = [math.nan if str(x).lower() in _ABSENT else _number(x, where) for x in given]
    return _timed(where, label.strip(), start, end, *spreads, str(speaker or ""))


def _recording(audio: Any) -> str:
    return re.sub(r"\.\w{2,4}$", "", str(audio or ""))


def _json(path: Path, _: Layout) -> Iterator[_Entry]:
    """One object, or an object on each line."""
    text, decoder, end = read_text(path), json.JSONDecoder(), 0
    while start := _VISIBLE.search(text, end):
        try:
            record, end = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}, line {getattr(error, 'lineno', 1)}: not JSON") from None
        if not (isinstance(record, dict) and isinstance(record.get("words"), list)):
            is_first = not text[: start.start()].strip()
            raise (Untimed if is_first else InputError)(f'{path}: has no list of "words"')
        name = _recording(record.get("path"))
        for number, word in enumerate(record["words"], 1):
            where = f"{path}, word {number}"
            try:
                speaker = word.get("speaker")
                yield name, "words", _of_fields(where, word["text"], word, speaker)
                for phone in word.get("phones", ()):
                    yield name, "phones", _of_fields(where, phone["text"], phone, speaker)
            except (KeyError, TypeError, AttributeError):
                raise InputError(f'{where}: expected "text", "start" and "end"') from None


def _csv(path: Path, _: Layout) -> Iterator[_Entry]:
    """A row for each phone, which repeats its word's fields."""
    words: dict[tuple[Any, ...], Timed] = {}
    for where, row in _phone_rows(path):
        name, speaker = row.get("file", ""), row.get("speaker")
        yield name, "phones", (phone := _of_fields(where, row["phone"], row, speaker))
        require(bool(phone.label), f"{where}: has no phone")
        times = {"start": row.get("word_start", ""), "end": row.get("word_end", "")}
        if any(times.values()) and (label := row.get("token") or row.get("word")):
            word = _of_fields(where, label, times, speaker)
            key = name, speaker, *word[:3]
            word = words.get(key, word)
            if phone.start == word.start:
                word = word._replace(start_spread=phone.start_spread)
            if phone.end == word.end:
                word = word._replace(end_spread=phone.end_spread)
            words[key] = word
    yield from ((name, "words", word) for (name, *_), word in words.items())


def _phone_rows(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    def columns_of(header: list[str]) -> dict[str, str]:
        return {name: name for name in header if name in needed}

    needed, problems = {"phone", "start", "end"}, Problems()
    table = headed_table(path, list(read_lines(path, strip=False)), columns_of, needed, problems)
    if not table:
        raise Untimed(f'{path}: no header names the columns "phone", "start" and "end"')
    rows = list(table.rows)
    if problems:
        raise InputError(problems[0])
    for number, row in rows:
        # A leading apostrophe keeps a spreadsheet from taking text for a formula.
        fields = {name: re.sub(r"^'(?=[-=+@])", "", field) for name, field in row.items()}
        yield f"{path}, line {number}", dict.fromkeys(needed, "") | fields


_READERS: dict[str, Callable[[Path, Layout], Iterable[_Entry]]] = {
    ".textgrid": _textgrid,
    ".eaf": _elan,
    ".phn": _timit,
    ".wrd": _timit,
    ".lab": _htk,
    ".json": _json,
    ".jsonl": _json,
    ".csv": _csv,
    ".ctm": _ctm,
}
SUFFIXES = tuple(_READERS)  # those in which people correct times come first
