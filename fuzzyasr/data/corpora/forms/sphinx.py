"""The layout of SphinxTrain: `etc/NAME_train.fileids` and `.transcription`, and `wav/`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from fuzzyasr.data.corpora.forms.base import AUDIO, Form
from fuzzyasr.data.corpora.forms.paths import Endings, text_files
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.compression import as_stored, uncompressed
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.io.trn import split_trn
from fuzzyasr.data.spelling import SILENCES
from fuzzyasr.utils.errors import Problems, listing, require


@dataclass(frozen=True)
class Sphinx(Form):
    name = "sphinx"

    @property
    def needs(self) -> str:
        return "data.root=DIR, the folder that holds etc and wav"

    def usual(self, root: Path, split: str) -> list[Path]:
        require(
            any(text_files(root / "etc", "*.fileids")), f"{root}: has no etc/NAME_train.fileids"
        )
        return _only(root, f"*_{split}.fileids", split)

    def units(
        self, train: Sequence[Utterance], probabilities: bool | None, problems: Problems
    ) -> Lexicon | None:
        dictionaries = (
            _only(self.root, "*.dic*", "lexicon") if self.root and not self.lexicon else []
        )
        form = replace(self, root=None, lexicon=dictionaries[0]) if dictionaries else self
        return Form.units(form, train, probabilities, problems)

    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        text = as_stored(uncompressed(place).with_suffix(".transcription"))
        wav = (self.root or place.parent / "..") / "wav"
        fillers = {
            row.split()[0] for f in text_files(place.parent, "*.filler") for _, row in read_lines(f)
        }
        transcripts: dict[
            str, list[tuple[str, list[str]]]
        ] = {}  # two folders may have the same name
        for number, line in read_lines(text):
            with problems.caught(origin := f"{text}, line {number}"):
                name, tokens = split_trn(line)
                words = [re.sub(r"(?<=.)\(\d+\)$", "", token) for token in tokens]
                words = [w for w in words if w not in fillers and w.lower() not in SILENCES]
                transcripts.setdefault(name, []).append((origin, words))
        utterances, audio = [], Endings(wav, (*AUDIO, "", ".raw"))
        for number, line in read_lines(place):
            with problems.caught(origin := f"{place}, line {number}"):
                file = PurePosixPath(line.replace("\\", "/"))
                waiting = transcripts.get(str(file)) or transcripts.get(file.name) or []
                require(bool(waiting), f'"{file.name}" is not in {text}')
                path = wav / (audio.completed(str(file)) or f"{file}.wav")
                words = waiting.pop(0)[1]
                require(path.suffix != ".raw", f"{path} has no header; convert it to WAV with sox")
                speaker = file.parent.name or None
                utterances.append(Utterance("", path, tuple(words), speaker, origin=origin))
        problems += [
            f'{origin}: "{name}" is not in {place}'
            for name, unmatched in transcripts.items()
            for origin, _ in unmatched
        ]
        return utterances


def _only(root: Path, pattern: str, key: str) -> list[Path]:
    matches = text_files(root / "etc", pattern)
    require(
        not matches[1:], f"{root}: has {listing(p.name for p in matches)}; choose with data.{key}"
    )
    return matches
