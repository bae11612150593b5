"""Manifests in JSON: a list of objects or one a line, and the forms of SpeechBrain and lhotse."""

import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fuzzyasr.data.corpora.forms.base import seconds
from fuzzyasr.data.corpora.forms.tables.columns import understood
from fuzzyasr.data.io.delimited import Fields, plain
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import InputError, Problems, require

Record = dict[str, Any]


def json_rows(
    path: Path, lines: list[tuple[int, str]], problems: Problems
) -> Iterator[tuple[int, Fields]]:
    recordings: dict[str, Record] = {}
    for number, record in json_objects(path, lines, problems):
        with problems.caught(f"{path}, line {number}"):
            if "recording_id" in record and "path" not in understood(map(plain, record)):
                recordings = recordings or _recordings_beside(path, problems)
                recording = recordings.get(str(record["recording_id"]))
                require(recording is not None, "its recording is not in the file of recordings")
                record = {"recording": recording, "supervisions": [record]}
            for row in unnested(record):
                yield number, _fields(row)


def json_objects(
    path: Path, lines: list[tuple[int, str]], problems: Problems
) -> Iterator[tuple[int, Record]]:
    """One object after another, whether a line each, indented, or in a list."""
    text = "\n".join(line for _, line in lines)
    decoder, between = json.JSONDecoder(parse_float=str, parse_int=str), re.compile(r"[\s,\[\]]*")
    at = counted = place = 0
    while (at := between.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        place, counted = place + text.count("\n", counted, at), at
        start, at = at, text.find("\n", at) % (len(text) + 1)
        with problems.caught(f"{path}, line {lines[place][0]}"):
            try:
                record, at = decoder.raw_decode(text, start)
            except (ValueError, RecursionError) as error:
                raise InputError(f"not JSON ({getattr(error, 'msg', 'too deep')})") from None
            require(isinstance(record, dict), "not a JSON object")
            yield lines[place][0], record


def _recordings_beside(path: Path, problems: Problems) -> dict[str, Record]:
    other = path.with_name(path.name.replace("supervisions", "recordings"))
    require(other != path, "a file of lhotse's supervisions needs that word in its name")
    objects = json_objects(other, list(read_lines(other)), problems)
    return {str(record.get("id")): record for _, record in objects}


def unnested(record: Record) -> list[Record]:
    if "supervisions" in record:
        try:
            return [_supervised(record, supervision) for supervision in record["supervisions"]]
        except (LookupError, TypeError, AttributeError):
            raise InputError("not a cut of one recording, as lhotse writes it") from None
    if record and all(isinstance(value, dict) for value in record.values()):  # by id
        return [{"id": name, **row} for name, row in record.items()]
    return [record]


def _supervised(cut: Record, supervision: Record) -> Record:
    """lhotse counts a supervision's times from the start of its cut."""
    recording, channel = cut["recording"], supervision.get("channel", cut.get("channel", "0"))
    channels = channel if isinstance(channel, list) else [channel]
    source: Record = next((s for s in recording["sources"] if channels[0] in s["channels"]), {})
    require(source["type"] == "file", f"its audio is a {source['type']}; only files are read")
    require(not recording.get("transforms"), "its audio has transforms; save it with them first")
    row = {key: supervision.get(key) for key in ("id", "text", "speaker", "duration")}
    start = seconds(cut.get("start", "0")) + seconds(supervision["start"])
    if source["channels"][1:] and not channels[1:]:
        row["channel"] = chr(ord("A") + source["channels"].index(channels[0]))
    return row | {"path": source["source"], "start": repr(round(start, 6))}


def _fields(record: Record) -> Fields:
    named = {plain(key): value for key, value in record.items() if value is not None}
    if isinstance(audio := named.get(name := understood(named).get("path", "")), dict):
        # Hugging Face nests a path; SpeechBrain a file, with its first and last sample.
        named |= {f"{key}_sample": audio[key] for key in ("start", "stop") if key in audio}
        named[name] = audio.get("path", audio.get("file"))
    used = understood(named).values()
    return {name: field_text(name, value) if name in used else "" for name, value in named.items()}


def field_text(name: str, value: Any) -> str:
    require(isinstance(value, str), f'"{name}" must be text or a number')
    require(not re.search("[\ud800-\udfff]", value), f'"{name}" has half of a character')
    return unicodedata.normalize("NFC", value.strip())
