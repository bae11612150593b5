"""What every corpus is turned into, and the check against its lexicon."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from fuzzyasr.data.audio import Part
from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.data.phone_times import TimedPhone
from fuzzyasr.data.text import Spellings
from fuzzyasr.errors import InputError, listing, require

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Utterance:
    id: str
    path: Path
    words: tuple[str, ...]
    speaker: str | None = None
    part: Part | None = None  # None: the whole recording
    phones: tuple[TimedPhone, ...] | None = None  # None: in a .phn file beside it, if there is one
    origin: str = field(default="", compare=False)  # the file and line that list it


@dataclass(frozen=True)
class Corpus:
    name: str
    splits: dict[str, list[Utterance]]  # train, dev and test
    lexicon: Lexicon
    synthetic: bool = False

    def split(self, name: str) -> list[Utterance]:
        require(
            name in self.splits,
            f'{self.name} has no split "{name}"; it has {listing(self.splits)}',
        )
        require(bool(self.splits[name]), f"the {name} split of {self.name} has no utterances")
        return self.splits[name]

    def of_speaker(self, speaker: str) -> "Corpus":
        known = sorted({str(u.speaker) for split in self.splits.values() for u in split})
        require(speaker in known, f'{self.name} has no speaker "{speaker}", only {listing(known)}')
        splits = {k: [u for u in v if u.speaker == speaker] for k, v in self.splits.items()}
        return replace(self, splits=splits)


def respell(utterances: Sequence[Utterance], lexicon: Lexicon) -> list[Utterance]:
    """Give transcript words the case that they have in the lexicon. Others stay as they are."""
    spellings = Spellings(lexicon)
    return [
        replace(utterance, words=tuple(spellings.find(word) or word for word in utterance.words))
        for utterance in utterances
    ]


def trainable(utterances: Sequence[Utterance], lexicon: Lexicon, skip: bool) -> list[Utterance]:
    """The utterances whose words are all in the lexicon. Others are an error, unless `skip`."""
    unknown: dict[str, str] = {}
    for utterance in utterances:
        for word in utterance.words:
            if word not in lexicon:
                unknown.setdefault(word, utterance.id)
    kept = [utterance for utterance in utterances if unknown.keys().isdisjoint(utterance.words)]
    if unknown:
        named = ", ".join(f"{word} (utterance {where})" for word, where in sorted(unknown.items()))
        count = "1 word is" if len(unknown) == 1 else f"{len(unknown)} words are"
        problem = f"train: {count} not in the lexicon: {named}"
        if not skip:
            raise InputError(f"{problem}; add them, or set skip_unknown_words=true")
        log.warning("%s; skipping %d utterance(s)", problem, len(utterances) - len(kept))
    return kept
