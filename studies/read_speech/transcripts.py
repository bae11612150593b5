"""Training on transcripts with planted errors, and finding those errors."""

import csv
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.text_fits import text_fit, utterance_costs
from fuzzyasr.metrics.calibration import average_precision
from fuzzyasr.utils.files import write_text
from fuzzyasr.utils.logs import show_log
from studies.corpora import manifests
from studies.read_speech import models
from studies.read_speech.corruption import Corrupted, corrupted
from studies.running import command

FOLDER = models.FOLDER / "transcripts"
WORDS, UTTERANCES = 0.3, 0.1  # the shares with errors: in training, and for the audit
DROPPED = 0.25

_CLEANUP = "stages=[hmm,cleanup,chain,tune]"
_WEIGHED = _CLEANUP, "cleanup.memberships=true"


def _data(name: str, train: Callable[[], Sequence[Utterance]]) -> list[str]:
    """The options for mini LibriSpeech with another training set."""
    corpus = models.corpus()
    return manifests(name, corpus, lambda: corpus.splits | {"train": train()})[:-1]


def _planted(share: float = 1.0) -> list[Corrupted]:
    return corrupted(models.corpus().splits["train"], WORDS, share)


def _corrupted(name: str, *options: str) -> Path:
    data = _data("libri-corrupted", lambda: [item.utterance for item in _planted()])
    return models.recipe(FOLDER / name, *data, *options)


def plain() -> Path:
    return _corrupted("plain")


def noise_clustering() -> Path:
    return _corrupted("noise_clustering", *_WEIGHED)


def wild_card() -> Path:
    return _corrupted("wild_card", _CLEANUP, "cleanup.memberships=false")


def clean_with_cleanup() -> Path:
    """By default, the stage would find these transcripts sound, and change nothing."""
    return models.recipe(FOLDER / "clean_with_cleanup", *_WEIGHED, "cleanup.min_share=0")


def _misfits(run: Path, utterances: list[Utterance]) -> list[float]:
    """Each one's mean distance from its frames, in a strict alignment."""
    recognizer = models.load(run)
    split = models.recordings(recognizer, "train", utterances)

    def known(words: Sequence[str]) -> list[str]:
        """A manifest's reader takes an apostrophe at a word's edge for a quotation mark."""
        forms = (word if word in recognizer.lexicon else word.strip("'") for word in words)
        return [word for word in forms if word in recognizer.lexicon]

    fits = {
        index: float(
            text_fit(recognizer, known(utterances[index].words), costs, None).distance.mean()
        )
        for index, costs in utterance_costs(recognizer, split, range(len(split)))
    }
    return [fits[index] for index in range(len(split))]


def dropping() -> Path:
    """The plainly trained network judges. More epochs keep the number of steps the same."""

    def better_aligned() -> list[Utterance]:
        utterances = [item.utterance for item in _planted()]
        misfits = np.array(_misfits(plain(), utterances))
        kept = misfits <= np.quantile(misfits, 1 - DROPPED)
        return [utterances[index] for index in np.flatnonzero(kept)]

    data = _data("libri-dropped", better_aligned)
    return models.recipe(FOLDER / "dropping", *data, "model.epochs=13")


def audit() -> None:
    """As a user would: train briefly on the faulty corpus, and audit it with that model."""
    planted = _planted(UTTERANCES)
    data = _data("libri-tenth", lambda: [item.utterance for item in planted])
    brief = "model.epochs=2", "waveform.copies=0", "split=dev"
    options = "experiment=chain", "lexicon=cmudict", "hmm.subset_hours=1", "stages=[hmm,chain]"
    run = command("train", FOLDER / "tenth", *options, *data, *brief)
    found = FOLDER / "audit"
    if not (found / "metrics.json").exists():
        command("audit", found, f"ckpt={run}/model.ckpt")
    by_file = {item.utterance.path.stem: item for item in planted}
    utterances, words = (_rows(found / f"{name}.csv") for name in ("utterances", "words"))
    doubt = {Path(row["path"]).stem: float(row["doubt"]) for row in utterances}
    listed = {
        (Path(row["path"]).stem, int(row["position"]) - 1): float(row["doubt"])
        for row in words
        if row["word"]
    }
    changed = np.array([item.changed for item in planted])
    word_doubts = [
        listed.get((name, n), 0.0) for name in by_file for n in range(len(by_file[name].wrong))
    ]
    misfits = _misfits(run, [item.utterance for item in planted])
    precisions = {
        "utterances": average_precision(np.array([doubt[name] for name in by_file]), changed),
        "utterances, by a strict alignment": average_precision(np.array(misfits), changed),
        "words": average_precision(
            np.array(word_doubts), np.concatenate([i.wrong for i in planted])
        ),
    }
    write_text(found / "precision.json", text := json.dumps(precisions, indent=2) + "\n")
    print(text)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


PARTS: dict[str, Callable[[], object]] = {
    f.__name__: f for f in (plain, noise_clustering, wild_card, dropping, clean_with_cleanup, audit)
}

if __name__ == "__main__":
    show_log()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
