"""A Kaldi data folder: `text` and `wav.scp`, and perhaps `utt2spk` and `segments`."""

import re
from dataclasses import dataclass
from pathlib import Path

from fuzzyasr.data.corpora.forms.base import Form, part_of, seconds
from fuzzyasr.data.corpora.forms.decoding_commands import Source, source_of
from fuzzyasr.data.corpora.forms.paths import AudioPaths, exists
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import Part
from fuzzyasr.data.io.compression import as_stored
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.utils.errors import Problems, require

Table = dict[str, tuple[str, str]]  # by key: its file and line, and the rest of that line


@dataclass(frozen=True)
class Kaldi(Form):
    name = "kaldi"

    def usual(self, root: Path, split: str) -> list[Path]:
        return super().usual(root / "data" if (root / "data/train").is_dir() else root, split)

    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        files = {name: as_stored(place / name) for name in ("text", "wav.scp", "segments")}
        lacking = [name for name in ("text", "wav.scp") if not exists(files[name])]
        require(not lacking, f"{place}: not a Kaldi data folder: no {' and no '.join(lacking)}")
        text, scp = (read_table(files[name], problems) for name in ("text", "wav.scp"))
        audio, speakers = self._audio(place, scp, problems), read_speakers(place, problems)
        source = "segments" if exists(files["segments"]) else "wav.scp"
        listed = read_table(files[source], problems) if source == "segments" else scp
        problems += [
            f'{origin}: "{key}" is not in {files["text"]}'
            for key, (origin, _) in listed.items()
            if key not in text
        ]
        utterances = []
        for key, (origin, words) in text.items():
            with problems.caught():
                require(key in listed, f'{origin}: "{key}" is not in {files[source]}')
                require(not speakers or key in speakers, f'{origin}: "{key}" has no speaker')
                with problems.caught(listed[key][0]):
                    name, part = _segment(listed[key][1]) if source == "segments" else (key, None)
                    require(name in scp, f'the recording "{name}" is not in wav.scp')
                    if name in audio:
                        path, channel = audio[name]
                        if channel is not None:
                            part = part_of(*(part or (0.0, None))[:2], channel)
                        fields = key, path, tuple(words.split()), speakers.get(key)
                        utterances.append(Utterance(*fields, part, origin=listed[key][0]))
        return utterances

    def _audio(
        self, place: Path, scp: Table, problems: Problems
    ) -> dict[str, tuple[Path, int | None]]:
        """Each recording's file, and the channel that its command picks."""
        sources, refused = {}, Problems()
        for key, (origin, rest) in scp.items():
            with refused.caught(origin):
                require(not re.search(r"\.ark:\d+$", rest), "archives are not read; give a file")
                sources[key] = source_of(rest) if rest.endswith("|") else Source(rest)
        more = f" (and {len(refused) - 5} more lines)" * bool(refused[5:])
        problems += [*refused[:4], *(fault + more for fault in refused[4:5])]
        find = AudioPaths(place / "wav.scp", self.root, [file for file, _ in sources.values()])
        audio = {}
        for key, (file, channel) in sources.items():
            with problems.caught(scp[key][0]):
                audio[key] = find(file), channel
        return audio


def read_table(path: Path, problems: Problems) -> Table:
    table: Table = {}
    for number, line in read_lines(path):
        (key, *rest), origin = line.split(maxsplit=1), f"{path}, line {number}"
        if key in table:
            problems.append(f'{origin}: "{key}" comes twice')
        table.setdefault(key, (origin, "".join(rest)))
    return table


def read_speakers(place: Path, problems: Problems) -> dict[str, str]:
    utt2spk, spk2utt = as_stored(place / "utt2spk"), as_stored(place / "spk2utt")
    if exists(utt2spk):
        table = read_table(utt2spk, problems)
        return {key: speaker for key, (_, speaker) in table.items() if speaker}
    table = read_table(spk2utt, problems) if exists(spk2utt) else {}
    return {key: speaker for speaker, (_, keys) in table.items() for key in keys.split()}


def _segment(rest: str) -> tuple[str, Part]:
    fields = rest.split()
    require(
        len(fields) in (3, 4) and all(re.fullmatch(r"\d\d?|[AB]", x) for x in fields[3:]),
        "expected an utterance, a recording, a start, an end and perhaps a channel",
    )
    start, end = map(seconds, fields[1:3])
    channels = ("AB".index(x) if x in "AB" else int(x) for x in fields[3:])
    return fields[0], part_of(start, None if end == -1 else end, next(channels, None))
