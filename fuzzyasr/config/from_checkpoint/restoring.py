"""Loads a checkpoint and applies what the config sets. The rest stays as it was trained."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from fuzzyasr.config.building import build, cache_folder, convert, require_known
from fuzzyasr.config.composed import Config
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.config.data_paths import data_with_checkpoint
from fuzzyasr.config.from_checkpoint.held_out import warn_if_held_out_anew
from fuzzyasr.config.from_checkpoint.systems import (
    UNTUNED,
    given_in,
    refuse_idle_settings,
    starting_system,
    updated,
    with_operators,
    with_search,
)
from fuzzyasr.config.parts import build_choice, build_trainer
from fuzzyasr.config.vocabulary import (
    NEEDS_LM,
    build_language_model,
    given_lexicon,
    given_probabilities,
    names_cmudict,
    pronunciations,
)
from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.graph.language import compare_vocabularies
from fuzzyasr.graph.vocabulary import lexicon_from
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.protocol import BeamSearch
from fuzzyasr.training.settings.knowledge import KnowledgeSettings
from fuzzyasr.training.vocabulary import choose_vocabulary
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.errors import InputError, listing, require

log = logging.getLogger(__name__)

_KEYS = (
    "ckpt system data lm g1 g2 search segmentation anti_phoneme passes weights backend device "
    "knowledge lexicon lexicon_probabilities run_dir cache_dir encoding wandb logger trust "
    "adaptation rnnlm_weight"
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
    device, backend = _device(config), convert(Backend, config["backend"], "backend")
    recognizer = Recognizer.load(
        convert(Path, config["ckpt"], "ckpt"), device, backend, config.trust
    )
    recognizer = starting_system(recognizer, config, operators)
    asked = {
        key: build_choice(config[key], key, config.trust) for key in ("g1", "g2") if config.get(key)
    }
    if operators and asked:
        given = config.origins.given
        recognizer = with_operators(recognizer, asked, device, bool(config["system"]), given)
    recognizer = _with_passes(with_search(recognizer, config, warn=operators), config)
    config["data"] = data_with_checkpoint(config, recognizer.data)
    probabilities = given_probabilities(config)
    corpus = build_corpus(config["data"], cache_folder(config), probabilities, config.trust)
    values["data"] = config["data"]
    warn_if_held_out_anew(config, recognizer, corpus)
    if config.get("knowledge"):
        chosen = build(KnowledgeSettings, config["knowledge"], "knowledge")
        if recognizer.knowledge or chosen.use:
            recognizer = replace(recognizer, knowledge=chosen.apply(recognizer.required_knowledge))
    recognizer = _with_adaptation(recognizer, config)
    recognizer = _with_rnnlm_weight(_with_vocabulary(recognizer, config, corpus), config)
    if config.get("lm") and operators:
        log.warning(UNTUNED, recognizer.chosen, "this language model")
    if (changes := given_in(config["weights"])) or config.get("lm"):
        weights = updated(recognizer.system.weights, changes, "weights", "search=multi_stack")
        system = replace(recognizer.system, weights=weights, dev_wer=None)
        recognizer = recognizer.with_system(recognizer.chosen, system)
    refuse_idle_settings(recognizer, config)
    return recognizer, corpus


def _device(config: Config) -> str:
    if not config.get("trainer"):
        return convert(Literal["cpu", "cuda"], config["device"], "device")
    settings = build_trainer(config["trainer"])
    idle = config.typed_in(f"trainer.{key}" for key in (*settings.arguments, "stages"))
    require(not idle, f"{listing(idle)} is for training, and would change nothing here")
    return settings.device


def _with_adaptation(recognizer: Recognizer, config: Config) -> Recognizer:
    if (seconds := convert(float | None, config.get("adaptation"), "adaptation")) is None:
        return recognizer
    require(seconds > 0, f"adaptation must be above 0, not {seconds}")
    if not isinstance(recognizer.system.model, ChainModel):
        raise InputError("adaptation needs a chain model")
    models = {system.model for system in recognizer.systems.values()}
    adapted = {m: m.with_adaptation(seconds) if isinstance(m, ChainModel) else m for m in models}
    systems = {
        name: replace(system, model=adapted[system.model], dev_wer=None)
        for name, system in recognizer.systems.items()
    }
    return replace(recognizer, systems=systems)


def _with_rnnlm_weight(recognizer: Recognizer, config: Config) -> Recognizer:
    if (weight := convert(float | None, config.get("rnnlm_weight"), "rnnlm_weight")) is None:
        return recognizer
    if recognizer.rescorer is None:
        raise InputError("rnnlm_weight needs a checkpoint of the rnnlm stage, and no other lm")
    systems = {name: replace(system, dev_wer=None) for name, system in recognizer.systems.items()}
    rescorer = replace(recognizer.rescorer, weight=weight) if weight else None
    return replace(recognizer, systems=systems, rescorer=rescorer)


def _with_passes(recognizer: Recognizer, config: Config) -> Recognizer:
    if not (changes := given_in(config["passes"])):
        return recognizer
    if recognizer.passes is None:
        raise InputError("the checkpoint has no phone groups; train the passes stage")
    require(recognizer.system.searches_like(BeamSearch()), "passes needs search=beam")
    settings = updated(recognizer.passes.settings, changes, "passes", "")
    return replace(recognizer, passes=replace(recognizer.passes, settings=settings))


def _with_vocabulary(recognizer: Recognizer, config: Config, corpus: Corpus) -> Recognizer:
    lexicon, model, units = (
        recognizer.lexicon,
        recognizer.language_model,
        recognizer.system.model.units,
    )
    if names_cmudict(config):
        require(bool(config.get("lm")), NEEDS_LM)
        lexicon = given_lexicon(config) or {}
    elif path := convert(Path | None, config["lexicon"], "lexicon"):
        lexicon = lexicon_from(path, lexicon, units, given_probabilities(config))
        if not config.get("lm"):
            compare_vocabularies(model, list(lexicon), "the checkpoint's model")
    elif config.given_in("data").get("lexicon") and corpus.lexicon != lexicon:
        log.warning("data.lexicon is for training; lexicon=FILE replaces the checkpoint's")
    if config.get("lm"):
        settings, cache = build_language_model(config), cache_folder(config)
        source = pronunciations(config, lexicon, units)
        lexicon, _, made = choose_vocabulary(source, corpus, settings, cache)
        model = made or settings.make(
            lexicon, lambda: respell(corpus.split("train"), lexicon), cache
        )
        recognizer = replace(recognizer, rescorer=None)
    return replace(recognizer, lexicon=lexicon, language_model=model)
