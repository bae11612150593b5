"""`fuzzyasr-train`"""

import math
import shutil
from dataclasses import replace
from pathlib import Path

from fuzzyasr.cli.launch import Config, launch, overrides
from fuzzyasr.errors import listing, require

_OWN_KEYS = {
    "data",
    "lm",
    "run_dir",
    "cache_dir",
    "wandb",
    "by_rule",
    "ckpt",
    "segmentation",
    "lexicon",
}
_NOT_FOR_WORDS = {"lm", "weights", "search", "model", "augment", "generator", "tune", "lexicon"}
_FROM_CHECKPOINT = {"features", "lm", "hmm", "lexicon"}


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
        build_front_end,
        build_search,
        cache_folder,
        convert,
        data_to_save,
        told_lexicon,
    )
    from fuzzyasr.cli.restoring import trained_data
    from fuzzyasr.cli.runs import open_run, summarise
    from fuzzyasr.features.cache import FeatureCache
    from fuzzyasr.features.pretrained import PretrainedCTC
    from fuzzyasr.files import file_digest
    from fuzzyasr.recognizer import Recognizer
    from fuzzyasr.search.layouts import CTC
    from fuzzyasr.training.datamodule import SpeechData
    from fuzzyasr.training.fitting import Job
    from fuzzyasr.training.outputs import assess
    from fuzzyasr.training.pipeline import train
    from fuzzyasr.training.settings import Recipe
    from fuzzyasr.training.words_stage import as_isolated_words, run_words

    ckpt = convert(Path | None, config["ckpt"], "ckpt")
    earlier = Recognizer.load(ckpt) if ckpt else None
    values = {k: v for k, v in config.items() if k not in _OWN_KEYS}
    values["features"] = earlier.front_end if earlier else build_front_end(config["features"])
    recipe = build(Recipe, values | build_search(config, overrides()) | {"continues": bool(ckpt)})
    lm = build(LanguageModelSettings, config["lm"], "lm")
    require(
        recipe.trainer.accelerator == "cpu" or torch.cuda.is_available(),
        "trainer=gpu: torch finds no CUDA device",
    )
    cache, facts = cache_folder(config), {}
    if ckpt:
        fixed = [key for key in overrides() if key.split(".")[0] in _FROM_CHECKPOINT]
        require(not fixed, f"with ckpt, {listing(fixed)} comes from the checkpoint")
        earlier = Recognizer.load(ckpt, recipe.trainer.accelerator, recipe.backend)
        require(
            not earlier.system.model.learnt_from_dev,
            f"{ckpt}: whole-word models have no later stages",
        )
        hmm = replace(recipe.hmm, states=earlier.system.model.units.states, transitions=None)
        recipe = replace(recipe, hmm=hmm)
        if not recipe.stacks and any(key.split(".")[0] == "search" for key in overrides()):
            earlier = replace(earlier, pruning=recipe.search)
        named = {"data", "experiment"} & overrides().keys()
        told = config["data"] if named else {"name": None, "root": config["data"]["root"]}
        config["data"], facts["model"] = trained_data(earlier.data, told), file_digest(ckpt)
    corpus = build_corpus(config["data"], cache)
    lexicon, least_frames = earlier.lexicon if earlier else told_lexicon(config), recipe.hmm.states
    if isinstance(recipe.features, PretrainedCTC):
        labels, least_frames = CTC(recipe.features.labels, 0, recipe.features.separator), 1
        lexicon = lexicon or labels.spell(corpus.lexicon)
        labels.units.check(lexicon)
    corpus = replace(corpus, lexicon=lexicon or corpus.lexicon)
    isolated = recipe.stages == ["words"]
    if isolated:
        idle = [key for key in overrides() if key.split(".")[0] in _NOT_FOR_WORDS]
        require(not idle, f"stages=[words] does not use {listing(idle)}")
    corpus = as_isolated_words(corpus) if isolated else corpus
    data = SpeechData(
        corpus,
        FeatureCache(cache, recipe.features),
        least_frames,
        recipe.seed,
        recipe.skip_unknown_words,
        recipe.trainer.workers,
    )
    start = (
        earlier
        or isolated
        or lm.make(corpus.lexicon, lambda: data.splits["train"].utterances, cache)
    )
    source, facts["corpus"] = data_to_save(config["data"]), data.digest()

    with open_run(config, "train", corpus.name, **facts) as (folder, tracker):
        job, model = Job(recipe, data, tracker, folder / "stages"), folder / "model.ckpt"
        if start is True:
            metrics = run_words(job, folder, source)
            summarise(metrics, folder, tracker)
            return metrics["wer"] if recipe.words.folds else math.nan
        if not model.exists():
            train(job, start, source).save(model)
        shutil.rmtree(job.work, ignore_errors=True)
        recognizer = Recognizer.load(model, job.device, recipe.backend)
        found = assess(recognizer, recognizer.systems, corpus, data.splits["test"])
        metrics = found.write(folder, tracker)
        tracker.checkpoint(model)
        summarise(metrics, folder, tracker)
    return math.nan if recognizer.system.dev_wer is None else recognizer.system.dev_wer


if __name__ == "__main__":
    main()
