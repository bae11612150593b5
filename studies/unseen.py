"""Recipes for FSDD's unseen speakers, compared by nested cross-validation.

FSDD's dev set has the training speakers, so it cannot choose a recipe for a new one. Here each
recipe is trained on every pair of speakers, and scores the others. A left-out speaker's recipe is
judged only by runs that neither trained on that speaker nor count its errors.
"""

import sys
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.evaluation.scores import Results
from studies.corpora import corpus, manifests, trained_on
from studies.running import RUNS, command

FOLDER = RUNS / "studies/unseen"
_AUGMENTED = (
    "augment.stretch=0.35 augment.warp_bands=3.5 augment.gain=1.0 augment.tilt=1.2 "
    "augment.mask_bands=8 augment.time_masks_per_second=3"
)
RECIPES = {
    "base": "",
    "mixtures": "stages=[hmm,tune] hmm.components=2",
    "augmented": _AUGMENTED,
    "short_context": "model.dilations=[1]",
    "long_context": "model.dilations=[1,2,4,8]",
    "speaker_mean": "augment.own_mean=0",
    "speaker_mean_short": "augment.own_mean=0 model.dilations=[1]",
    "speaker_mean_unmasked": "augment.own_mean=0 augment.band_masks=0 augment.time_masks_per_second=0",
}

Pair = tuple[str, str]


def speakers() -> list[str]:
    return sorted({str(u.speaker) for u in corpus("fsdd").splits["train"]})


def _folders(recipe: str) -> dict[Pair, Path]:
    return {pair: FOLDER / recipe / "-".join(pair) for pair in combinations(speakers(), 2)}


def without(speaker: str, scored: Mapping[Pair, Results]) -> Results:
    """What the pairs' models make of the other speakers, with no part for this one."""
    parts = [own.by_speaker() for pair, own in scored.items() if speaker not in pair]
    return Results.pooled([own[name] for own in parts for name in own if name != speaker])


def table(recipes: Sequence[str] = tuple(RECIPES)) -> str:
    rows, names = [], speakers()
    for recipe in recipes:
        scored = {pair: Results.read(path) for pair, path in _folders(recipe).items()}
        rows.append([recipe, *(f"{without(name, scored).counts.wer:.1f}" for name in names)])
    return markdown_table(["Recipe", *(f"Without {name}" for name in names)], rows)


def _train(recipe: str, pair: Pair, folder: Path) -> None:
    fsdd = corpus("fsdd")
    data = manifests(f"fsdd_{folder.name}", fsdd, lambda _: trained_on(fsdd, pair))
    unset = ["data.held_out=none", "~data.held_out"]  # Hydra deletes only a key that has a value
    options = [*data, *unset, *RECIPES[recipe].split()]
    command("train", folder, "experiment=fsdd_held_out", *options)


def main() -> None:
    for recipe in sys.argv[1:] or RECIPES:
        for pair, folder in _folders(recipe).items():
            _train(recipe, pair, folder)


if __name__ == "__main__":
    main()
