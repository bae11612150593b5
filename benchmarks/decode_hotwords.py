"""What hot words gain on the rarest words, and what they cost in other errors and in time."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.decode_tasks import TESTS, Task
from benchmarks.timing import Prepare, best_seconds, verdict
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.lm import read_arpa
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.metrics.edits import align_words, kind_of
from fuzzyasr.search import Decoder

_COUNT = 100


def rare_words(model: NGramModel, speech: Sequence[Utterance]) -> tuple[list[str], list[str]]:
    """The speech's rarest words by the language model; and its rarer half, but for the speech's."""
    said = {word for utterance in speech for word in utterance.words}
    random = np.random.default_rng(0)

    def rarest_first(words: Collection[str]) -> list[str]:
        shuffled = random.permutation(sorted(words)).tolist()
        return sorted(shuffled, key=lambda w: model.log10((), w) if w in model.ids else -math.inf)

    absent = rarest_first({word for word in model.words if word.isalpha()} - said)
    return rarest_first(said)[:_COUNT], random.permutation(absent[: len(absent) // 2]).tolist()


def errors(speech: Sequence[Utterance], heard: Iterable[Any], rare: list[str]) -> tuple[int, float]:
    """The errors on the `rare` words, and the WER of all else, insertions included."""
    found = zip(speech, heard, strict=True)
    pairs = [pair for u, best in found for pair in align_words(u.words, best.text.split())]
    wrong = [pair[0] in rare for pair in pairs if kind_of(pair) != "correct"]
    others = sum(word is not None and word not in rare for word, _ in pairs)
    return sum(wrong), 100 * (len(wrong) - sum(wrong)) / others


def run(task: Task, decoder: Decoder) -> None:
    print(f"\nThe {_COUNT} rarest words as hot words, with {_COUNT} that do not occur")
    for split in TESTS:
        speech, scores = task.splits[split], task.posteriors[split]
        rare, absent = rare_words(read_arpa(task.arpa), speech)
        lists = {"few": rare + absent[:_COUNT], "many": rare + absent[: 19 * _COUNT]}
        hot = {name: decoder.using(hotwords=words) for name, words in lists.items()}
        before, after, crowded = (
            errors(speech, d.decode(scores), rare) for d in (decoder, *hot.values())
        )
        met = 2 * after[0] <= before[0] and after[1] <= before[1] + 0.1
        print(
            f"  {split}: errors on them {before[0]} to {after[0]}; "
            f"WER of the others {before[1]:.2f}% to {after[1]:.2f}%: {verdict(met)}"
        )
        decoders = hot | {"none": decoder}
        calls: dict[str, Prepare] = {
            name: partial(partial, d.decode, scores) for name, d in decoders.items()
        }
        for name, words in lists.items():
            calls[f"set {name}"] = partial(partial, _switched, decoder, words, scores[0][:1])
        seconds = best_seconds(calls)
        ratio = seconds["many"] / seconds["few"]
        print(
            f"    time {seconds['few'] / seconds['none']:.2f} times that with none; ten times the "
            f"words take {ratio:.2f} times that: {verdict(ratio <= 1.2)}, "
            f"with {crowded[0]} errors and {crowded[1]:.2f}%\n"
            f"    a new list takes {1e3 * seconds['set few']:.1f} ms, "
            f"or {1e3 * seconds['set many']:.1f} ms"
        )


def _switched(decoder: Decoder, words: list[str], frame: object) -> object:
    return decoder.using(hotwords=words).decode([frame])
