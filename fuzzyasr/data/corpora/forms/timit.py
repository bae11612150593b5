"""TIMIT: `TRAIN` and `TEST`, with `DIALECT/SPEAKER/SENTENCE.WAV`, `.PHN` and `.WRD`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fuzzyasr.data.corpora.forms.base import Form
from fuzzyasr.data.corpora.forms.paths import child, files_below
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import sample_rate
from fuzzyasr.data.io.compression import one_copy_each, uncompressed
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.phone_times import TimedPhone, read_phone_times
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.phone_sets import FOLDED
from fuzzyasr.utils.errors import Problems, listing, require

_CORE_TEST = (
    "fdhc0 felc0 fjlm0 fmgd0 fmld0 fnlp0 fpas0 fpkt0 mbpm0 mcmj0 mdab0 mgrt0 mjdh0 mjln0 mjmp0 "
    "mklt0 mlll0 mlnt0 mnjm0 mpam0 mtas1 mtls0 mwbt0 mwew0"
)
_DEV = (
    "fadg0 faks0 fcal1 fcmh0 fdac1 fdms0 fdrw0 fedw0 fgjd0 fjem0 fjmg0 fjsj0 fkms0 fmah0 fmml0 "
    "fnmr0 frew0 fsem0 majc0 mbdg0 mbns0 mbwm0 mcsh0 mdlf0 mdls0 mdvc0 mers0 mgjf0 mglb0 mgwt0 "
    "mjar0 mjfc0 mjsw0 mmdb1 mmdm2 mmjr0 mmwh0 mpdf0 mrcs0 mreb0 mrjm4 mrjr0 mroa0 mrtk0 mrws1 "
    "mtaa0 mtdt0 mteb0 mthc0 mwjg0"
)


@dataclass(frozen=True)
class Timit(Form):
    name = "timit"
    transcripts: Literal["phones", "words"] = "phones"
    test_set: Literal["core", "full"] = "core"
    sa: bool = False

    def usual(self, root: Path, split: str) -> list[Path]:
        while not child(root, "train", "test") and (inner := child(root, "timit", "data")):
            root = inner
        require(bool(child(root, "train", "test")), f"{root}: has no folder TRAIN or TEST")
        place = child(root, "train" if split == "train" else "test")
        if place and split == "dev":
            # The standard dev speakers are part of the full test set.
            speakers = {path.name.lower() for path in place.glob("*/*")}
            return [place] * (self.test_set == "core" and not speakers.isdisjoint(_DEV.split()))
        return [place] if place else []

    def units(
        self, train: Sequence[Utterance], probabilities: bool | None, problems: Problems
    ) -> Lexicon | None:
        if self.transcripts == "words":
            return super().units(train, probabilities, problems)
        require(not self.lexicon, "data.lexicon needs data.transcripts=words")
        return {phone: [(phone,)] for utterance in train for phone in utterance.words}

    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        paths = one_copy_each(files_below(place))
        files = {(p.parent, uncompressed(p).name.lower()): p for p in paths}
        standard = {"dev": _DEV, "test": _CORE_TEST if self.test_set == "core" else ""}
        speakers = [] if getattr(self, split) else standard.get(split, "").split()
        sentences, utterances = {(folder, name.partition(".")[0]) for folder, name in files}, []
        for folder, stem in sorted(sentences):
            speaker = folder.name.lower()
            by_suffix = {end: files.get((folder, f"{stem}.{end}")) for end in ("wav", "phn", "wrd")}
            by_suffix["wav"] = (
                files.get((folder, f"{stem}.wav.wav")) or by_suffix["wav"]
            )  # converted to RIFF
            left_out = (stem[:2] == "sa" and not self.sa) or (speakers and speaker not in speakers)
            if left_out or not any(by_suffix.values()):
                continue
            with problems.caught():
                needed = ["wav", "phn", *["wrd"] * (self.transcripts == "words")]
                lacking = listing(f".{end.upper()}" for end in needed if not by_suffix[end])
                require(not lacking, f"{folder / stem.upper()}: has no {lacking} file")
                audio, times, *words = (Path(str(by_suffix[end])) for end in needed)
                phones = _folded(times, sample_rate(audio))
                spoken_words = [row.split()[-1] for path in words for _, row in read_lines(path)]
                tokens = tuple(spoken_words if words else [phone.label for phone in phones])
                timed = () if words and not self.lexicon else phones
                key = f"{speaker}_{stem}"
                utterances.append(Utterance(key, audio, tokens, speaker, None, timed, str(times)))
        require(
            bool(utterances or problems) or not speakers,
            f"{place}: has none of the core test set's speakers; set data.test_set=full",
        )
        return utterances


def _folded(path: Path, rate: int) -> tuple[TimedPhone, ...]:
    """Silence is left as gaps, and a glottal stop's time goes to the phone after it."""
    phones, start = [], None
    for phone in read_phone_times(path, rate):
        label, start = phone.label.lower(), phone.start if start is None else start
        if label != "q":
            require(label in FOLDED, f'{path}: "{phone.label}" is not one of TIMIT\'s phones')
            phones += [TimedPhone(FOLDED[label], start, phone.end)] * (FOLDED[label] != "sil")
            start = None
    return tuple(phones)
