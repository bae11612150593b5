"""How many times faster than real time the plosive detector runs, on one thread."""

import argparse
from functools import partial

import torch

from benchmarks.timing import best_seconds, verdict
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data import read_audio
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.knowledge import PlosiveDetector
from fuzzyasr.utils.batching import make_batches, padded
from fuzzyasr.utils.files import default_cache

TARGET = 200
BATCH_SECONDS = 20


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark plosives", description=__doc__)
    parser.add_argument("--data", default="an4", help="the corpus whose dev split is heard")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    with plain_errors():
        utterances = build_corpus({"name": arguments.data}, default_cache()).split("dev")
        audio = [read_audio(utterance.path) for utterance in utterances]
        detector, rate, sizes = PlosiveDetector(), audio[0][1], [len(w) for w, _ in audio]
        groups = make_batches(sizes, range(len(sizes)), BATCH_SECONDS * rate)
        batches = [padded([audio[index][0] for index in group]) for group in groups]
        modes = {
            "one file at a time": [partial(detector, *recording) for recording in audio],
            f"batches of {BATCH_SECONDS} s": [partial(detector, w, rate, n) for w, n in batches],
        }
        rivals = {name: partial(partial, _call_all, calls) for name, calls in modes.items()}
        seconds = sum(sizes) / rate
        speeds = {name: seconds / took for name, took in best_seconds(rivals, rounds=3).items()}
    print(f"{seconds:.0f} s of speech in {len(audio)} files")
    rows = [[name, f"{speed:.0f}", verdict(speed >= TARGET)] for name, speed in speeds.items()]
    print(markdown_table(["Called on", "Times real time", f"Target: {TARGET}"], rows))


def _call_all(calls: list[partial]) -> None:
    for call in calls:
        call()


if __name__ == "__main__":
    main()
