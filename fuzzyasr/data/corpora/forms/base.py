"""The base class of the corpus readers: their options, and how files become a corpus."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

from fuzzyasr.data.corpora.forms.paths import child, exists, short_names
from fuzzyasr.data.corpus import OwnCorpus, Utterance
from fuzzyasr.data.holding_out import hold_out
from fuzzyasr.data.io.audio import ChannelPart, Part
from fuzzyasr.data.io.lexicon import Lexicon, lexicon_and_problems, read_word_list
from fuzzyasr.data.spelling import SILENCES, is_mark, letter_lexicon, with_marks_joined
from fuzzyasr.utils.errors import InputError, Problems, require

SPLITS = ("train", "dev", "test")
PLAIN_AUDIO = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aiff", ".aif", ".au")
_OTHERS = (
    "m4a webm aac mp4 mka mkv mov 3gp amr wma caf oga w64 wv aifc nist "
    "ac3 avi flv m2ts m4b m4v mp2 mpeg mpg mts mxf ogv ts vob wmv"
)
AUDIO = (*PLAIN_AUDIO, *(f".{ending}" for ending in _OTHERS.split()))

_FOLDERS = {"train": "train", "dev": "dev valid val validation", "test": "test eval"}


@dataclass(frozen=True)
class Form(ABC):
    """A corpus layout. Each split is a list of paths, relative to `root` or the working folder."""

    name: ClassVar[str]
    root: Path | None = None
    train: Sequence[Path] = field(default_factory=list)
    dev: Sequence[Path] = field(default_factory=list)
    test: Sequence[Path] = field(default_factory=list)
    lexicon: Path | None = None
    speaker: str | None = None
    skip_faulty: bool = False

    @abstractmethod
    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        """Read one file or folder of a split. An empty id is later filled from the audio's name."""

    def usual(self, root: Path, split: str) -> list[Path]:
        """A split's default paths: a folder of its name. With no such folders, all is train."""
        folders = {name: child(root, *names.split()) for name, names in _FOLDERS.items()}
        if not any(folders.values()):
            return [root] * (split == "train")
        return [place] if (place := folders[split]) else []

    def units(
        self, train: Sequence[Utterance], probabilities: bool | None, problems: Problems
    ) -> Lexicon | None:
        """The corpus's lexicon; None if its words are to be spelt in letters."""
        if self.lexicon is None:
            return None
        return _lexicon(self.placed(self.lexicon), train, probabilities, problems)

    def placed(self, path: Path) -> Path:
        return self.root / path if self.root and exists(self.root / path) else path

    def corpus(self, probabilities: bool | None = None) -> OwnCorpus:
        """Read the corpus. Problems are collected in it, so that the check can list them all."""
        locations = {name: [self.placed(path) for path in getattr(self, name)] for name in SPLITS}
        if self.root or not any(locations.values()):
            require(bool(self.root), f"data={self.name} needs {self.needs}")
            require(self.root is not None and self.root.is_dir(), f"{self.root}: no such folder")
        problems, splits = {name: Problems() for name in (*SPLITS, "lexicon")}, {}
        for name, split_paths in locations.items():
            usual = self.usual(self.root, name) if self.root and not split_paths else []
            others = (place.resolve() for paths in locations.values() for place in paths)
            if usual == [self.root] and any(p.is_relative_to(usual[0].resolve()) for p in others):
                usual = []  # the root would include the other splits' files
            if split_paths or usual:
                splits[name] = self._split(split_paths or usual, name, problems[name])
        if self.speaker is not None:
            splits = OwnCorpus(self.name, splits, {}).of_speaker(self.speaker).splits
        notes: dict[str, str] = {}
        if (lacking := [name for name in SPLITS if name not in splits]) and "train" in splits:
            held_out, notes = hold_out(splits["train"], lacking)
            splits |= held_out
            problems |= dict.fromkeys(lacking, problems["train"])
        train, lexicon = splits.get("train", []), None
        with problems["lexicon"].caught():
            lexicon = self.units(train, probabilities, problems["lexicon"])
        return OwnCorpus(
            self.name,
            {name: splits[name] for name in SPLITS if name in splits},
            lexicon or letter_lexicon(word for u in train for word in u.words),
            problems=problems,
            notes=notes,
            skip_faulty=self.skip_faulty,
        )

    @property
    def needs(self) -> str:
        return "data.root=DIR, or data.train=DIR and data.test=DIR"

    def _split(self, paths: Sequence[Path], name: str, problems: Problems) -> list[Utterance]:
        listed: list[Utterance] = []
        for path in paths:
            with problems.caught():
                require(exists(path), f"{path}: no such file or folder (data.{name})")
                before, utterances = len(problems), self.read(path, name, problems)
                require(
                    bool(utterances) or len(problems) > before, f"{path}: has no {name} utterances"
                )
                listed += utterances
        by_id: dict[str, Utterance] = {}
        names = short_names([u.path for u in listed if not u.id])
        for u in listed:
            start = f"_{round(1000 * u.part.start):08}" if u.part else ""
            channel = f"_{u.part.channel}" if u.part and u.part.channel is not None else ""
            key = u.id or names[u.path] + channel + start
            if not u.id and u.part and key in by_id and by_id[key].speaker != u.speaker:
                key += f"_{u.speaker}"  # two people who start together
            if key in by_id:
                problems.append(f'{u.origin}: "{key}" comes twice; see {by_id[key].origin}')
            else:
                by_id[key] = replace(u, id=key, words=with_marks_joined(u.words))
        return list(by_id.values())


def _lexicon(
    path: Path, train: Sequence[Utterance], probabilities: bool | None, problems: Problems
) -> Lexicon:
    if words := read_word_list(path):
        return letter_lexicon([*(word for u in train for word in u.words), *words])
    lexicon, faults = lexicon_and_problems(path, probabilities)
    problems += faults
    # Silence needs no word, and a noise that training never hears would get untrained units.
    train_words = {word.casefold() for u in train for word in u.words} - SILENCES
    return {
        w: pronunciations
        for w, pronunciations in lexicon.items()
        if not is_mark(w) or w.casefold() in train_words
    }


def seconds(field: str) -> float:
    """From a number, or from hours, minutes and seconds with colons."""
    try:
        *larger, value = map(float, field.replace(",", ".").split(":", 2))
        value += sum(60**power * count for power, count in enumerate(larger[::-1], 1))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e10:
        raise InputError(f'"{field}" is not a time in seconds')
    return value


def part_of(start: float, end: float | None, channel: int | None = None) -> Part:
    require(start >= 0, f"the segment starts at {start:g} s, before the recording")
    require(end is None or end > start, f"the segment from {start:g} s ends before it starts")
    return Part(start, end) if channel is None else ChannelPart(start, end, channel)
