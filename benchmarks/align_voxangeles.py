"""Boundary errors on VoxAngeles, for us and MFA, each trained on that corpus alone.

One model serves all languages, with each language as a speaker. A word's pronunciation is the
labels of its phones tier; no training sees their times. The corpus's authors corrected MFA's
output and left many of its boundaries where they were, which favours MFA.
"""

import argparse
import csv
import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase

import torch

from benchmarks.align_mfa import MFA, aligned_in, cpu_seconds
from benchmarks.align_rows import Alignments, Spoken, aligning_with, print_errors
from fuzzyasr import Recognizer
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.data.corpora.forms.paths import files_below
from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation
from fuzzyasr.data.io.times import Times, read_times
from fuzzyasr.data.phone_sets import is_speech
from fuzzyasr.lexicon import write_lexicon
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import default_cache

_LAST_DEV_LANGUAGE = "gwx"


def read_voxangeles(root: Path) -> tuple[list[Spoken], Lexicon, Alignments]:
    """Each pronunciation is a word of its own, with a name that no normalisation changes."""
    speech, reference = [], {}
    names: dict[Pronunciation, str] = {}
    for file in (file for file in files_below(root) if file.suffix == ".TextGrid"):
        times = read_times(file)
        words = [
            word._replace(label=names.setdefault(phones, _name(len(names))))
            for word, phones in zip(times.words, _pronunciations(times), strict=True)
            if phones
        ]
        require(bool(words), f"{file}: has no word with phones")
        labels = [word.label for word in words]
        speech.append(Spoken(file.stem, file.parent.name, file.with_suffix(".wav"), labels))
        reference[speech[-1].key] = Times(words, times.phones)
    require(bool(speech), f"{root}: has no TextGrids")
    return speech, {name: [phones] for phones, name in names.items()}, reference


def _pronunciations(times: Times) -> list[Pronunciation]:
    """A phone belongs to the last word that starts before its middle, or else to the first."""
    spoken = [phone for phone in times.phones if is_speech(phone.label)]
    owners = [sum(2 * w.start < p.start + p.end for w in times.words[1:]) for p in spoken]
    return [
        tuple(phone.label for phone, owner in zip(spoken, owners, strict=True) if owner == place)
        for place in range(len(times.words))
    ]


def _name(number: int) -> str:
    return "word" + "".join(ascii_lowercase[int(digit)] for digit in f"{number:05}")


def train_ours(
    speech: Sequence[Spoken], lexicon: Lexicon, folder: Path, overrides: Sequence[str]
) -> tuple[Path, float]:
    """The checkpoint, and the CPU seconds that it took."""
    shutil.rmtree(folder, ignore_errors=True)
    manifest, dictionary, run_dir = folder / "train.csv", folder / "lexicon.txt", folder / "run"
    write_lexicon(lexicon, dictionary)
    with manifest.open("w", encoding="utf-8", newline="") as file:
        rows = [(x.name, x.audio.resolve(), " ".join(x.words), x.speaker) for x in speech]
        csv.writer(file).writerows([("id", "path", "text", "speaker"), *rows])
    paths = {"data.train": manifest, "data.lexicon": dictionary, "run_dir": run_dir}
    command = [sys.executable, "-m", "fuzzyasr", "train", "experiment=aligner", "data=manifest"]
    command += [f"{key}={json.dumps(str(path))}" for key, path in paths.items()]
    return run_dir / "model.ckpt", cpu_seconds([*command, *overrides], folder / "train.log")


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark align_voxangeles", description=__doc__)
    parser.add_argument("root", type=Path, help="has a folder of WAVs and TextGrids a language")
    parser.add_argument("overrides", nargs="*", help="for fuzzyasr train")
    parser.add_argument("--model", type=Path, help="a checkpoint from an earlier run of this")
    parser.add_argument("--mfa", type=Path, metavar="PROGRAM", help="a conda environment's mfa")
    parser.add_argument(
        "--work",
        type=Path,
        metavar="DIR",
        default=default_cache() / "benchmarks",
        help="keeps MFA's model and alignments, and our latest run",
    )
    parser.add_argument("--test", action="store_true", help="also score the languages after gwx")
    parser.add_argument("--classes", action="store_true", help="add the tables by phone class")
    options = parser.parse_intermixed_args()
    torch.set_num_threads(1)
    with plain_errors():
        speech, lexicon, reference = read_voxangeles(options.root)
        if not (model := options.model):
            folder = options.work / "fuzzyasr-voxangeles"
            model, seconds = train_ours(speech, lexicon, folder, options.overrides)
            print(f"Our training took {seconds:.0f} CPU seconds, and left {model}.\n")
        if options.mfa:
            seconds = MFA(options.mfa).train(speech, lexicon, options.work / "mfa-voxangeles")
            print(f"MFA's training took {seconds:.0f} CPU seconds.\n")
        align = aligning_with(Recognizer.load(model))
        halves = {"Dev languages": [x for x in speech if x.speaker <= _LAST_DEV_LANGUAGE]}
        if options.test:
            halves["Test languages"] = [x for x in speech if x.speaker > _LAST_DEV_LANGUAGE]
        for title, half in halves.items():
            results = {"fuzzyasr": align(half)}
            if options.mfa:
                results["MFA"] = aligned_in(options.work / "mfa-voxangeles", half)
            print_errors(title, {x.key: reference[x.key] for x in half}, results, options.classes)


if __name__ == "__main__":
    main()
