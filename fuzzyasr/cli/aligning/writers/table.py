"""The output formats. A new one is a function from an `Alignment` to text, and a row here."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from fuzzyasr.cli.aligning.writers.alignment import Alignment


class Format(NamedTuple):
    suffix: str
    function: str  # by name, so that --help does not wait for torch

    @property
    def writer(self) -> Callable[["Alignment"], str]:
        return resolve_name(f"{__package__}.{self.function}")


FORMATS = {
    "textgrid": Format(".TextGrid", "praat:as_textgrid"),
    "eaf": Format(".eaf", "elan:as_elan"),
    "elan": Format(".eaf", "elan:as_elan"),
    "srt": Format(".srt", "subtitles:as_srt"),
    "vtt": Format(".vtt", "subtitles:as_webvtt"),
    "webvtt": Format(".vtt", "subtitles:as_webvtt"),
    "ctm": Format(".ctm", "records:as_ctm"),
    "json": Format(".json", "records:as_json"),
    "csv": Format(".csv", "records:as_csv"),
    "text": Format(".txt", "records:as_text"),
    "html": Format(".html", "page:as_html"),
}
