"""What else might place boundaries better. Each idea is measured on TIMIT, beside its baseline.

An error is the mean over the ends of matched phones, after offsets from the other speakers. An
idea with a weight gets the best of a few, on these same speakers, which flatters it.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from benchmarks.align_parts import unfitted, with_timing
from fuzzyasr import Recognizer
from fuzzyasr.alignment.boundaries.fitting import errors_of
from fuzzyasr.alignment.boundaries.labelled import Example, examples_of, labelled_recordings
from fuzzyasr.alignment.boundaries.stretch import NO_PHONE, Stretch
from fuzzyasr.data.corpora.forms.librispeech import LibriSpeech
from fuzzyasr.knowledge import PlosiveDetector
from fuzzyasr.utils.backend import Array
from studies.running import RUNS, command

_SMALL = ("max_utterances=200", "model.max_hours=4", "hmm.silence_boost=0")  # as english has it
_GMMS = "stages=[hmm,boundary,timing]"
_RECIPES = {
    "monophone GMMs": [_GMMS],
    "  trained by fuzzy entropy, n = 2": [_GMMS, "hmm.n=2"],
    "  with the usual window, cepstra and deltas": [
        _GMMS,
        *("features.window_ms=25", "hmm.cepstra=13", "hmm.differences=2", "hmm.delta_frames=2"),
    ],
    "  with tied triphones": ["stages=[hmm,tied,boundary,timing]"],
    "a network": ["stages=[hmm,phoneme,boundary,timing]"],
    "  with triphones": ["stages=[hmm,phoneme,boundary,timing]", "model.triphone_min_count=20"],
}
_WEIGHTS = (0.1, 0.25, 0.5, 1.0)
_RARE = 0.1  # the share of a word's uses below which a pronunciation is dropped

Scores = Callable[[Stretch], Array]  # log weights, beside the tables of segments


class Trial:
    """A model's alignments of the labelled speech."""

    def __init__(self, recognizer: Recognizer, timit: Path) -> None:
        self.recognizer, self.timing = recognizer, unfitted(recognizer)
        self.examples: list[Example] = []
        self.speakers: list[int] = []
        recordings = labelled_recordings(timit)
        folders = list(dict.fromkeys(recording.audio.parent for recording in recordings))
        for recording in recordings:
            for example in examples_of(recognizer, [recording]):
                self.examples.append(example)
                self.speakers.append(folders.index(recording.audio.parent))

    def error_ms(self, scores: Scores | None = None) -> float:
        system, stretches = self.recognizer.system, [example.stretch for example in self.examples]
        tables = [stretch.tables(system, self.timing) for stretch in stretches]
        log_weights = [stretch.log_weights(system, self.timing) for stretch in stretches]

        def error(weighted: Sequence[Array]) -> float:
            errors = errors_of(self.examples, self.speakers, weighted, log_weights, {})
            return 1000 * float(errors.remaining().mean())

        if scores is None:
            return error(tables)
        pairs = [(table, scores(stretch)) for table, stretch in zip(tables, stretches, strict=True)]
        return min(error([table * np.exp(weight * s) for table, s in pairs]) for weight in _WEIGHTS)


def _spans(stretch: Stretch) -> Array:
    """(2, segments, start's shift, end's shift): the frames of every segment that a table has."""
    starts, ends = np.broadcast_arrays(stretch.places[:-1, :, None], stretch.places[1:, None])
    return np.stack([starts, np.maximum(ends, starts + 1)])


def segment_scores(recognizer: Recognizer, kind: str | None) -> Scores:
    """Those of the segment classifier, or of the anti-phoneme model `kind`."""

    def scores(stretch: Stretch) -> Array:
        spans, log_weights = _spans(stretch), np.zeros(_spans(stretch).shape[1:])
        for place in np.flatnonzero(stretch.phone != NO_PHONE):
            pairs = spans[:, place].reshape(2, -1)
            by_class, whole = recognizer.system.segments.segment_costs(stretch.views, pairs, kind)
            costs = whole if kind else by_class[:, stretch.unit[place]]
            log_weights[place] = -costs.reshape(log_weights.shape[1:])
        return log_weights

    return scores


def plosive_scores(stretch: Stretch) -> Array:
    """A voiceless plosive gains the possibility of a closure at each of its frames."""
    possibility = PlosiveDetector()(stretch.piece.waveform, stretch.piece.rate).numpy()
    sums = np.append(0.0, possibility.cumsum())[_spans(stretch).clip(max=len(possibility))]
    return np.isin(stretch.labels, ["P", "T", "K"])[:, None, None] * (sums[1] - sums[0])


def without_rare_pronunciations(recognizer: Recognizer, librispeech: Path) -> Recognizer:
    """Pronunciation probabilities in their hardest form, counted on some training speech."""
    counts: Counter[tuple[str, tuple[str, ...]]] = Counter()
    for utterance in LibriSpeech(librispeech).corpus().undivided().split("train")[::5]:
        for said in recognizer.align(utterance.path, utterance.words).words:
            counts[said.reading, tuple(phone.text for phone in said.phones)] += 1
    lexicon = {}
    for word, ways in recognizer.lexicon.items():
        uses = sum(counts[word, way] for way in ways)
        lexicon[word] = [
            way for way in ways if uses * _RARE < 1 or counts[word, way] >= uses * _RARE
        ]
    return replace(recognizer, lexicon=lexicon)


def main() -> None:
    parser = argparse.ArgumentParser("python -m studies.alignment_ideas", description=__doc__)
    parser.add_argument("timit", type=Path)
    parser.add_argument("librispeech", type=Path, help="the folder train-clean-5")
    options = parser.parse_args()
    torch.set_num_threads(1)
    data = ["data=librispeech", f"data.root={options.librispeech}", "split=none"]
    errors, english = {}, Recognizer.load("english")
    trial = Trial(english, options.timit)
    errors["english"] = trial.error_ms()
    errors["  with the plosive detector"] = trial.error_ms(plosive_scores)
    stages = "stages=[segment,anti_phoneme]", "search=rescoring", "segment.epochs=4"
    run = command("train", RUNS / "ideas/segments", "ckpt=english", *data, _SMALL[0], *stages)
    segments = Recognizer.load(run / "model.ckpt")
    errors["  with the segment classifier"] = trial.error_ms(segment_scores(segments, None))
    errors["  with the anti-phoneme model"] = trial.error_ms(segment_scores(segments, "sampling"))
    pruned = without_rare_pronunciations(with_timing(english, None), options.librispeech)
    pruned = with_timing(pruned, english.system.timing)
    errors["  without rare pronunciations"] = Trial(pruned, options.timit).error_ms()
    english.system.model.adaptation = 0.0  # type: ignore[assignment]
    errors["  without adaptation"] = Trial(english, options.timit).error_ms()
    for place, (name, keys) in enumerate(_RECIPES.items()):
        recipe = "experiment=aligner", "lexicon=cmudict", *data, *_SMALL, *keys
        model = Recognizer.load(command("train", RUNS / f"ideas/{place}", *recipe) / "model.ckpt")
        model = replace(model, lexicon=english.lexicon, g2p=english.g2p)
        errors[name] = Trial(model, options.timit).error_ms()
    for name, error in errors.items():
        print(f"{name:<48}{error:6.2f} ms")


if __name__ == "__main__":
    main()
