"""Compares ways to give no words for sound that has no speech, and what each costs on speech.

The garbage state and the anti-phoneme model each give a word a cost. They reject each word above a
threshold, or a whole clip by its words' mean. Each threshold is the lowest that adds no error to
any kind of dev speech. The detector, and its test for a steady spectrum, are the package's.

The manual's table is of the model from

    fuzzyasr train experiment=an4_quick model.epochs=8 search=rescoring segment.epochs=3 \\
        tune.trials=8 'stages=[hmm,phoneme,segment,anti_phoneme,tune]'

Its noises are the birds, fireplace, rain and wind of github.com/rafaelmardojai/blanket for dev, and
the boat, storm, summer-night and waves for test. The music is the three tracks of Debian's
asc-music for dev, and the three of frozen-bubble-data for test.
"""

import argparse
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr import Recognizer
from fuzzyasr.data.corpora.an4 import an4
from fuzzyasr.data.corpora.fsdd import DIGITS
from fuzzyasr.data.io.audio import read_audio, resample
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.features.pieces import pieces_of
from fuzzyasr.features.voice_activity import has_speech, is_steady
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.recognition.transcription import frames_of
from fuzzyasr.utils.backend import Array, as_array

RATE = 16000
CLIP_SECONDS = (3, 10, 30, 3, 10, 30)
DEV_NOISES = ("birds", "fireplace", "rain", "wind")
FSDD_TAKES = {"dev": "[0-4]", "test": "1[0-4]"}
NO_SPEECH = ("Hiss, hum", "Noise", "Music")


class Clip(NamedTuple):
    said: Sequence[str]
    heard: Sequence[str]
    costs: dict[str, Array]  # of each word that was heard, by each model
    detected: dict[str, bool]  # whether each detector finds speech


Rule = Callable[[Clip], Sequence[str]]
Sets = dict[str, list[Clip]]


def samples(path: Path) -> Tensor:
    return resample(*read_audio(path), RATE)


def clips_of(sounds: Sequence[Tensor]) -> Iterator[Tensor]:
    sizes = [seconds * RATE for seconds in CLIP_SECONDS]
    for sound in sounds:
        for end, size in zip(np.cumsum(sizes), sizes, strict=True):
            if len(clip := sound[end - size : end]) >= RATE:
                yield clip


def hisses_and_hums(random: np.random.Generator) -> Iterator[Tensor]:
    """White to brown noise, and the mains with its harmonics."""
    for seconds, mains in zip(CLIP_SECONDS, cycle((50, 60))):
        time, white = np.arange(seconds * RATE) / RATE, random.normal(size=seconds * RATE)
        spectrum = np.fft.rfft(white)
        hiss = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** random.random())
        fall = random.uniform(0.5, 2)
        hum = sum(np.sin(2 * np.pi * mains * k * time) / k**fall for k in range(1, 20))
        yield from (torch.tensor(sound).float() for sound in (hiss, hum + 0.005 * white))


def sounds_of(arguments: argparse.Namespace, split: str) -> dict[str, list[tuple[Tensor, tuple]]]:
    random, is_dev = np.random.default_rng(split == "test"), split == "dev"
    paths = sorted(arguments.noise.glob("*.ogg"))
    noises = [samples(path) for path in paths if (path.stem in DEV_NOISES) == is_dev]
    music = [samples(path) for path in (arguments.dev_music if is_dev else arguments.test_music)]
    speech = [(samples(u.path), u.words) for u in an4(arguments.an4).splits[split]]
    digits = sorted(arguments.fsdd.glob(f"recordings/*_{FSDD_TAKES[split]}.wav"))

    def quiet(voice: Tensor) -> Tensor:  # a peak of -50 dB, in 16 bits
        return (voice / voice.abs().max() * 100).round() / 32768

    def in_noise(voice: Tensor) -> Tensor:
        noise = noises[random.integers(len(noises))]
        noise = noise[random.integers(len(noise) - len(voice)) :][: len(voice)]
        return voice + noise * voice.std() / noise.std()

    others = hisses_and_hums(random), clips_of(noises), clips_of(music)
    return {
        **{kind: [(x, ()) for x in clips] for kind, clips in zip(NO_SPEECH, others, strict=True)},
        "AN4": speech,
        "Quiet": [(quiet(voice), words) for voice, words in speech],
        "0 dB SNR": [(in_noise(voice), words) for voice, words in speech],
        "Digits": [(samples(path), ([*DIGITS][int(path.name[0])],)) for path in digits],
    }


def measured(recognizer: Recognizer, waveform: Tensor, said: Sequence[str]) -> Clip:
    (piece,) = pieces_of(waveform, RATE, recognizer.front_end)
    frames, segments = frames_of(recognizer, piece), recognizer.system.segments
    assert frames
    (path,) = recognizer.searcher(recognizer.search_input(frames), frames.lengths)
    costs, distances, anti_phonemes = as_array(frames.costs), [], []
    for span in path.spans:
        outputs, phone = recognizer.decoder.states_along(costs, span)
        of_word = costs[span.start_frame : span.end_frame]
        # Noise clustering's d², which the garbage state's δ² is compared with.
        distances.append((of_word[np.arange(len(outputs)), outputs] - of_word.min(1)).mean())
        edges = span.start_frame + np.flatnonzero(np.diff(phone, prepend=-1, append=-1))
        anti_phonemes.append(np.stack([edges[:-1], edges[1:]]))
    if anti_phonemes:
        kind, ends = segments.anti_phoneme_kinds[0], np.cumsum([s.shape[1] for s in anti_phonemes])
        by_phone = segments.segment_costs(frames, np.hstack(anti_phonemes), kind)[1]
        anti_phonemes = [phones.mean() for phones in np.split(by_phone, ends[:-1])]
    return Clip(
        said,
        path.words,
        {"garbage state": np.array(distances), "anti-phoneme model": np.array(anti_phonemes)},
        {"steady spectrum": not is_steady(waveform), "detector": has_speech(waveform, RATE)},
    )


def by_word(model: str, threshold: float, clip: Clip) -> Sequence[str]:
    return [w for w, cost in zip(clip.heard, clip.costs[model], strict=True) if cost <= threshold]


def by_clip(model: str, threshold: float, clip: Clip) -> Sequence[str]:
    return clip.heard if clip.heard and clip.costs[model].mean() <= threshold else []


def by_detector(name: str, clip: Clip) -> Sequence[str]:
    return clip.heard if clip.detected[name] else []


def error_rate(clips: Sequence[Clip], rule: Rule) -> float:
    steps = [step for clip in clips for step in align_words(clip.said, rule(clip))]
    return Counts.of(steps).wer


def tuned(rule: Callable[..., Sequence[str]], model: str, dev: Sets) -> Rule:
    speech = [clips for kind, clips in dev.items() if kind not in NO_SPEECH]
    limits = [error_rate(clips, lambda clip: clip.heard) for clips in speech]
    costs = np.concatenate([clip.costs[model] for clips in speech for clip in clips])
    thresholds = [*np.quantile(costs, 1 - np.geomspace(0.5, 1e-4, 40)), math.inf]
    return next(
        candidate
        for candidate in (partial(rule, model, threshold) for threshold in thresholds)
        if all(error_rate(c, candidate) <= limit for c, limit in zip(speech, limits, strict=True))
    )


def table(split: str, sets: Sets, rules: dict[str, Rule]) -> str:
    def cell(kind: str, rule: Rule) -> str:
        if kind not in NO_SPEECH:
            return f"{error_rate(sets[kind], rule):.1f}"
        counts = [len(rule(clip)) for clip in sets[kind]]
        return f"{sum(counts)} in {np.count_nonzero(counts)}"

    rows = [[name, *(cell(kind, rule) for kind in sets)] for name, rule in rules.items()]
    lost = [sum(not clip.detected["detector"] for clip in clips) for clips in sets.values()]
    rows.append(["clips", *(str(len(clips)) for clips in sets.values())])
    rows.append(["clips that the detector rejects", *map(str, lost)])
    return markdown_table([split, *sets], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("ckpt", help="trained on AN4, with the anti_phoneme stage")
    for name in ("an4", "fsdd", "noise"):
        parser.add_argument(f"--{name}", type=Path, metavar="DIR", required=True)
    for name in ("dev-music", "test-music"):
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", nargs="+", required=True)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    recognizer = Recognizer.load(arguments.ckpt).using("product")
    sets = {
        split: {
            kind: [measured(recognizer, *sound) for sound in sounds]
            for kind, sounds in sounds_of(arguments, split).items()
        }
        for split in ("dev", "test")
    }
    rules: dict[str, Rule] = {"none": lambda clip: clip.heard}
    for model in ("garbage state", "anti-phoneme model"):
        rules[f"{model}, by word"] = tuned(by_word, model, sets["dev"])
        rules[f"{model}, by clip"] = tuned(by_clip, model, sets["dev"])
    rules |= {name: partial(by_detector, name) for name in ("steady spectrum", "detector")}
    print("Words in so many clips with no speech, and WER % on speech.\n")
    print(*(table(split, clips, rules) for split, clips in sets.items()), sep="\n", end="")


if __name__ == "__main__":
    main()
