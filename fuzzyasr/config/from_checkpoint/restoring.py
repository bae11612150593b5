"""The recogniser and the corpus of a command that scores a checkpoint."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal

from fuzzyasr.config.building import build, cache_folder, convert, require_known
from fuzzyasr.config.composed import Config
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.config.data_paths import data_with_checkpoint
from fuzzyasr.config.from_checkpoint.held_out import warn_if_held_out_anew
from fuzzyasr.config.from_checkpoint.merging import (
    load_checkpoint,
    names_lm,
    with_given_lexicon,
    with_given_settings,
)
from fuzzyasr.config.from_checkpoint.systems import (
    refuse_idle_settings,
    starting_system,
    with_operators,
    with_search,
)
from fuzzyasr.config.parts import build_choice, build_trainer
from fuzzyasr.config.vocabulary import (
    build_language_model,
    given_probabilities,
    pronunciations,
)
from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.settings.knowledge import KnowledgeSettings
from fuzzyasr.training.settings.spelling import SpellingSettings
from fuzzyasr.training.vocabulary import choose_vocabulary, with_words
from fuzzyasr.utils.errors import listing, require

_KEYS = (
    "ckpt system data lm g1 g2 search segmentation anti_phoneme passes weights backend device "
    "knowledge lexicon lexicon_probabilities run_dir cache_dir encoding wandb logger trust "
    "adaptation rnnlm_weight spelling"
)


def restore(
    config: dict[str, Any], own_keys: Collection[str], operators: bool = True
) -> tuple[Recognizer, Corpus]:
    """Also fills `config["data"]` in, so that the saved config says what was scored.

    `own_keys` are the command's. With `operators`, the config's g1 and g2 are applied.
    """
    values, config = config, Config.of(config)
    variables = [key.split(".")[0] for key in config.origins.referenced]
    require_known(list(config), [*_KEYS.split(), *own_keys, *variables])
    device = _device(config)
    recognizer = starting_system(load_checkpoint(config, device), config, operators)
    asked = {
        key: build_choice(config[key], key, config.trust) for key in ("g1", "g2") if config.get(key)
    }
    if operators and asked:
        given = config.origins.given
        recognizer = with_operators(recognizer, asked, device, bool(config["system"]), given)
    recognizer = with_search(recognizer, config)
    kind = type(recognizer.system.search)
    recognizer = with_given_settings(recognizer, config, kind, [recognizer.chosen])
    values["data"] = config["data"] = data_with_checkpoint(config, recognizer.data)
    probabilities = given_probabilities(config)
    corpus = build_corpus(config["data"], cache_folder(config), probabilities, config.trust)
    warn_if_held_out_anew(config, recognizer, corpus)
    if config.get("knowledge"):
        chosen = build(KnowledgeSettings, config["knowledge"], "knowledge")
        if recognizer.knowledge or chosen.use:
            recognizer = replace(recognizer, knowledge=chosen.apply(recognizer.required_knowledge))
    refuse_idle_settings(recognizer, config)
    recognizer, lexicon = with_given_lexicon(recognizer, config, corpus)
    if names_lm(config):
        recognizer = _with_new_lm(recognizer, lexicon, config, corpus)
    settings = build(SpellingSettings, config.get("spelling", {}), "spelling")
    if settings == SpellingSettings() and not names_lm(
        config
    ):  # which spares a scan of the lexicon
        return recognizer, corpus
    dev = corpus.splits.get("dev", [])
    spelling = settings.applied(recognizer.spelling, recognizer.lexicon, dev, is_new=False)
    return replace(recognizer, spelling=spelling), corpus


def _device(config: Config) -> str:
    if not config.get("trainer"):
        return convert(Literal["cpu", "cuda"], config["device"], "device")
    settings = build_trainer(config["trainer"])
    idle = config.typed_in(f"trainer.{key}" for key in (*settings.arguments, "stages"))
    require(not idle, f"{listing(idle)} is for training, and would change nothing here")
    return settings.device


def _with_new_lm(
    recognizer: Recognizer, lexicon: Lexicon, config: Config, corpus: Corpus
) -> Recognizer:
    settings, cache = build_language_model(config), cache_folder(config)
    source = pronunciations(config, lexicon, recognizer.system.model.units)
    words, _, model = choose_vocabulary(source, corpus, settings, cache)
    model = model or settings.make(words, lambda: respell(corpus.split("train"), words), cache)
    return with_words(recognizer, words, model)
