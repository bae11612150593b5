"""Aligns long recordings with music, other voices, missing paragraphs and unread text.

Each is one LibriSpeech reader's utterances, end to end, with some trouble put in. A word's right
time is that from aligning its utterance alone, with the same model. The music is synthetic.

There are three recordings for each kind of trouble, which comes at the start, in the middle and at
the end: one or two minutes of music, or of recorded rain, wind and the like, from 5 dB below the
speech to 10 dB above it; eight utterances of other readers; or 300 to 3,000 unread words.

A word is placed if its middle is within 0.25 s of its right span, and any other word in the output
is misplaced. Both are shares of the spoken words. A fault is a passage of unread text or an
utterance that the text lacks, and counts as warned of if a misfit is within a second of it.
--sentences aligns each sentence with its own text, and with that of another of about its length.
"""

import argparse
import logging
import math
import multiprocessing
import resource
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import torch

from fuzzyasr import InputError, Recognizer
from fuzzyasr.data.io.audio import read_audio, resample
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.search.transcript import AlignedText
from fuzzyasr.utils.backend import Array

RATE = 16000
NEAR = 0.25  # seconds; a word whose middle is further than this from its right span is misplaced

# What comes before, in the middle of and after the reader's speech.
TROUBLES = {
    "none": ("", "", ""),
    "music": ("music", "music", "music"),
    "noise and silence": ("silence", "noise", "noise"),
    "other voices": ("voice", "voice", "voice"),
    "missing paragraphs": ("missing", "missing", "missing"),
    "unread text": ("300", "3000", "1000"),
    "music, and unread text": ("music 1000", "music 300", "music 300"),
    "other voices, and unread text": ("voice 300", "voice 1000", "voice 300"),
}


class Said(NamedTuple):
    path: Path
    words: list[str]


class Stretch(NamedTuple):
    """Of a recording and its text. Either part may be empty."""

    samples: Array
    words: Sequence[str] = ()
    said: Said | None = None  # if the samples say the words
    is_speech: bool = True


def readers_in(folder: Path) -> dict[str, list[Said]]:
    readers: dict[str, list[Said]] = {}
    for listing in sorted(folder.glob("*/*/*.trans.txt")):
        for name, *words in map(str.split, listing.read_text().splitlines()):
            said = Said(listing.with_name(f"{name}.flac"), words)
            readers.setdefault(name.split("-")[0], []).append(said)
    return readers


def samples_of(path: Path) -> Array:
    return resample(*read_audio(path), RATE).numpy()


def synthetic_music(seconds: float, random: np.random.Generator) -> Array:
    """Chords, perhaps drums, and a tune that is plucked or has a sung vowel's resonances."""
    beat, plucked, drums = int(RATE * random.uniform(0.25, 0.6)), *random.integers(2, size=2)
    t, scale, bars = np.arange(beat) / RATE, np.array([0, 2, 4, 5, 7, 9, 11, 12]), []

    def note(semitone: int, decay: float, formants: Sequence[float] = ()) -> Array:
        pitch, harmonic = 110 * 2 ** (semitone / 12), np.arange(1, 13)[:, None]
        gains = (
            1 + sum(6 / (1 + ((harmonic * pitch - f) / 120) ** 2) for f in formants)
        ) / harmonic
        phase = 2 * np.pi * pitch * (t + bool(formants) * 4e-4 * np.sin(2 * np.pi * 5.5 * t))
        envelope = np.exp(-decay * t) * np.minimum(np.minimum(t, t[::-1]) * 100, 1)
        return (gains * np.sin(harmonic * phase)).sum(0) * envelope

    for _ in range(32):
        root, tune = random.choice(scale, 2)
        vowel = () if plucked else (random.uniform(300, 800), random.uniform(900, 2300))
        chord = sum(note(root + step, 1.5) for step in (0, 4, 7))
        hit = drums * random.normal(size=beat) * np.exp(-30 * t)
        bars.append(0.4 * chord + note(12 + tune, 6 * plucked, vowel) + 2 * hit)
    chosen = random.integers(len(bars), size=math.ceil(seconds * RATE / beat))
    return np.concatenate([bars[bar] for bar in chosen])


class Studio:
    """Puts recordings together."""

    def __init__(self, readers: dict[str, list[Said]], noise: Path, seed: int) -> None:
        self.readers, self.noises = readers, sorted(noise.glob("*.ogg"))
        self.random = np.random.default_rng(seed)

    def recording(self, reader: str, troubles: Sequence[str]) -> Iterator[Stretch]:
        utterances, others = list(self.readers[reader]), sorted(self.readers.keys() - {reader})
        self.random.shuffle(others)
        voices = (said for other in others[:2] for said in self.readers[other])
        unread = cycle(
            w for other in others[2:] for said in self.readers[other] for w in said.words
        )
        level, half = samples_of(utterances[0].path).std(), len(utterances) // 2
        for trouble, part in zip(troubles, (utterances[:half], utterances[half:], []), strict=True):
            for kind in trouble.split():
                if kind.isdigit():
                    yield Stretch(np.zeros(0), list(islice(unread, int(kind))))
                elif kind == "voice":
                    yield from (Stretch(samples_of(said.path)) for said in islice(voices, 8))
                elif kind != "missing":
                    yield Stretch(level * self._sound(kind), is_speech=False)
            for place, said in enumerate(part):
                missing = trouble == "missing" and (place < 4 or place in (10, len(part) - 1))
                yield Stretch(samples_of(said.path), *(() if missing else (said.words, said)))

    def _sound(self, kind: str) -> Array:
        """One or two minutes, from 5 dB below the speech to 10 dB above it."""
        seconds, gain = self.random.uniform(60, 120), 10 ** (self.random.uniform(-5, 10) / 20)
        if kind == "silence":
            return self.random.normal(0, 0.003, int(seconds * RATE))
        if kind == "music":
            sound = synthetic_music(seconds, self.random)
        else:
            noise = self.noises[self.random.choice(len(self.noises))]
            sound = np.resize(samples_of(noise), int(seconds * RATE))
        return gain * sound / sound.std()


class Truth(NamedTuple):
    words: list[str]
    spans: Array  # (words, 2), in seconds; NaN for a word that is not said
    sounds: list[tuple[float, float]]  # the stretches that are not speech
    faults: list[tuple[float, float]]  # where there is unread text, or speech that the text lacks
    seconds: float


@cache
def times_alone(recognizer: Recognizer, path: Path, text: str) -> Array:
    return spans_of(recognizer.align(path, text), len(text.split()))


def spans_of(aligned: AlignedText, words: int) -> Array:
    spans = np.full((words, 2), np.nan)
    for word in aligned.words:
        spans[word.place] = np.fmin(spans[word.place, 0], word.start), word.end
    return spans


def written(stretches: Iterable[Stretch], path: Path, recognizer: Recognizer | None) -> Truth:
    """Without a recogniser, each word's right span is that of its whole utterance."""
    words, spans, start = list[str](), [], 0.0
    sounds, faults = list[tuple[float, float]](), list[tuple[float, float]]()
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for samples, text, said, is_speech in stretches:
            file.write((0.3 * samples).clip(-1, 1))
            end = start + len(samples) / RATE
            if said and recognizer:
                spans.append(start + times_alone(recognizer, said.path, " ".join(text)))
            else:
                spans.append(np.tile((start, end) if said else (np.nan, np.nan), (len(text), 1)))
            if not said:
                (faults if is_speech else sounds).append((start, end))
            words += text
            start = end
    return Truth(words, np.concatenate(spans), sounds, faults, start)


def tally(truth: Truth, aligned: AlignedText, skip_errors: bool) -> Counter[str]:
    """A forced alignment has to put the unread words somewhere, so they do not count there."""
    middles, (starts, ends) = spans_of(aligned, len(truth.words)).mean(1), truth.spans.T
    spoken, right = ~np.isnan(starts), (starts - NEAR <= middles) & (middles <= ends + NEAR)
    counted = ~np.isnan(middles) & (spoken | skip_errors)
    troubles = [*truth.faults, *truth.sounds]

    def touches(span: tuple[float, float], others: Sequence[tuple[float, float]]) -> bool:
        return any(start - 1 < span[1] and span[0] < end + 1 for start, end in others)

    return Counter(
        spoken=int(spoken.sum()),
        placed=int(right.sum()),
        misplaced=int((counted & ~right).sum()),
        in_sounds=sum(
            int((counted & (start + NEAR < middles) & (middles < end - NEAR)).sum())
            for start, end in truth.sounds
        ),
        faults=len(truth.faults),
        warned=sum(touches(fault, aligned.misfits) for fault in truth.faults),
        false_alarms=sum(not touches(misfit, troubles) for misfit in aligned.misfits),
    )


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return markdown_table(columns, [[*map(str, row)] for row in rows])


def shares(counts: Counter[str]) -> list[str]:
    return [f"{100 * counts[key] / counts['spoken']:.2f}" for key in ("placed", "misplaced")]


def accuracy(recognizer: Recognizer, studio: Studio, recordings: int, path: Path) -> str:
    rows, readers, totals = [], cycle(studio.readers), (Counter[str](), Counter[str]())

    def row(name: str, skipping: Counter[str], forced: Counter[str]) -> list[object]:
        warnings = f"{forced['warned']} of {forced['faults']}", forced["false_alarms"]
        skipped = *shares(skipping), skipping["in_sounds"]
        return [name, skipping["spoken"], *skipped, shares(forced)[0], *warnings]

    for name, troubles in TROUBLES.items():
        counts = Counter[str](), Counter[str]()
        for reader in islice(readers, recordings):
            truth = written(studio.recording(reader, troubles), path, recognizer)
            for skip_errors, count, total in zip((True, False), counts, totals, strict=True):
                aligned = recognizer.align(path, truth.words, skip_errors=skip_errors)
                for counter in count, total:
                    counter.update(tally(truth, aligned, skip_errors))
        rows.append(row(name, *counts))
    columns = ["Trouble", "Spoken words", "Placed %", "Misplaced %", "In music or noise"]
    columns += ["Forced: placed %", "Faults warned of", "False alarms"]
    return table(columns, [*rows, row("all", *totals)])


def sentences(recognizer: Recognizer, folders: Sequence[Path]) -> str:
    """How often a sentence has a misfit: with its text, and with another of about its length."""
    rows = []
    for folder in folders:
        said = [utterance for reader in readers_in(folder).values() for utterance in reader][::5]
        for labels in sorted(folder.glob("*/*.wrd")):  # TIMIT's
            said.append(Said(labels.with_suffix(".wav"), labels.read_text().split()[2::3]))
        said.sort(key=lambda utterance: len(utterance.words))
        false_alarms = missed = 0
        for place, (path, words) in enumerate(said):
            nearest = (*said[place::-1], *said[place:])
            wrong = next(other.words for other in nearest if other.words != words)
            false_alarms += bool(recognizer.align(path, words).misfits)
            with suppress(InputError):  # which also says that the text does not fit
                missed += not recognizer.align(path, wrong).misfits
        rows.append([folder.name, len(said), false_alarms, missed])
    return table(["Speech", "Sentences", "False alarms", "Wrong texts missed"], rows)


def loaded(model: str, on_frames: bool) -> Recognizer:
    recognizer = Recognizer.load(model)
    if on_frames:
        return recognizer.with_system("frames", replace(recognizer.system, timing=None))
    return recognizer


def timed(load: Callable[[], Recognizer], path: Path, truth: Truth) -> list[object]:
    """In a process of its own, so that the peak memory is its own."""
    torch.set_num_threads(1)
    recognizer, began = load(), time.process_time()
    counts = tally(truth, recognizer.align(path, truth.words, skip_errors=True), True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    cost = f"{time.process_time() - began:.0f}", f"{peak:.2f}"
    return [f"{truth.seconds / 3600:.1f}", len(truth.words), *shares(counts), *cost]


def growth(
    load: Callable[[], Recognizer], studio: Studio, lengths: Sequence[float], path: Path
) -> str:
    """Every reader in turn, and every fourth with one of the troubles in the middle."""

    def stretches(seconds: float) -> Iterator[Stretch]:
        middles = cycle(
            m for _, middle, _ in list(TROUBLES.values())[1:] for m in (middle, *[""] * 3)
        )
        for reader, middle in zip(cycle(studio.readers), middles):
            for stretch in studio.recording(reader, ("", middle, "")):
                yield stretch
                if (seconds := seconds - len(stretch.samples) / RATE) <= 0:
                    return

    rows = []
    for hours in lengths:
        truth = written(stretches(3600 * hours), path, None)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(timed, load, path, truth).result())
    return table(["Hours", "Words", "Placed %", "Misplaced %", "CPU s", "Peak GB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("speech", type=Path, nargs="+", help="parts of LibriSpeech")
    parser.add_argument("--noise", type=Path, help="a folder of Ogg files")
    parser.add_argument("--without", type=Path, help="a part whose readers are left out")
    parser.add_argument("--recordings", type=int, default=3, help="for each trouble")
    parser.add_argument("--hours", type=float, nargs="+", help="measure time and memory instead")
    parser.add_argument("--on-frames", action="store_true", help="leave boundaries on the grid")
    parser.add_argument("--sentences", action="store_true", help="count false warnings instead")
    arguments = parser.parse_args()
    if not (arguments.noise or arguments.sentences):
        parser.error("give --noise")
    logging.disable(logging.WARNING)
    torch.set_num_threads(1)
    load = partial(loaded, arguments.model, arguments.on_frames)
    if arguments.sentences:
        print(sentences(load(), arguments.speech))
        return
    left_out = readers_in(arguments.without) if arguments.without else {}
    readers = {r: said for part in arguments.speech for r, said in readers_in(part).items()}
    studio = Studio(
        {r: said for r, said in readers.items() if r not in left_out}, arguments.noise, 0
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.wav"
        if arguments.hours:
            print(growth(load, studio, arguments.hours, path))
        else:
            print(accuracy(load(), studio, arguments.recordings, path))


if __name__ == "__main__":
    main()
