"""Finds a corpus's recordings with their texts, and names their outputs."""

import logging
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.alignment.documents import Passage
from fuzzyasr.alignment.passages import SUFFIXES, read_passages
from fuzzyasr.cli.formats import ctm_names
from fuzzyasr.data.corpora.forms.base import AUDIO
from fuzzyasr.data.corpora.forms.folder import recordings_among
from fuzzyasr.data.corpora.forms.kaldi import Kaldi, read_table
from fuzzyasr.data.corpora.forms.librispeech import is_chapter_text
from fuzzyasr.data.corpora.forms.manifest import Manifest
from fuzzyasr.data.corpora.forms.paths import exists, files_below
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.compression import as_stored, one_copy_each, stem_of, suffix_of
from fuzzyasr.data.io.sound_files import opened
from fuzzyasr.data.io.trn import distinct
from fuzzyasr.utils.errors import Problems, listing, require

log = logging.getLogger(__name__)

_TIMIT_LINE = re.compile(r"\d+ (\d{4,12}) .+")


class Recording(NamedTuple):
    audio: str
    name: str  # of its output, with folders and without a suffix
    text: Path | tuple[Passage, ...]
    ctm_name: str = ""

    @property
    def text_file(self) -> Path | None:
        return self.text if isinstance(self.text, Path) else None

    def passages(self, tiers: Sequence[str]) -> Sequence[Passage]:
        if not isinstance(self.text, Path):
            return self.text
        passages = read_passages(self.text, tiers)
        if len(passages) == 1 and (line := _TIMIT_LINE.fullmatch(" ".join(passages[0].tokens))):
            with opened(self.audio) as sound:  # TIMIT's texts start with the first and last sample
                if abs(int(line[1]) - sound.frames) < 0.2 * sound.frames:
                    return [passages[0]._replace(tokens=passages[0].tokens[2:])]
        return passages


def find_recordings(
    corpus: Path, is_output: Callable[[Path], bool], problems: Problems
) -> list[Recording]:
    """Those of a folder, a Kaldi folder or a manifest. No two have the same name."""
    require(exists(corpus), f"{corpus}: no such file or folder")
    if not corpus.is_dir():
        require(corpus.suffix.lower() not in AUDIO, f"{corpus}: give this recording's TEXT")
        recordings = _of_manifest(corpus, problems)
    elif exists(as_stored(corpus / "wav.scp")):
        recordings = _of_kaldi(corpus, problems)
    else:
        recordings = _of_folder(corpus, is_output, problems)
    require(bool(recordings or problems), f"{corpus}: has no recordings")
    # Some file systems ignore case and the form of accents, and sclite ignores case.
    keys = [unicodedata.normalize("NFC", recording.name) for recording in recordings]
    marks = (marked[len(key) :] for key, marked in zip(keys, distinct(keys), strict=True))
    names = [recording.name + mark for recording, mark in zip(recordings, marks, strict=True)]
    flat = ctm_names(names)
    return [
        recording._replace(name=name, ctm_name=flat_name)
        for recording, name, flat_name in zip(recordings, names, flat, strict=True)
    ]


def _mirrored(paths: Sequence[Path], root: Path) -> dict[Path, str]:
    """Each file's path below `root`. It keeps its suffix only if that alone tells it apart."""
    stems = Counter(path.with_suffix("") for path in set(paths))
    shortest = {p: p.with_suffix("") if stems[p.with_suffix("")] == 1 else p for p in paths}
    return {path: short.relative_to(root).as_posix() for path, short in shortest.items()}


def _of_folder(
    folder: Path, is_output: Callable[[Path], bool], problems: Problems
) -> list[Recording]:
    files = one_copy_each(
        path
        for path in files_below(folder)
        if not (suffix_of(path) in SUFFIXES and is_output(path))
    )
    sounds = recordings_among(files)
    texts, listed = defaultdict(list), {}
    for path in files:
        if is_chapter_text(path):
            with problems.caught():
                for key, (origin, words) in read_table(path, problems).items():
                    listed[path.parent / key] = (Passage(tuple(words.split()), origin=origin),)
        elif suffix_of(path) in SUFFIXES:
            texts[stem_of(path)].append(path)
    recordings = []
    for audio, name in _mirrored(sounds, folder).items():
        beside = texts.get(audio) or texts.get(audio.with_suffix(""), [])  # a.wav.txt, or a.txt
        first = min(beside, key=lambda path: SUFFIXES.index(suffix_of(path)), default=None)
        if text := listed.get(audio.with_suffix("")) or first:
            recordings.append(Recording(str(audio), name, text))
        else:
            problems.append(f"{audio}: has no text beside it, such as {audio.stem}.txt")
    heard = {stem for audio in sounds for stem in (audio, audio.with_suffix(""))}
    problems += [f"{text[0].origin}: has no audio" for s, text in listed.items() if s not in heard]
    if lone := [str(paths[0]) for stem, paths in texts.items() if stem not in heard]:
        log.warning("%d text(s) have no audio beside them: %s", len(lone), listing(lone, 5))
    return recordings


def _of_kaldi(folder: Path, problems: Problems) -> list[Recording]:
    utterances = Kaldi().read(folder, "train", problems)
    segments_file = as_stored(folder / "segments")
    segments = read_table(segments_file, Problems()) if exists(segments_file) else {}
    keys = (segments[u.id][1].split()[0] if segments else u.id for u in utterances)
    return [
        Recording(str(group[0].path), re.sub(r"[/\\\0]|^\.", "_", key), _passages(group))
        for key, group in _grouped(list(keys), utterances)
    ]


def _of_manifest(manifest: Path, problems: Problems) -> list[Recording]:
    """Rows with times share their recording's output. Each other row has its own."""
    utterances = Manifest().read(manifest, "train", problems)
    paths = [Path(os.path.normpath(utterance.path.absolute())) for utterance in utterances]
    root = Path(os.path.normpath(manifest.parent.absolute()))
    if not all(path.parent.is_relative_to(root) for path in paths):
        root = Path(os.path.commonpath([path.parent for path in paths]))
    names = _mirrored([path for path in paths if path != root], root)
    keys = [names.get(path, "_") for path in paths]
    return [
        Recording(str(rows[0].path), name, _passages(rows))
        for name, group in _grouped(keys, utterances)
        for rows in ([group] if all(u.part for u in group) else [[u] for u in group])
    ]


def _grouped(keys: list[str], utterances: list[Utterance]) -> list[tuple[str, list[Utterance]]]:
    groups = defaultdict(list)
    for key, utterance in zip(keys, utterances, strict=True):
        groups[key].append(utterance)
    return list(groups.items())


def _passages(utterances: list[Utterance]) -> tuple[Passage, ...]:
    ordered = sorted(utterances, key=lambda u: u.part.start if u.part else 0.0)
    return tuple(Passage(u.words, u.speaker, u.part, origin=u.origin) for u in ordered)
