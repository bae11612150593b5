"""Retests the papers' claims on dev-clean-2, clean and in a noise that training never heard.

The environment's NOISE names a recording of that noise.
"""

import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from fuzzyasr import Recognizer
from fuzzyasr.config.composing import CONF
from fuzzyasr.config.parts import build_choice
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.decoding import Costs, decode, split_costs
from fuzzyasr.features.noise import Noise
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.scores import Results, Scored
from fuzzyasr.search.beam.phone_groups import PassSettings
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import write_text
from fuzzyasr.utils.logs import show_log
from studies.read_speech import models
from studies.read_speech.lattice_rescoring import Lattices, Method, tuned_and_decoded

FOLDER = models.FOLDER / "claims"
CONDITIONS = ("clean", "noise")
SNR_DB = 10.0

AS_G1 = "generalized_dombi hamacher aczel_alsina schweizer_sklar root_power_mean"
AS_G2 = "hamacher aczel_alsina schweizer_sklar decaying_mean"
_PASSES = [
    PassSettings([level], beam=beam, max_active=200) for level in (1, 2) for beam in (15, 30)
]
_TOLERANCE = 0.25  # points of WER on dev that a quicker setting may lose


def _operators(slot: str, names: str) -> dict[str, Method]:
    files: Any = {
        n: OmegaConf.to_container(OmegaConf.load(CONF / f"g1/{n}.yaml")) for n in names.split()
    }
    return {f"{n}.{slot}": Method(slot, build_choice(values, slot)) for n, values in files.items()}


def speech(recognizer: Recognizer, condition: str, split: str, every: int = 1) -> Recordings:
    require(condition == "clean" or "NOISE" in os.environ, "set NOISE to a recording of noise")
    noise = Noise(SNR_DB, Path(os.environ["NOISE"])) if condition == "noise" else None
    return models.recordings(recognizer, split, models.corpus().splits[split][::every], noise)


def _write(folder: Path, results: Results, settings: Mapping[str, object]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    results.write_transcripts(folder)
    write_text(folder / "settings.json", json.dumps(settings, indent=2) + "\n")
    print(f"{folder}: WER {results.counts.wer:.2f}% at {settings}", flush=True)


def _is_done(condition: str, name: str) -> bool:
    return (FOLDER / condition / name / "settings.json").exists()


def _results(utterances: Sequence[Utterance], hypotheses: Sequence[Sequence[str]]) -> Results:
    return Results([Scored(*pair) for pair in zip(utterances, hypotheses, strict=True)], 0.0)


def on_lattices(recognizer: Recognizer, methods: Mapping[str, Method]) -> None:
    """Every second utterance of dev tunes each method, in each condition."""
    for condition in CONDITIONS:
        if not (wanted := [name for name in methods if not _is_done(condition, name)]):
            continue
        splits = speech(recognizer, condition, "dev", 2), speech(recognizer, condition, "test")
        dev, test = (Lattices(recognizer, split) for split in splits)
        for name in wanted:
            hypotheses, settings = tuned_and_decoded(
                methods[name], recognizer.system.weights, dev, test
            )
            _write(FOLDER / condition / name, _results(test.utterances, hypotheses), settings)


def rescoring() -> None:
    methods = {"product": Method(), **_operators("g1", AS_G1)}
    methods["generator"] = Method("g1", models.load(models.generator()).systems["generator"].g1)
    for extras in ("segment", "anti_phoneme", "segment+anti_phoneme", "plosives", "broad_classes"):
        methods[extras] = Method(extras=extras.split("+"))
    on_lattices(models.load(models.with_parts()).using("product"), methods)


def as_g2() -> None:
    on_lattices(models.load(models.longer()), {"longer": Method(), **_operators("g2", AS_G2)})


def fuzzy_entropy() -> None:
    """It leads to another network, so it and the baseline are repeated with a second seed."""
    on_lattices(models.load(models.fuzzy_entropy()), {"fuzzy_entropy": Method()})
    for name, n in (("product-seed1", 1.0), ("fuzzy_entropy-seed1", models.FUZZINESS)):
        on_lattices(models.load(models.untuned(name, f"hmm.n={n}", "seed=1")), {name: Method()})


def joint() -> None:
    for name in ("product", "generator"):
        recognizer = models.load(models.joint()).using(name)
        on_lattices(recognizer, {f"joint_{name}": Method("g1", recognizer.system.g1)})


def passes() -> None:
    """By the real search, at the recipe's weights. Dev picks the quickest that is accurate."""
    recognizer = models.load(models.with_parts()).using("product")
    groups = recognizer.passes
    assert groups

    def scored(settings: PassSettings, split: Recordings, costs: list[Costs]) -> Results:
        searcher = replace(recognizer, passes=replace(groups, settings=settings)).searcher
        searcher(costs[0].values[:10], costs[0].lengths.new_tensor([10]))  # builds its trees
        return decode(searcher, split, costs)

    for condition in (c for c in CONDITIONS if not _is_done(c, "multi_pass")):
        dev, test = speech(recognizer, condition, "dev", 10), speech(recognizer, condition, "test")
        costs = list(split_costs(recognizer, dev))
        one, *trials = (scored(settings, dev, costs) for settings in (PassSettings(), *_PASSES))
        losses = [max(trial.counts.wer - one.counts.wer, _TOLERANCE) for trial in trials]
        best = min(range(len(trials)), key=lambda n: (losses[n], trials[n].search_seconds))
        costs = list(split_costs(recognizer, test))
        for name, settings in (("one_pass", PassSettings()), ("multi_pass", _PASSES[best])):
            results = scored(settings, test, costs)
            work = {"seconds": results.search_seconds, "hypotheses": results.hypotheses}
            _write(FOLDER / condition / name, results, vars(settings) | work)


PARTS: dict[str, Callable[[], None]] = {
    f.__name__: f for f in (rescoring, as_g2, fuzzy_entropy, joint, passes)
}

if __name__ == "__main__":
    show_log()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
