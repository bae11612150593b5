"""`fuzzyasr-train`"""

import math
import shutil

from fuzzyasr.cli.launch import Config, launch, overrides
from fuzzyasr.errors import listing, require

_OWN_KEYS = {"data", "lm", "run_dir", "cache_dir", "wandb", "by_rule"}
_NOT_FOR_WORDS = {"lm", "weights", "search", "model", "augment", "generator", "tune"}


def main() -> None:
    launch("train", run)


def run(config: Config) -> float:
    """Returns the WER on dev or in cross-validation, since a sweep must never choose on test."""
    # Imported here, so that --help and a misspelt option do not wait for torch.
    import torch

    from fuzzyasr.cli.building import (
        LanguageModelSettings,
        build,
        build_corpus,
        cache_folder,
        data_to_save,
    )
    from fuzzyasr.cli.runs import open_run, summarise
    from fuzzyasr.features.cache import FeatureCache
    from fuzzyasr.recognizer import Recognizer
    from fuzzyasr.training.datamodule import SpeechData
    from fuzzyasr.training.fitting import Job
    from fuzzyasr.training.outputs import assess
    from fuzzyasr.training.pipeline import train
    from fuzzyasr.training.settings import Recipe
    from fuzzyasr.training.words_stage import as_isolated_words, run_words

    recipe = build(Recipe, {k: v for k, v in config.items() if k not in _OWN_KEYS})
    lm = build(LanguageModelSettings, config["lm"], "lm")
    require(
        recipe.trainer.accelerator == "cpu" or torch.cuda.is_available(),
        "trainer=gpu: torch finds no CUDA device",
    )
    cache = cache_folder(config)
    corpus = build_corpus(config["data"], cache)
    isolated = recipe.stages == ["words"]
    if isolated:
        idle = [key for key in overrides() if key.split(".")[0] in _NOT_FOR_WORDS]
        require(not idle, f"stages=[words] does not use {listing(idle)}")
    corpus = as_isolated_words(corpus) if isolated else corpus
    data = SpeechData(
        corpus,
        FeatureCache(cache, recipe.features),
        recipe.hmm.states,
        recipe.seed,
        recipe.skip_unknown_words,
        recipe.trainer.workers,
    )
    language_model = lm.make(corpus.lexicon, lambda: data.splits["train"].utterances)

    source = data_to_save(config["data"])

    with open_run(config, "train", corpus.name, corpus=data.digest()) as (folder, tracker):
        job, model = Job(recipe, data, tracker, folder / "stages"), folder / "model.ckpt"
        if isolated:
            metrics = run_words(job, folder, source)
            summarise(metrics, folder, tracker)
            return metrics["wer"] if recipe.words.folds else math.nan
        if not model.exists():
            train(job, language_model, source).save(model)
        shutil.rmtree(job.work, ignore_errors=True)
        recognizer = Recognizer.load(model, job.device, recipe.backend)
        found = assess(recognizer, recognizer.systems, corpus, data.splits["test"])
        metrics = found.write(folder, tracker)
        tracker.checkpoint(model)
        summarise(metrics, folder, tracker)
    return math.nan if recognizer.system.dev_wer is None else recognizer.system.dev_wer


if __name__ == "__main__":
    main()
