"""What a manifest's columns are called."""

import re
from collections.abc import Iterable
from functools import lru_cache

_NAMES = {  # of two columns, the earlier name is taken
    "path": "path audio_filepath audio_path audio file filename file_name wav wav_filename "
    "filepath file_path audio_file wav_path wav_file",
    "text": "text transcript transcription sentence wrd words normalized_text txt",
    "speaker": "speaker speaker_id spk_id client_id spk speaker_name",
    "id": "id utterance_id utt_id",
    "start": "onset offset start begin tmin xmin",
    "end": "end stop finish tmax xmax",
    "duration": "duration dur",
    "channel": "channel chan channel_id",
}
_TIMES = ("start", "end", "duration")
_UNIT = re.compile(
    r"(?:seg(?:ment)?_)?([a-z]+?)(?:_?time)?(?:_?\(?(s|secs?|seconds|ms|msec|samples?)\)?)?"
)
_MAY_MATTER = re.compile(
    r"start|begin|stop|(?<![a-z])end(?![a-z])|onset|offset|channel|^(from|to)$"
)


def understood(header: Iterable[str]) -> dict[str, str]:
    """The column that serves each purpose."""
    return dict(_understood(tuple(header)))


@lru_cache(64)
def _understood(names: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    stems = {name: match[1] for name in names if (match := _UNIT.fullmatch(name))}
    for key, accepted in _NAMES.items():
        usual = accepted.split() + ["offset"] * (key == "end" and "onset" in stems.values())
        matches = [name for name in usual if name in names]
        matches += [
            name for stem in usual for name in stems if stems[name] == stem and key in _TIMES
        ]
        if matches:
            columns[key] = matches[0]
    return columns


def unit_of(column: str) -> str:
    """Of a column of times: "s", "ms" or "samples"; or nothing if its name does not say."""
    unit = (match[2] or "") if (match := _UNIT.fullmatch(column)) else ""
    return "samples" if unit.startswith("sample") else "ms" if unit[:1] == "m" else unit[:1]


def not_understood(header: Iterable[str]) -> list[str]:
    """The columns that look as if they chose a part of the audio, and have no effect."""
    used = understood(names := list(header)).values()
    return [name for name in names if name not in used and _MAY_MATTER.search(name)]


def accepted() -> str:
    audio, text = (", ".join(_NAMES[key].split()) for key in ("path", "text"))
    return f"the audio's may be {audio}; and the text's {text}"
