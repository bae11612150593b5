"""An alignment for programs: CTM, JSON, CSV and plain text."""

import json
import math
from typing import Any

from fuzzyasr.cli.aligning.writers.alignment import Alignment
from fuzzyasr.cli.formats import ctm, text_line
from fuzzyasr.data.io.tables import csv_text
from fuzzyasr.search.transcript import AlignedPhone, AlignedWord

_COLUMNS = (
    "file speaker word_number token word word_start word_end word_score "
    "phone start end duration start_spread end_spread score"
)


def as_text(alignment: Alignment) -> str:
    return text_line(alignment.audio, alignment.document.whole.text)


def as_ctm(alignment: Alignment) -> str:
    decimals = 3 if alignment.has_spreads else 2
    return ctm(alignment.name, alignment.document.whole, alignment.channel, decimals)


def as_json(alignment: Alignment) -> str:
    whole = alignment.document.whole
    words = [
        _fields(word, "text start end confidence")
        | {
            "phones": [
                _fields(p, "text start end score start_spread end_spread") for p in word.phones
            ]
        }
        | _fields(word, "score start_spread end_spread token reading")
        | ({"speaker": speaker} if speaker else {})
        for word, speaker in alignment.words
    ]
    findings: dict[str, list[Any]] = {
        "skipped": [{"position": place, "text": text} for place, text in whole.skipped],
        "untranscribed": [{"start": start, "end": end} for start, end in whole.untranscribed],
        "misfits": [{"start": start, "end": end} for start, end in whole.misfits],
        "guessed": [{"text": text, "phones": phones} for text, phones in whole.guessed],
    }
    record: dict[str, Any] = {"path": alignment.audio, "text": whole.text, "words": words}
    record |= {key: items for key, items in findings.items() if items}
    return json.dumps(record, ensure_ascii=False, allow_nan=False) + "\n"


def _fields(item: AlignedWord | AlignedPhone, names: str) -> dict[str, Any]:
    """Without those that are NaN, which JSON lacks."""
    values = ((name, getattr(item, name)) for name in names.split())
    return {name: v for name, v in values if isinstance(v, str) or math.isfinite(v)}


def as_csv(alignment: Alignment) -> str:
    def times(*seconds: float) -> list[str]:
        return ["" if math.isnan(time) else f"{time:.4f}" for time in seconds]

    rows = (
        [
            *(alignment.name, speaker or "", number, word.token, word.reading),
            *(*times(word.start, word.end), word.score, phone.text),
            *times(phone.start, phone.end, phone.end - phone.start),
            *(*times(phone.start_spread, phone.end_spread), phone.score),
        ]
        for number, (word, speaker) in enumerate(alignment.words, 1)
        for phone in word.phones
    )
    return csv_text(_COLUMNS.split(), rows)
