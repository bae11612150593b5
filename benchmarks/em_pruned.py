"""Passes of phone HMM training on mini LibriSpeech, pruned and exact, from the same models."""

import argparse
import time
from dataclasses import replace

import torch

from fuzzyasr.api import _config
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.config.training import training_run
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.hmm.em import Rule
from fuzzyasr.training.datamodule import SpeechData
from fuzzyasr.training.hmm_subset import data_of_pass
from fuzzyasr.training.modules.hmm import FuzzyHMMModule
from fuzzyasr.training.vocabulary import choose_vocabulary

OVERRIDES = "data=mini_librispeech lexicon=cmudict features.bands=64 stages=[hmm] hmm.beam=200"


def flat_start(overrides: list[str]) -> FuzzyHMMModule:
    run = training_run(_config("train", [*OVERRIDES.split(), *overrides], None, (), {}))
    words = choose_vocabulary(run.pronunciations, run.corpus, run.lm, run.cache)
    corpus = replace(run.corpus, lexicon=words.lexicon, splits={"train": run.corpus.split("train")})
    data = SpeechData(corpus, FeatureCache(run.cache, run.recipe.features), run.recipe.hmm.states)
    return FuzzyHMMModule(run.recipe.hmm, data, "numba")


def e_step(module: FuzzyHMMModule, em_pass: int, beam: float | None) -> tuple[float, float]:
    """Its CPU seconds, from reading the features on, and the log-likelihood of a frame."""
    module.hmm.beam, began = beam, time.process_time()
    module.data.batch_config = module.batch_config
    module.begin_pass(em_pass)
    for batch in data_of_pass(module.data, module.settings, em_pass).batches("train"):
        module.training_step(batch)
    totals = module.totals
    return time.process_time() - began, float(totals["log_likelihood"] / totals["frames"])


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark em_pruned", description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for train, such as data.root=DIR")
    parser.add_argument("--passes", type=int, nargs="+", help="those to compare; default: all")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    with plain_errors():
        module = flat_start(arguments.overrides)
    settings, rows = module.settings, []
    speech = next(module.all_of("train"))[1]
    for module.hmm.beam in (None, settings.beam):  # compiles the kernels
        module.hmm.log_evidence(speech)
        module.hmm.statistics(speech, Rule(settings.membership(0)))
    for em_pass in range(settings.passes):
        compared = not arguments.passes or em_pass + 1 in arguments.passes
        exact = e_step(module, em_pass, None) if compared else None
        seconds, log_likelihood = e_step(module, em_pass, settings.beam)
        module.end_pass()
        if exact:
            row = [em_pass + 1, settings.components_at(em_pass), f"{exact[0]:.1f}"]
            row += [f"{seconds:.1f}", f"{seconds / exact[0]:.2f}"]
            row += [f"{exact[1] - log_likelihood:.4f}", int(module.totals["retried"])]
            rows.append([*map(str, row)])
    head = ["Pass", "Gaussians", "Exact s", "Pruned s", "Ratio", "Nats lost a frame", "Retried"]
    print(markdown_table(head, rows))


if __name__ == "__main__":
    main()
