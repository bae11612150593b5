"""How fast a checkpoint turns audio into words on one thread, and what its pruning costs."""

import argparse
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch

from benchmarks.timing import matrix_gflops, verdict
from fuzzyasr import Recognizer
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data.corpus import Utterance, respell
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.search.settings import Pruning
from fuzzyasr.utils.files import default_cache


def widened(pruning: Pruning) -> Pruning:
    """Wide enough that a still wider search finds next to nothing more."""
    beams = ("beam", "word_beam", "phone_beam", "history_beam")
    wider = {name: 1.25 * getattr(pruning, name) for name in beams}
    ends = pruning.max_word_ends and 3 * pruning.max_word_ends
    return replace(pruning, **wider, max_active=4 * pruning.max_active, max_word_ends=ends)


def measure(recognizer: Recognizer, utterances: Sequence[Utterance]) -> tuple[float, float]:
    """The WER, and the seconds of audio for each CPU second, from each file on its own."""
    recognizer.transcribe(utterances[0].path)
    began = time.process_time()
    heard = [recognizer.transcribe(utterance.path) for utterance in utterances]
    speed = sum(transcript.seconds for transcript in heard) / (time.process_time() - began)
    pairs = zip(utterances, heard, strict=True)
    errors = sum(Counts.of(align_words(u.words, t.text.split())).errors for u, t in pairs)
    return 100 * errors / sum(len(utterance.words) for utterance in utterances), speed


def seconds_to_answer(ckpt: Path, audio: Path) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "fuzzyasr", "transcribe", str(ckpt), str(audio)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark transcribe", description=__doc__)
    parser.add_argument("ckpt", type=Path, help="of a corpus with one utterance in each file")
    parser.add_argument("--every", type=int, default=3, help="take every n-th utterance of dev")
    options = parser.parse_args()
    torch.set_num_threads(1)
    with plain_errors():
        recognizer = Recognizer.load(options.ckpt)
        dev = build_corpus(recognizer.data, default_cache()).split("dev")
        dev = respell(dev, recognizer.lexicon)[:: options.every]
        wide = replace(recognizer, pruning=widened(recognizer.pruning))
        results = {"the checkpoint's": measure(recognizer, dev), "wide": measure(wide, dev)}
    rows = [[name, f"{wer:.2f}", f"{speed:.0f}"] for name, (wer, speed) in results.items()]
    print(markdown_table(["Pruning", "Dev WER %", "Times real time"], rows))
    (wer, speed), (best, _) = results.values()
    print(f"50 times real time within 0.3 points: {verdict(speed >= 50 and wer <= best + 0.3)}")
    short = sorted(dev, key=lambda utterance: len(utterance.words))[len(dev) // 4].path
    seconds = min(seconds_to_answer(options.ckpt, short) for _ in range(2))
    print(f"fuzzyasr transcribe answers in {seconds:.1f} s; within 8 s: {verdict(seconds <= 8)}")
    print(f"One core multiplies float32 matrices at {matrix_gflops():.0f} GFLOPS.")


if __name__ == "__main__":
    main()
