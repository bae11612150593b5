"""A folder of recordings, each with a transcript of the same name beside it."""

import logging
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from fuzzyasr.data.corpora.forms.base import AUDIO, PLAIN_AUDIO, Form, part_of
from fuzzyasr.data.corpora.forms.paths import files_below
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.compression import one_copy_each, stem_of, suffix_of
from fuzzyasr.data.io.elan import read_elan_document
from fuzzyasr.data.io.labels import SUFFIXES, read_labels
from fuzzyasr.utils.errors import InputError, Problems, listing, require

log = logging.getLogger(__name__)

_NOT_SPEAKERS = ("wav", "wavs", "audio", "clips", "recordings")


@dataclass(frozen=True)
class Folder(Form):
    """Reads a folder of recordings. Each of its direct subfolders is a speaker."""

    name = "folder"
    tiers: Sequence[str] = field(default_factory=list)

    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        files, utterances = one_copy_each(files_below(place)), []
        recordings = recordings_among(files)
        texts = {(stem_of(path), suffix_of(path)): path for path in files}
        audio_stems = {stem for path in recordings for stem in (path, path.with_suffix(""))}
        lone = [
            p for (stem, end), p in texts.items() if end in SUFFIXES[3:] and stem not in audio_stems
        ]
        linked = linked_recordings(lone, {*recordings})
        if unheard := sorted({*lone} - {paths[0] for paths in linked.values()}):
            named = listing((str(path.relative_to(place)) for path in unheard), 5)
            log.warning(
                "%s: %d text(s) have no audio, and are left out: %s", place, len(unheard), named
            )
        for audio in recordings:
            with problems.caught():
                stems = (audio.with_suffix(""), audio)  # a.txt, or a.wav.txt
                beside = [texts[s, end] for end in SUFFIXES for s in stems if (s, end) in texts]
                beside = beside or linked.get(audio, [])
                require(
                    bool(beside),
                    f"{audio}: has no .txt, .lab or .TextGrid beside it, nor ELAN or subtitles",
                )
                folders = audio.relative_to(place).parts[:-1]
                if suffix_of(beside[0]) == ".eaf" and folders[-1:] == (audio.stem,):
                    folders = folders[:-1]  # it only keeps a clip with its annotation
                folder_speaker = next(
                    (name for name in folders if name.lower() not in _NOT_SPEAKERS), None
                )
                for words, origin, part, speaker in read_labels(beside[0], self.tiers, audio.name):
                    with problems.caught(origin):
                        fields = (
                            "",
                            audio,
                            words,
                            speaker or folder_speaker,
                            part and part_of(*part),
                        )
                        utterances.append(Utterance(*fields, origin=origin))
        problems += [
            f"{path}: has no audio beside it"
            for (stem, end), path in texts.items()
            if end in SUFFIXES[:2] and stem not in audio_stems  # a .txt may be a README
        ]
        transcribed = {stem for stem, end in texts if end == ".txt"} - audio_stems
        if odd := [
            path.name
            for (stem, end), path in texts.items()
            if stem in transcribed and end not in SUFFIXES
        ]:
            log.warning("%s: not known as audio, and left out: %s", place, listing(odd, 5))
        return utterances


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """But not a video beside the sound that was taken from it."""
    plain = {path.with_suffix("") for path in files if path.suffix.lower() in PLAIN_AUDIO}
    return [
        path
        for path in files
        if path.suffix.lower() in (PLAIN_AUDIO if path.with_suffix("") in plain else AUDIO)
    ]


def linked_recordings(
    texts: Sequence[Path], recordings: Collection[Path]
) -> dict[Path, list[Path]]:
    """The ELAN files that link to each recording in their own folder, wherever it was before."""
    linked: dict[Path, list[Path]] = {}
    for text in texts:
        with suppress(InputError):  # it then counts as a text with no audio
            names = read_elan_document(text).media if suffix_of(text) == ".eaf" else []
            for audio in [text.parent / n for n in names if text.parent / n in recordings][:1]:
                linked.setdefault(audio, []).append(text)
    return linked
