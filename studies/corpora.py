"""Harder versions of the corpora, written as manifests."""

import csv
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from fuzzyasr.config.corpora import CORPORA, default_root
from fuzzyasr.data import read_audio
from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.files import build_folder, default_cache
from studies.running import RUNS

Splits = Mapping[str, Sequence[Utterance]]

_FAULTS_PER_SECOND = 2.0  # of clicks, and of dropouts
_CLICK_MS, _DROPOUT_MS = 2, 30


def corpus(name: str) -> Corpus:
    return CORPORA[name](default_root(name, default_cache()))


def manifests(name: str, source: Corpus, splits: Callable[[Path], Splits]) -> list[str]:
    """The options that name them. `splits` may write audio into the folder that it is given."""

    def fill(scratch: Path) -> None:
        lines = (
            f"{w} {' '.join(phones)}\n"
            for w, variants in source.lexicon.items()
            for phones in variants
        )
        (scratch / "lexicon.txt").write_text("".join(lines), "utf-8")
        for split, utterances in splits(scratch).items():
            with (scratch / f"{split}.csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file)
                writer.writerow(["path", "text", "speaker"])
                for u in utterances:
                    path = u.path.name if u.path.parent == scratch else u.path.resolve()
                    writer.writerow([path, " ".join(u.words), u.speaker])

    build_folder(folder := RUNS / "studies/corpora" / name, fill)
    files = [f"data.{split}={folder}/{split}.csv" for split in ("train", "dev", "test")]
    return ["data=manifest", *files, f"data.lexicon={folder}/lexicon.txt"]


def by_speakers(source: Corpus, trained: slice) -> Splits:
    """Those of the sorted training speakers are trained on, and all the others are scored."""
    train = source.splits["train"]
    chosen = sorted({str(u.speaker) for u in train})[trained]
    return {
        "train": [u for u in train if u.speaker in chosen],
        "dev": source.splits["dev"],
        "test": [u for u in train if u.speaker not in chosen],
    }


def trained_on(source: Corpus, speakers: Sequence[str]) -> Splits:
    """Every tenth of their utterances is dev, and all of the other speakers is test."""
    everything = sorted((u for split in source.splits.values() for u in split), key=lambda u: u.id)
    training = [u for u in everything if u.speaker in speakers]
    return {
        "train": [u for place, u in enumerate(training) if place % 10],
        "dev": training[::10],
        "test": [u for u in everything if u.speaker not in speakers],
    }


def with_wrong_words(utterances: Sequence[Utterance], share: float) -> list[Utterance]:
    """That share of the utterances get a transcript that is not theirs."""
    random, transcripts = np.random.default_rng(0), sorted({u.words for u in utterances})
    wrong = set(random.permutation(len(utterances))[: round(share * len(utterances))])
    return [
        replace(
            u,
            words=transcripts[
                (transcripts.index(u.words) + random.integers(1, len(transcripts)))
                % len(transcripts)
            ],
        )
        if place in wrong
        else u
        for place, u in enumerate(utterances)
    ]


def damage(waveform: Array, rate: int, random: np.random.Generator) -> Array:
    """Clicks as loud as the loudest sample, and stretches of digital silence."""
    damaged, peak = waveform.copy(), np.abs(waveform).max()
    for width_ms, level in ((_DROPOUT_MS, 0.0), (_CLICK_MS, peak)):
        count = random.poisson(_FAULTS_PER_SECOND * len(waveform) / rate)
        for start in random.integers(len(waveform), size=count):
            stretch = damaged[start : start + rate * width_ms // 1000]
            stretch[:] = level * random.uniform(-1, 1, len(stretch))
    return damaged


def with_clicks(utterances: Sequence[Utterance], folder: Path) -> list[Utterance]:
    copies = [replace(u, path=folder / f"{u.id}.wav") for u in utterances]
    for clean, damaged in zip(utterances, copies, strict=True):
        waveform, rate = read_audio(clean.path)
        random = np.random.default_rng(zlib.crc32(clean.id.encode()))
        soundfile.write(damaged.path, damage(waveform.numpy(), rate, random), rate)
    return copies
