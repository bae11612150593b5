"""An alignment as tiers, for Praat and ELAN.

- `words`: The tokens. In a TextGrid without spreads, the lexicon's spellings.
- `phones`: The phones.
- `word scores`, `phone scores`: Pronunciation scores. Not in ELAN.
- `spreads in ms`: A point on each boundary, marked with its spread. Not in ELAN.
- `utterances`: Each line, cue or interval of the text, with all its punctuation. A TextGrid has it
  if there are spreads, speakers or given times.

If there are several speakers, each has these tiers, named as in `Ann - words`. Where two passages
of one speaker overlap, the second goes to `Ann 2 - words`.

A TextGrid made from a TextGrid, or an ELAN file from an ELAN file, has all of your tiers in place
of `utterances`. One whose name is taken is renamed, as in `words (original)`.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import count
from typing import NamedTuple

from fuzzyasr.alignment.documents import AlignedPassage
from fuzzyasr.cli.aligning.writers.alignment import Alignment, phrases
from fuzzyasr.data.io.textgrid import Interval
from fuzzyasr.search.transcript import AlignedPhone, AlignedWord

SLIVER = 0.001  # seconds; a narrower gap is closed


class Track(NamedTuple):
    """Passages of one speaker, in order, of which no two overlap."""

    prefix: str  # of its tiers' names
    speaker: str | None
    passages: list[AlignedPassage]

    @property
    def words(self) -> list[AlignedWord]:
        return [word for passage in self.passages for word in passage.aligned.words]

    @property
    def phones(self) -> list[AlignedPhone]:
        return [phone for word in self.words for phone in word.phones]

    @property
    def utterances(self) -> list[Interval]:
        return intervals(
            (said[0][1].start, said[-1][1].end, "".join(text for text, _ in said).strip())
            for said in map(phrases, self.passages)
        )

    def has_room(self, passage: AlignedPassage) -> bool:
        first = passage.aligned.words[0].phones[0]
        return self.passages[-1].aligned.words[-1].end <= (first.start + first.end) / 2


def tracks(alignment: Alignment) -> list[Track]:
    """One for each speaker, and a further one wherever two passages of a speaker overlap."""
    spoken = [passage for passage in alignment.document.passages if passage.aligned.words]
    by_speaker: dict[str | None, list[Track]] = {p.speaker: [] for p, _ in spoken}
    prefixes = {f"{speaker} - " for speaker in by_speaker}
    for passage in sorted(spoken, key=lambda passage: passage.aligned.words[0].start):
        earlier = by_speaker[speaker := passage.passage.speaker]
        if track := next((track for track in earlier if track.has_room(passage)), None):
            track.passages.append(passage)
            continue
        prefix = f"{speaker} - " if speaker and alignment.has_speakers else ""
        if earlier:
            further = (f"{speaker or 'speaker'} {number} - " for number in count(2))
            prefixes.add(prefix := next(name for name in further if name not in prefixes))
        earlier.append(Track(prefix, speaker, [passage]))
    return [track for group in by_speaker.values() for track in group] or [Track("", None, [])]


def intervals(spans: Iterable[tuple[float, float, str]]) -> list[Interval]:
    """With no overlaps and no slivers between them."""
    tier, reached = [], 0.0
    for start, end, text in spans:
        start = reached if start < reached + SLIVER else round(start, 6)
        reached = max(round(end, 6), round(start + SLIVER, 6))
        tier.append(Interval(start, reached, text))
    return tier


def renamed(names: Sequence[str], ours: Collection[str]) -> list[str]:
    """The names of the user's tiers, marked where they are taken. Programs look for ours."""
    free: list[str] = []
    for name in names:
        if name in ours or name in free:
            marked = (f"{name} (original{f' {n}' if n > 1 else ''})" for n in count(1))
            name = next(new for new in marked if new not in {*ours, *names, *free})
        free.append(name)
    return free
