"""Finds the hypothesis of each utterance of a reference: by its id, or in an STM file by time."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.corpora.forms.base import AUDIO
from fuzzyasr.data.io.times import Segment, Timed, read_ctm, read_stm
from fuzzyasr.data.io.trn import distinct
from fuzzyasr.data.transcripts import Transcript, read_transcripts, suffix_of
from fuzzyasr.evaluation.scored_files import paired
from fuzzyasr.utils.errors import listing, require

_IGNORED = re.compile("ignore_?time_?segment_?in_?scoring", re.IGNORECASE)


class Hypotheses(NamedTuple):
    transcripts: dict[str, Transcript]  # by the reference's ids
    extra: list[str]  # ids, or recordings and channels, that the reference lacks
    ignored_words: int = 0  # in the segments that the reference excludes from scoring


class ListedReference:
    """Utterances that are known by their ids."""

    def __init__(self, path: Path) -> None:
        self.path, self.transcripts = path, read_transcripts(path, is_reference=True)

    def hypotheses(self, path: Path) -> Hypotheses:
        heard = read_transcripts(path)
        pairs = paired_ids(self.transcripts, heard)
        require(
            bool(pairs),
            f"{path}: shares no id with {self.path}; "
            f"it has {listing(heard, 3)}, and the reference {listing(self.transcripts, 3)}",
        )
        used = set(pairs.values())
        transcripts = {name: heard[pairs[name]] for name in self.transcripts if name in pairs}
        return Hypotheses(transcripts, [name for name in heard if name not in used])


def paired_ids(
    references: Mapping[str, Transcript], hypotheses: Mapping[str, Transcript]
) -> dict[str, str]:
    """Equal ids go together, then ids as paths, and then an id on one side with an alias.

    Two aliases never do, since `ann-1` is not `bob-1`.
    """
    pairs = {name: name for name in references if name in hypotheses}
    for fields in (("id", "id"), ("id", "alias"), ("alias", "id")):
        said, heard = map(_by_name, (references, hypotheses), fields)
        taken = set(pairs.values())
        for one, other in paired(said, heard).items():
            if said[one] not in pairs and heard[other] not in taken:
                pairs[said[one]] = heard[other]
    return pairs


def _by_name(transcripts: Mapping[str, Transcript], field: str) -> dict[str, str]:
    """The ids by a field, as a path with no audio suffix, where that is unique."""
    names = {}
    for key, transcript in transcripts.items():
        name = re.sub("[()]", "_", getattr(transcript, field).replace("\\", "/"))  # as in a trn id
        names[key] = name.rpartition(".")[0] if name.lower().endswith(AUDIO) else name
    uses = Counter(names.values())
    return {name: key for key, name in names.items() if name and uses[name] == 1}


class SegmentedReference:
    """The segments of an STM file, among which a CTM file's words are shared as sclite does."""

    def __init__(self, path: Path) -> None:
        segments = sorted(read_stm(path), key=lambda s: (s.recording, s.channel, s.start))
        names = distinct([f"{s.recording}-{s.channel}-{s.start:.2f}" for s in segments])
        self.path, self.transcripts = path, dict[str, Transcript]()
        self._channels: dict[str, dict[str, Segment]] = defaultdict(dict)
        for name, segment in zip(names, segments, strict=True):
            self._channels[f"{segment.recording} {segment.channel}".lower()][name] = segment
            if not _IGNORED.search(segment.text):
                fields = name, segment.text, segment.origin, segment.speaker
                self.transcripts[name] = Transcript(*fields)
        require(bool(self.transcripts), f"{path}: has no segment to score")

    def hypotheses(self, path: Path) -> Hypotheses:
        require(
            suffix_of(path) == ".ctm", f"{path}: only a .ctm file is scored against an STM file"
        )
        channels: dict[str, list[Timed]] = defaultdict(list)
        for recording, word in sorted(read_ctm(path), key=lambda row: row[1].start):
            channels[f"{recording} {word.speaker}".lower()].append(word)
        require(
            not channels.keys().isdisjoint(self._channels),
            f"{path}: shares no recording and channel with {self.path}; it has "
            f"{listing(channels, 3) or 'none'}, and the reference {listing(self._channels, 3)}",
        )
        transcripts, ignored = {}, 0
        for channel, segments in self._channels.items():
            for name, words in _shared(channels[channel], segments) if channel in channels else ():
                if name in self.transcripts:
                    transcripts[name] = Transcript(name, " ".join(words), f"{path}, {name}")
                else:
                    ignored += len(words)
        return Hypotheses(transcripts, sorted(channels.keys() - self._channels), ignored)


def _shared(words: list[Timed], segments: Mapping[str, Segment]) -> list[tuple[str, list[str]]]:
    """Each segment in turn takes the words whose middles lie before its end; the last takes all."""
    names, place = list(segments), 0
    # sclite has the ends in single precision, which decides for a middle that falls on one.
    ends = [float(np.float32(segment.end)) for segment in segments.values()]
    shares: dict[str, list[str]] = {name: [] for name in names}
    for word in words:
        middle = word.start + round(word.end - word.start, 9) / 2  # from the duration as written
        while place < len(names) - 1 and middle >= ends[place]:
            place += 1
        shares[names[place]].append(word.label)
    return list(shares.items())


def read_reference(path: Path) -> ListedReference | SegmentedReference:
    return SegmentedReference(path) if suffix_of(path) == ".stm" else ListedReference(path)
