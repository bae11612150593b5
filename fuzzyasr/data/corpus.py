"""The common form of all corpora, and the check for out-of-vocabulary (OOV) words."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from fuzzyasr.data.alternatives import Reference, markup_in, rewritten, words_in
from fuzzyasr.data.io.audio import Part
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.phone_times import TimedPhone
from fuzzyasr.data.io.ratings import RatedWord
from fuzzyasr.data.spelling import has_letter_units, letter_lexicon, spelt_as
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.spellings import Spellings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Utterance:
    """One transcribed recording, or a part of one.

    Attributes:
        id: A name that is unique in its split.
        path: The audio file.
        words: The transcript, one word an item.
        speaker: Who speaks. It serves mean normalisation and the holding out of dev and test.
        part: The stretch of the file, in seconds. None means all of it.
        phones: Phones with their times. With None, a `.phn` file beside the audio is used if any.
        origin: The file and line that list it, for error messages.
        ratings: For each word, the phones that were meant and a person's score for each.
        reference: The transcript with sclite's alternatives and optional words, if it has any.
            Errors are counted against it, and `words` is then its first reading.
    """

    id: str
    path: Path
    words: tuple[str, ...]
    speaker: str | None = None
    part: Part | None = None
    phones: tuple[TimedPhone, ...] | None = None
    origin: str = field(default="", compare=False)
    ratings: tuple[RatedWord, ...] | None = None
    reference: Reference | None = None


@dataclass(frozen=True)
class Corpus:
    """What a corpus reader returns.

    Attributes:
        name: A short name, for reports and run folders.
        splits: The utterances of "train", "dev" and "test". A reader may leave out dev and test,
            which are then held out of train.
        lexicon: Each word's pronunciations, as lists of phones. If a reader leaves it empty,
            letters are the units.
        synthetic: Whether reports should say that the speech is not real.
    """

    name: str
    splits: dict[str, list[Utterance]]
    lexicon: Lexicon
    synthetic: bool = False

    def split(self, name: str) -> list[Utterance]:
        require(
            name in self.splits,
            f'{self.name} has no split "{name}"; it has {listing(self.splits)}',
        )
        require(bool(self.splits[name]), f"the {name} split of {self.name} has no utterances")
        return self.splits[name]

    def undivided(self) -> Self:
        """With all its utterances as the training set."""
        return replace(self, splits={"train": [u for split in self.splits.values() for u in split]})

    def of_speaker(self, speaker: str) -> Self:
        known = sorted({str(u.speaker) for split in self.splits.values() for u in split})
        require(speaker in known, f'{self.name} has no speaker "{speaker}", only {listing(known)}')
        splits = {k: [u for u in v if u.speaker == speaker] for k, v in self.splits.items()}
        return replace(self, splits=splits)


@dataclass(frozen=True)
class OwnCorpus(Corpus):
    """A corpus that the user supplies. Its transcripts still have their case and punctuation."""

    problems: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by split, and "lexicon"
    notes: Mapping[str, str] = field(default_factory=dict)  # on each split that was held out
    skip_faulty: bool = False

    def split(self, name: str) -> list[Utterance]:
        require(name in self.splits, f'data={self.name} has no split "{name}"; give data.{name}')
        self.settle(self.problems.get(name, ()), ())
        return super().split(name)

    def undivided(self) -> Self:
        of_splits = [problem for name in self.splits for problem in self.problems.get(name, ())]
        problems = {"train": of_splits, "lexicon": self.problems.get("lexicon", ())}
        whole, lexicon = super().undivided(), self.lexicon
        if has_letter_units(lexicon):  # it has the words of train alone
            words = (word for utterance in whole.splits["train"] for word in utterance.words)
            lexicon = letter_lexicon(words) | lexicon
        return replace(whole, lexicon=lexicon, problems=problems, notes={})

    def settle(self, faults: Sequence[str], fatal: Sequence[str]) -> None:
        """Raise an `InputError` that lists the problems. With `skip_faulty`, `faults` only warn."""
        faults = list(dict.fromkeys(faults))
        for fault in faults if self.skip_faulty else ():
            log.warning("skipping %s", fault)
        messages = [*([] if self.skip_faulty else faults), *fatal]
        require(len(messages) != 1, "".join(messages))
        require(not messages, "\n  ".join([f"the corpus has {len(messages)} problems:", *messages]))


def respell(utterances: Sequence[Utterance], lexicon: Lexicon) -> list[Utterance]:
    """Give transcript words the case that they have in the lexicon. Others lose punctuation."""
    spellings = Spellings(lexicon)
    return [_respelt(utterance, spellings) for utterance in utterances]


def _respelt(utterance: Utterance, spellings: Spellings) -> Utterance:
    # The readers have joined what stands in braces into one mark.
    tokens = (w.replace("_", " ") if re.search(r"\{.*/.*}", w) else w for w in utterance.words)
    marked = utterance.reference or markup_in(tokens)
    is_entry = any(word[:1] in "({" and spellings.find(word) for word in utterance.words)
    if marked is None or is_entry:
        return replace(utterance, words=spelt_as(utterance.words, spellings))

    def spelt(text: str) -> tuple[str, ...]:
        return spelt_as(text.split(), spellings)

    reference = rewritten(marked, lambda text: " ".join(spelt(text)).split())
    words = spelt(" ".join(words_in(reference, branches=1)))
    return replace(utterance, words=words, reference=reference)


def trainable(utterances: Sequence[Utterance], lexicon: Lexicon, skip: bool) -> list[Utterance]:
    """Return the utterances with no OOV word. The others are an error, unless `skip`."""
    unknown: dict[str, str] = {}
    for utterance in utterances:
        for word in utterance.words:
            if word not in lexicon:
                unknown.setdefault(word, utterance.id)
    usable = [utterance for utterance in utterances if unknown.keys().isdisjoint(utterance.words)]
    if unknown:
        named = ", ".join(f"{word} (utterance {where})" for word, where in sorted(unknown.items()))
        count = "1 word is" if len(unknown) == 1 else f"{len(unknown)} words are"
        problem = f"train: {count} not in the lexicon: {named}"
        if not skip:
            raise InputError(f"{problem}; add them, or set skip_unknown_words=true")
        log.warning("%s; skipping %d utterance(s)", problem, len(utterances) - len(usable))
    return usable
