"""Recipes for FSDD's unseen speakers, compared by nested cross-validation.

FSDD's dev set has the training speakers, so it cannot choose a recipe for a new one. Here each
recipe is trained on every pair of speakers, and scores the others. A left-out speaker's recipe is
judged only by runs that neither trained on that speaker nor count its errors.
"""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path

from fuzzyasr.metrics.scores import Results
from studies.corpora import corpus, manifests, trained_on
from studies.running import RUNS, command

FOLDER = RUNS / "studies/unseen"
_AUGMENTED = (
    "augment.stretch=0.35 augment.warp_bands=3.5 augment.gain=1.0 augment.tilt=1.2 "
    "augment.mask_bands=8 augment.time_masks_per_second=3"
)
_UTTERANCE_CMN = "augment.own_mean=0.5"
RECIPES = {  # by experiment; what each changes in its config
    "fsdd_held_out": {
        "config": "",
        "short_context": "model.dilations=[1]",
        "no_masks": "augment.band_masks=0 augment.time_masks_per_second=0",
        "own_mean": _UTTERANCE_CMN,
        "own_mean_short_context": f"{_UTTERANCE_CMN} model.dilations=[1]",
        "own_mean_long_context": f"{_UTTERANCE_CMN} model.dilations=[1,2,4,8]",
        "own_mean_augmented": f"{_UTTERANCE_CMN} {_AUGMENTED}",
        "mixtures": "stages=[hmm,tune] hmm.components=2",
    },
    "fsdd_pretrained": {
        "config": "",
        "lower_layers": "features.layers=[2,3,4]",
        "all_layers": "features.layers=[1,2,3,4,5,6,7,8]",
        "long_context": "model.dilations=[1,2,4,8] model.epochs=24",
    },
}

Pair = tuple[str, str]


def speakers() -> list[str]:
    return sorted({str(u.speaker) for u in corpus("fsdd").splits["train"]})


def _folders(experiment: str, recipe: str) -> dict[Pair, Path]:
    pairs = combinations(speakers(), 2)
    return {pair: FOLDER / experiment / recipe / "-".join(pair) for pair in pairs}


def without(speaker: str, scored: Mapping[Pair, Results]) -> Results:
    """What the pairs' models make of the other speakers, with no part for this one."""
    parts = [results.by_speaker() for pair, results in scored.items() if speaker not in pair]
    return Results.pooled(
        [by_speaker[name] for by_speaker in parts for name in by_speaker if name != speaker]
    )


def _wer(experiment: str, recipe: str, speaker: str) -> float:
    scored = {pair: Results.read(path) for pair, path in _folders(experiment, recipe).items()}
    return without(speaker, scored).counts.wer


def chosen(experiment: str, speaker: str) -> str:
    """The recipe for leaving that speaker out, once `run` has tried them all."""
    return min(RECIPES[experiment], key=lambda recipe: _wer(experiment, recipe, speaker))


def run(experiment: str) -> None:
    fsdd = corpus("fsdd")
    unset = ["data.held_out=none", "~data.held_out"]  # Hydra deletes only a key that has a value

    def data(pair: Pair) -> list[str]:
        return manifests(f"fsdd_{'-'.join(pair)}", fsdd, lambda: trained_on(fsdd, pair))

    for recipe, options in RECIPES[experiment].items():
        for pair, folder in _folders(experiment, recipe).items():
            arguments = [f"experiment={experiment}", *data(pair), *unset, *options.split()]
            command("train", folder, *arguments)
