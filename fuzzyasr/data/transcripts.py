"""Reads the texts of many utterances, with no audio, as any recogniser or corpus writes them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.corpora.forms.kaldi import read_speakers
from fuzzyasr.data.corpora.forms.paths import exists
from fuzzyasr.data.corpora.forms.tables.columns import understood
from fuzzyasr.data.corpora.forms.tables.json_rows import field_text, json_objects, unnested
from fuzzyasr.data.io.compression import as_stored, suffix_of, uncompressed
from fuzzyasr.data.io.delimited import (
    DELIMITERS,
    HEADER_WITHIN,
    Fields,
    Lines,
    headed_table,
    plain,
    table_rows,
)
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.io.times import SUFFIXES, Timed, read_ctm
from fuzzyasr.data.io.trn import split_trn
from fuzzyasr.utils.errors import InputError, Problems, listing, require
from fuzzyasr.utils.spellings import SILENCES

# A table may hold both sides, as NeMo's does in "text" and "pred_text".
_HYPOTHESIS_COLUMNS = "hypothesis hypotheses hyp pred_text prediction predictions predicted pred"
_REFERENCE_COLUMNS = "reference references ref"
_OTHER_ID_COLUMNS = "utt uttid utterance segment_id audio_id file_id key name"
_TABLES = (".csv", ".tsv", ".json", ".jsonl")
_TRN = (".trn", ".transcription")
_JSON = re.compile(r'\s*(\[\s*)?\{\s*("|$)|\s*\[\s*$')


class Transcript(NamedTuple):
    id: str
    text: str
    origin: str  # the file and line
    speaker: str = ""
    alias: str = ""  # what another file may call it: its audio, or its id without the speaker
    column: str = ""  # that holds the text, in a table with a header


def transcript_file(path: Path, is_reference: bool) -> Path:
    """The file itself, or that of a run's folder or a Kaldi data folder."""
    require(exists(path), f"{path}: no such file or folder")
    if not path.is_dir():
        return path
    names = "ref.trn" if is_reference else "hyp.trn", "text"
    file = next(filter(Path.is_file, (as_stored(path / name) for name in names)), None)
    if file is None:
        raise InputError(f"{path}: has neither a run's {names[0]} nor Kaldi's \"text\"")
    return file


def read_transcripts(path: Path, is_reference: bool = False) -> dict[str, Transcript]:
    """By id, in the file's order. Each faulty line or repeated id is an `InputError`."""
    problems, transcripts = Problems(), dict[str, Transcript]()
    for transcript in _transcripts(path, is_reference, problems):
        name, origin = transcript.id, transcript.origin
        if not name:
            problems.append(f"{origin}: has no id")
        elif name in transcripts:
            problems.append(
                f'{origin}: "{listing([name])}" comes twice; see {transcripts[name].origin}'
            )
        transcripts.setdefault(name, transcript)
    if problems:
        more = f" (and {len(problems) - 1} more faults)" if problems[1:] else ""
        raise InputError(problems[0] + more)
    require(bool(transcripts), f"{path}: has no utterances")
    return transcripts


def _transcripts(path: Path, is_reference: bool, problems: Problems) -> Iterable[Transcript]:
    suffix = suffix_of(path)
    if suffix == ".ctm":
        return _ctm(path)
    require(suffix != ".stm", f"{path}: an STM file can only be the reference")
    require(
        suffix in _TABLES or suffix not in SUFFIXES,
        f"{path}: words are not scored from {suffix} files, only their boundaries",
    )
    lines = list(read_lines(path, strip=False))
    if suffix in _TRN:
        return _trn(path, lines, problems)
    if suffix.startswith(".json") or any(_JSON.match(line) for _, line in lines[:1]):
        return _json(path, lines, is_reference, problems)
    if (rows := _table(path, lines, is_reference, problems)) is not None:
        return rows
    may_be_trn = suffix not in _TABLES and uncompressed(path).name != "text"
    if may_be_trn and 2 * sum(_ends_in_id(line) for _, line in lines) > len(lines):
        return _trn(path, lines, problems)
    return _headless(path, lines, is_reference, problems)


def _ends_in_id(line: str) -> bool:
    """Unlike an optional word, an id in brackets has a digit, a hyphen or an underscore."""
    _, bracket, end = line.rstrip().rpartition("(")
    return bool(bracket) and end.endswith(")") and bool(re.search(r"[\d_-]", end))


def _ctm(path: Path) -> Iterator[Transcript]:
    channels: dict[str, dict[str, list[Timed]]] = defaultdict(lambda: defaultdict(list))
    for recording, word in sorted(read_ctm(path), key=lambda row: row[1].start):
        channels[recording][word.speaker].append(word)
    for recording, by_channel in sorted(channels.items()):
        for channel, words in by_channel.items():
            name = f"{recording}-{channel}" if len(by_channel) > 1 else recording
            yield Transcript(name, " ".join(word.label for word in words), str(path))


def _trn(path: Path, lines: Lines, problems: Problems) -> Iterator[Transcript]:
    """In a `.trn` file an id is `speaker-utterance`, as sclite has it."""
    for number, line in lines:
        with problems.caught(origin := f"{path}, line {number}"):
            name, words = split_trn(line.strip())
            text = " ".join(word for word in words if word.lower() not in SILENCES)
            speaker, _, rest = name.partition("-") if suffix_of(path) == ".trn" else ("", "", "")
            yield Transcript(name, text, origin, speaker if rest else "", rest)


def _columns(header: Iterable[str], is_reference: bool) -> dict[str, str]:
    """The column that serves each purpose. With no "id", the audio's path is the id."""
    names = list(header)
    columns = understood(names)
    preferred = _REFERENCE_COLUMNS if is_reference else _HYPOTHESIS_COLUMNS
    ids = [columns.get("id"), columns.get("path"), *_OTHER_ID_COLUMNS.split()]
    for key, candidates in (("text", preferred.split()), ("id", ids)):
        if name := next((name for name in candidates if name in names), None):
            columns[key] = name
    return {key: columns[key] for key in ("id", "text", "speaker", "path") if key in columns}


def _of_fields(origin: str, fields: Fields, columns: dict[str, str]) -> Transcript:
    name, text, speaker, audio = (
        fields.get(columns[key], "") if key in columns else ""
        for key in ("id", "text", "speaker", "path")
    )
    return Transcript(name, text, origin, speaker, audio, columns["text"])


def _table(
    path: Path, lines: Lines, is_reference: bool, problems: Problems
) -> list[Transcript] | None:
    """None if it has no header. In a spreadsheet's file, a title may stand above that."""
    within = HEADER_WITHIN if suffix_of(path) in _TABLES else 1
    columns_of = partial(_columns, is_reference=is_reference)
    if not (table := headed_table(path, lines, columns_of, {"id", "text"}, problems, within)):
        return None
    return [_of_fields(f"{path}, line {at}", row, table.columns) for at, row in table.rows]


def _headless(
    path: Path, lines: Lines, is_reference: bool, problems: Problems
) -> Iterator[Transcript]:
    """An id and a text on each line, after a space or else the table's delimiter."""
    is_tabbed = all("\t" in line or " " not in line.strip() for _, line in lines)
    delimiter = "\t" if is_tabbed and any("\t" in line for _, line in lines) else None
    if not delimiter and lines and suffix_of(path) == ".csv":
        delimiter = next((character for character in lines[0][1] if character in DELIMITERS), ",")
    if delimiter:
        faults = Problems()
        rows = list(table_rows(path, lines, ["id", "text"], delimiter, faults))
        problems += [f'{fault} If not, add a header with "id" and "text"' for fault in faults]
    else:
        split = ((number, line.split(maxsplit=1)) for number, line in lines)
        rows = [(number, {"id": name, "text": "".join(rest)}) for number, (name, *rest) in split]
    if rows and plain(rows[0][1]["id"]) == "id":  # a header after all
        number, header = rows.pop(0)
        require(
            "text" in _columns([plain(header.get("text", ""))], is_reference),
            f'{path}, line {number}: the header has no column "text"',
        )
    speakers = read_speakers(path.parent, problems) if uncompressed(path).name == "text" else {}
    for number, row in rows:
        origin = f"{path}, line {number}"
        yield Transcript(
            row["id"], row.get("text", "").strip(), origin, speakers.get(row["id"], "")
        )


def _json(path: Path, lines: Lines, is_reference: bool, problems: Problems) -> Iterator[Transcript]:
    """An object for each utterance, or a single object with the texts under their ids."""
    objects = list(json_objects(path, lines, problems))
    for number, whole in objects:
        with problems.caught(origin := f"{path}, line {number}"):
            has_only_texts = all(isinstance(value, str) for value in whole.values())
            if not objects[1:] and has_only_texts and not _columns(map(plain, whole), is_reference):
                yield from (
                    Transcript(field_text("id", k), field_text(k, whole[k]), origin) for k in whole
                )
                continue
            for record in unnested(whole):
                named = {plain(key): value for key, value in record.items() if value is not None}
                columns = _columns(map(plain, record), is_reference)
                for key in ("id", "text"):
                    name = columns.get(key, key)
                    require(name in named, f'has no "{name}", only {listing(named)}')
                if isinstance(audio := named.get(columns.get("path", "")), dict):  # Hugging Face's
                    named[columns["path"]] = audio.get("path") or ""
                fields = {name: field_text(name, named.get(name, "")) for name in columns.values()}
                yield _of_fields(origin, fields, columns)
