"""What an operator costs in search time, and what frame-synchronous recombination costs in WER."""

import argparse
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch

from benchmarks.timing import Prepare, best_seconds, verdict
from fuzzyasr import Recognizer, fuzzy
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data.corpus import respell
from fuzzyasr.evaluation.decoding import Costs, decode, split_costs
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.significance import difference
from fuzzyasr.runs.tracking import WandbSettings, WandbTracker
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.tuner.tpe import TPE
from fuzzyasr.tuning.tuner import Tuner
from fuzzyasr.utils.files import default_cache

STRICT = [
    fuzzy.SchweizerSklar(-0.05),
    fuzzy.Hamacher(0.5),
    fuzzy.Dombi(0.3),
    fuzzy.AczelAlsina(1.5),
    fuzzy.GeneralizedDombi(1.2, 0.5),
    fuzzy.RootPowerMean(1.5),
    fuzzy.RootPowerMean(1.5, 0.95),
    fuzzy.Uninorm(0.9),
]
NILPOTENT = [
    fuzzy.Lukasiewicz(),
    fuzzy.Yager(2.0),
    fuzzy.SugenoWeber(5.0),
    fuzzy.MayorTorrens(0.9999),
]
SHRINK = 1e-4  # of a nilpotent norm's costs, or it would end early with no hypotheses left
HYPOTHESES = 400
WIDE = Pruning(beam=120.0, max_active=3000)


def speed(recognizer: Recognizer, costs: Costs) -> str:
    """With no beam, each search keeps the same number of hypotheses.

    They still lead to unequal numbers of successors, so time is taken for each one scored.
    """
    base = replace(recognizer.using("product").decoder, pruning=Pruning(math.inf, HYPOTHESES))
    small = SHRINK * costs.values, Weights(*(SHRINK * w for w in vars(base.weights).values()))
    generator = recognizer.using("generator").system.g1

    def search(**operators: fuzzy.Operator) -> tuple[Prepare, int]:
        nilpotent = any(operator in NILPOTENT for operator in operators.values())
        values, weights = small if nilpotent else (costs.values, base.weights)
        decoder = replace(base, weights=weights, **operators)  # type: ignore[arg-type]
        return lambda: partial(decoder, values, costs.lengths), sum(
            path.scored for path in decoder(values, costs.lengths)
        )

    rows = []
    for operator in [generator, *STRICT, *NILPOTENT]:
        rivals = {"product": search(), "g1": search(g1=operator), "g2": search(g2=operator)}
        seconds = best_seconds({k: call for k, (call, _) in rivals.items()}, rounds=24, seconds=0)
        per_hypothesis = {name: seconds[name] / count for name, (_, count) in rivals.items()}
        ratios = [per_hypothesis[slot] / per_hypothesis["product"] for slot in ("g1", "g2")]
        times = [f"{1e9 * per_hypothesis['product']:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]
        rows.append([repr(operator), *times, verdict(max(ratios) <= 1.3)])
    return markdown_table(["Operator", "Product, ns", "As g1", "As g2", "At most 1.3"], rows)


def approximation(recognizer: Recognizer, dev: Recordings, costs: list[Costs]) -> str:
    """Each g1 has its weights tuned, and then both searches are far wider than usual."""
    rows, quiet = [], WandbTracker(WandbSettings("disabled"), Path(), "", "", {})
    product = recognizer.systems["product"]
    for g1 in [recognizer.systems["generator"].g1, STRICT[2], STRICT[3], STRICT[6]]:
        variant = recognizer.with_system(repr(g1), replace(product, g1=g1))
        decoder = replace(
            variant.decoder, weights=Tuner(variant, dev, costs).run(TPE(25), quiet).weights
        )
        usual, exact = (
            decode(replace(decoder, pruning=replace(WIDE, exact=flag)), dev, costs)
            for flag in (False, True)
        )
        lost = usual.against(exact)
        changed = sum(
            a.hypothesis != b.hypothesis for a, b in zip(usual.rows, exact.rows, strict=True)
        )
        rows.append(
            [
                repr(g1),
                *(f"{results.counts.wer:.2f}" for results in (usual, exact)),
                difference(lost.difference, lost.interval),
                f"{changed} of {len(dev)}",
            ]
        )
    return markdown_table(["g1", "WER %", "Exact WER %", "Loss", "Utterances changed"], rows)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark operators", description=__doc__)
    parser.add_argument("--ckpt", type=Path, default=Path("runs/an4/model.ckpt"))
    parser.add_argument("--only", choices=["speed", "approximation"])
    arguments = parser.parse_args()
    with plain_errors():
        recognizer = Recognizer.load(arguments.ckpt).using("generator").using("product")
        utterances = build_corpus(recognizer.data, default_cache()).split("dev")
        cache = FeatureCache(default_cache(), recognizer.front_end)
        dev = Recordings("dev", respell(utterances, recognizer.lexicon), cache)
        if arguments.only != "speed":
            print(approximation(recognizer, dev, list(split_costs(recognizer, dev))))
        if arguments.only != "approximation":
            torch.set_num_threads(1)
            some = next(split_costs(recognizer, dev, only=range(0, len(dev), 30)))
            print(f"{len(some.values)} frames of dev, {HYPOTHESES} hypotheses, one thread")
            print(speed(recognizer, some))


if __name__ == "__main__":
    main()
