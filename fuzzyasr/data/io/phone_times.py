"""Time-aligned phone labels in TIMIT's format: a `.phn` file beside each recording."""

from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.io.compression import as_stored
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import require


class TimedPhone(NamedTuple):
    label: str
    start: float  # seconds
    end: float


def times_file(audio: Path) -> Path | None:
    beside = (as_stored(audio.with_suffix(suffix)) for suffix in (".phn", ".PHN"))
    return next((path for path in beside if path.is_file()), None)


def read_phone_times(path: Path, rate: int) -> list[TimedPhone]:
    """Each line has a phone's first sample, the sample after its last, and its name."""
    phones: list[TimedPhone] = []
    for number, line in read_lines(path):
        fields, where = line.split(), f"{path}, line {number}"
        require(
            len(fields) == 3 and all(x.isdecimal() and len(x) < 16 for x in fields[:2]),
            f"{where}: expected two sample numbers and a phone",
        )
        phone = TimedPhone(fields[2], int(fields[0]) / rate, int(fields[1]) / rate)
        require(phone.start <= phone.end, f"{where}: the phone ends before it starts")
        require(
            not phones or phones[-1].end <= phone.start,
            f"{where}: the phone starts before the last one ends",
        )
        phones.append(phone)
    require(bool(phones), f"{path}: has no phones")
    return phones
