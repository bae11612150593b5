"""Copies some speech into a folder that can travel, and reads it back as a corpus."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from fuzzyasr.cli.console import plain_errors
from fuzzyasr.config.composing import compose, resolved
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data import Corpus, RatedWord, Utterance, read_audio
from fuzzyasr.data.io.audio import resample
from fuzzyasr.lexicon import cmudict_lexicon
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import default_cache

_RATE = 16000
_MINUTES = {"train": 18, "dev": 2, "test": 3}  # about 24 MB in all
_LONGEST = 16  # seconds


def copy(folder: Path, overrides: Sequence[str]) -> None:
    """A random sample of the utterances whose words CMUdict has, with their pronunciations."""
    composed = compose("train", overrides)
    corpus = build_corpus(resolved(composed, composed.hydra)["data"], default_cache())
    known, splits = cmudict_lexicon(), dict[str, list[Any]]()
    folder.mkdir(parents=True)
    for name, minutes in _MINUTES.items():
        utterances, rows, seconds = corpus.split(name), splits.setdefault(name, []), 0.0
        for place in np.random.default_rng(0).permutation(len(utterances)):
            words = [word.upper() for word in utterances[place].words]
            if seconds >= 60 * minutes or not words or not all(word in known for word in words):
                continue
            samples = resample(*read_audio(utterances[place].path, utterances[place].part), _RATE)
            if len(samples) <= _LONGEST * _RATE:
                soundfile.write(folder / f"{name}{place}.flac", samples.clamp(-1, 1).numpy(), _RATE)
                rows.append([f"{name}{place}", words, utterances[place].speaker])
                seconds += len(samples) / _RATE
        require(bool(rows), f"{corpus.name}: {name} has no short utterance in English words")
    spoken = {word for rows in splits.values() for _, words, _ in rows for word in words}
    content = {"name": corpus.name, "synthetic": corpus.synthetic, "splits": splits}
    content["lexicon"] = {word: known[word] for word in sorted(spoken)}
    (folder / "corpus.json").write_text(json.dumps(content))


def read(root: str, utterances: int | None, repeats: int, one_word: bool, letters: bool) -> Corpus:
    """The corpus, with made-up ratings for the pronunciation stage.

    Args:
        utterances: The most of each split; dev and test get a quarter of that.
        repeats: How often each training utterance is listed.
        one_word: Whether each transcript becomes one of two made-up words, for the words stage.
        letters: Whether the units are the words' letters.
    """
    content, random = json.loads(Path(root, "corpus.json").read_text()), np.random.default_rng(0)
    lexicon = {word: list(map(tuple, ways)) for word, ways in content["lexicon"].items()}

    def utterance(name: str, words: list[str], speaker: str | None) -> Utterance:
        meant = (lexicon[word][0] for word in words)
        ratings = tuple(RatedWord(phones, tuple(random.random(len(phones)))) for phones in meant)
        return Utterance(name, Path(root, f"{name}.flac"), tuple(words), speaker, ratings=ratings)

    splits = {}
    for name, rows in content["splits"].items():
        most = utterances and (utterances if name == "train" else max(utterances // 4, 2))
        splits[name] = [utterance(*row) for row in rows[:most]]
        if one_word:
            splits[name] = [replace(u, words=("AB"[n % 2],)) for n, u in enumerate(splits[name])]
    splits["train"] = [
        replace(u, id=f"{u.id}-{n}") for n in range(repeats) for u in splits["train"]
    ]
    spoken = {word for split in splits.values() for u in split for word in u.words}
    used = {word: lexicon.get(word, [(word,)]) for word in sorted(spoken)}
    return Corpus(content["name"], splits, {} if letters else used, content["synthetic"])


if __name__ == "__main__":
    with plain_errors():
        copy(Path(sys.argv[1]), sys.argv[2:])
