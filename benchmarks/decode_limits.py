"""How the search's time and memory grow with threads, operators, audio and lattices."""

import math
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import soundfile
import torch

from benchmarks.decode_tasks import TESTS, Task, an4
from benchmarks.operators import NILPOTENT, STRICT
from benchmarks.timing import best_seconds, verdict
from fuzzyasr.data import read_audio
from fuzzyasr.fuzzy import PiecewiseLinear
from fuzzyasr.search import Decoder

# The kernel's own record of the peak, which unlike getrusage does not count the parent's.
_PEAK = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
_DECODE = """
import sys, time, torch
from fuzzyasr.search import Decoder
torch.set_num_threads(1)
scores, began = torch.load(sys.argv[2]), time.perf_counter()
decoder = Decoder.load(sys.argv[1])
print(time.perf_counter() - began)
decoder.decode([scores[:9]])
print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])
began = time.perf_counter()
decoder.decode([scores])
print(time.perf_counter() - began)
"""
_TRANSCRIBE = "from fuzzyasr.cli.transcribe import main\nmain()"


def lattices(task: Task, decoder: Decoder) -> None:
    print("\nLattices at the usual beam")
    for split in TESTS:
        decoder.lattice(task.posteriors[split][0])
        began, texts = time.perf_counter(), task.transcripts(split)
        made = [decoder.lattice(scores) for scores in task.posteriors[split]]
        seconds, words = time.perf_counter() - began, len(" ".join(texts).split())
        oracle = sum(map(lambda lattice, text: lattice.oracle_errors(text), made, texts))
        arcs = sum(map(len, made)) / words
        print(
            f"  {split}: {seconds:.2f} s, {arcs:.1f} arcs a word, "
            f"oracle WER {100 * oracle / words:.2f}%"
        )


def scaling(task: Task, decoder: Decoder) -> None:
    scores = [utterance for split in TESTS for utterance in task.posteriors[split]]
    wide = decoder.using(
        pruning=replace(decoder.settings["pruning"], beam=25.0, phone_beam=12.0, max_active=200)
    )
    print("\nScaling, on both tests")
    for name, call in (("tuned", decoder.decode), ("wide beams", wide.decode)):

        def with_threads(count: int, call: Any = call) -> Any:
            torch.set_num_threads(count)
            return partial(call, scores)

        seconds = best_seconds({str(count): partial(with_threads, count) for count in (1, 2)})
        gain = seconds["1"] / seconds["2"]
        print(f"  {name}: a second thread gives {gain:.2f} times: {verdict(gain >= 1.8)}")
    torch.set_num_threads(1)
    generator, ratios = PiecewiseLinear([0.1, 0.5, 2.0], [0.8, 0.9, 1.1]), dict[str, float]()
    for operator in (generator, *STRICT, *NILPOTENT):
        choices = {slot: decoder.using(**{slot: operator}) for slot in ("g1", "g2")}  # type: ignore[arg-type]
        choices = {k: d for k, d in choices.items() if d.decode(scores[:1])[0].cost < math.inf}
        calls = {
            k: partial(partial, d.decode, scores) for k, d in (choices | {"": decoder}).items()
        }
        seconds = best_seconds(calls, rounds=5, seconds=0)
        ratios |= {f"{operator} as {slot}": seconds[slot] / seconds[""] for slot in choices}
    print(
        *(f"  {name}: {ratio:.2f} times the product's time" for name, ratio in ratios.items()),
        sep="\n",
    )
    print(f"  no operator takes over 1.3 times: {verdict(max(ratios.values()) <= 1.3)}")


def _in_a_process(code: str, *arguments: object) -> tuple[list[str], float, float]:
    """What it prints, its seconds, and its peak in MB."""
    began = time.perf_counter()
    command = [sys.executable, "-c", code + _PEAK, *map(str, arguments)]
    *printed, peak = subprocess.check_output(command, text=True).split()
    return printed, time.perf_counter() - began, int(peak) / 1024


def memory(task: Task, decoder: Decoder) -> None:
    dev, half = (task.posteriors["dev"], task.transcripts("dev")), len(task.splits["dev"]) // 2
    untuned, began = Decoder.for_ctc(task.labels, task.arpa), time.perf_counter()
    untuned.tuned(*(part[:half] for part in dev))  # type: ignore[arg-type]
    seconds = time.perf_counter() - began
    print(f"\nTuning on 15 minutes of speech: {seconds:.1f} s: {verdict(seconds < 60)}")
    hour = torch.cat([utterance for split in TESTS for utterance in task.posteriors[split]])
    noise = (0.1 * torch.randn(hour.shape, generator=torch.Generator().manual_seed(0))).log_softmax(
        1
    )
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "decoder.pt"), Path(folder, "scores.pt")
        decoder.save(files[0])
        for name, scores in (("speech", hour), ("noise", noise)):
            torch.save(scores, files[1])
            (loading, before, took), _, peak = _in_a_process(_DECODE, *files)
            print(
                f"  an hour of {name} as one utterance: {float(took):.2f} s, "
                f"{peak - int(before) / 1024:.0f} MB more than loading, "
                f"which peaks at {int(before) / 1024:.0f} MB"
            )
        size = files[0].stat().st_size / 1e6
        print(f"  loading {size:.0f} MB: {float(loading):.2f} s: {verdict(float(loading) < 2)}")


def transcribing(ckpt: Path) -> None:
    print("\nMemory and start-up, each in a new process")
    with tempfile.TemporaryDirectory() as folder:
        files = [utterance.path for utterance in an4().splits["test"]]
        seconds = min(_in_a_process(_TRANSCRIBE, ckpt, files[0])[1] for _ in range(3))
        print(f"  fuzzyasr transcribe, one short file: {seconds:.1f} s: {verdict(seconds < 5)}")
        speech = torch.cat([read_audio(path)[0] for path in files])
        peaks = []
        for times in (1, 10):
            soundfile.write(path := Path(folder, "long.wav"), speech.repeat(times).numpy(), 16000)
            _, seconds, peak = _in_a_process(_TRANSCRIBE, ckpt, path)
            minutes = times * len(speech) / 16000 / 60
            print(f"  one file of {minutes:.0f} minutes: {seconds:.0f} s, {peak:.0f} MB")
            peaks.append(peak)
        ratio = peaks[1] / peaks[0]
        print(f"  ten times the audio takes {ratio:.2f} times the memory: {verdict(ratio <= 1.25)}")
