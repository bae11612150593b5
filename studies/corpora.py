"""Other divisions and transcripts of the corpora, written as manifests."""

import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from fuzzyasr.config.corpora import CORPORA, default_root
from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.utils.files import build_folder, default_cache
from studies.running import RUNS

Splits = Mapping[str, Sequence[Utterance]]


def corpus(name: str) -> Corpus:
    return CORPORA[name](default_root(name, default_cache()))


def manifests(name: str, source: Corpus, splits: Callable[[], Splits]) -> list[str]:
    """The options that name them. `splits` is called only if they are missing."""

    def fill(scratch: Path) -> None:
        lines = (
            f"{w} {' '.join(phones)}\n"
            for w, variants in source.lexicon.items()
            for phones in variants
        )
        (scratch / "lexicon.txt").write_text("".join(lines), "utf-8")
        for split, utterances in splits().items():
            with (scratch / f"{split}.csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file)
                writer.writerow(["path", "text", "speaker"])
                writer.writerows(
                    [u.path.resolve(), " ".join(u.words), u.speaker] for u in utterances
                )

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
