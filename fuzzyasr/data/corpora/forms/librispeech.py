"""LibriSpeech: `SUBSET/SPEAKER/CHAPTER/`, with FLAC files and a `.trans.txt`."""

from dataclasses import dataclass
from pathlib import Path

from fuzzyasr.data.corpora.forms.base import AUDIO, Form
from fuzzyasr.data.corpora.forms.kaldi import read_table
from fuzzyasr.data.corpora.forms.paths import child, exists, files_below
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.compression import one_copy_each, uncompressed
from fuzzyasr.utils.errors import Problems


@dataclass(frozen=True)
class LibriSpeech(Form):
    name = "librispeech"

    def placed(self, path: Path) -> Path:
        inner = self.root and child(self.root, "librispeech")  # where the archives unpack
        return inner / path if inner and exists(inner / path) else super().placed(path)

    def usual(self, root: Path, split: str) -> list[Path]:
        """All the training subsets; of dev and test, the clean one if it is there."""
        root = child(root, "librispeech") or root
        subsets = sorted(path for path in root.glob(f"{split}-*") if path.is_dir())
        if any(root.glob("*/*/*/*.trans.txt*")):
            return subsets if split == "train" else subsets[:1]
        return [root] * (split == "train")

    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        files, utterances = one_copy_each(files_below(place)), []
        audio = {path.with_suffix(""): path for path in files if path.suffix.lower() in AUDIO}
        for text in filter(is_chapter_text, files):
            with problems.caught():
                for key, (origin, words) in read_table(text, problems).items():
                    path = audio.pop(text.parent / key, text.parent / f"{key}.flac")
                    fields = key, path, tuple(words.split()), key.partition("-")[0]
                    utterances.append(Utterance(*fields, origin=origin))
        problems += [f"{path}: no .trans.txt beside it lists it" for path in audio.values()]
        return utterances


def is_chapter_text(path: Path) -> bool:
    return uncompressed(path).name.endswith(".trans.txt")
