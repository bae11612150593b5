"""`model.init=checkpoint`: the encoder and the lexicon that fine-tuning works with."""

import contextlib
import logging
from dataclasses import replace

from fuzzyasr.config.composed import Config
from fuzzyasr.config.corpora import data_to_save
from fuzzyasr.config.from_checkpoint.merging import starting_weights
from fuzzyasr.config.vocabulary import (
    given_lexicon,
)
from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import has_letter_units
from fuzzyasr.graph.vocabulary import lexicon_from, pronounced
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.models.phoneme import PhonemeClassifier
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.fine_tuning import has_phones_of, pretrained_encoder
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.specs import Spec, spec_of
from fuzzyasr.utils.trust import TARGET

log = logging.getLogger(__name__)

_NOT_THE_SOURCE = ("root", "dev", "test", "skip_faulty")


def warn_of_new_network(start: Recognizer, recipe: Recipe) -> None:
    """For a run that does not fine-tune. It advises that only where it would be accepted."""
    model, stages = start.system.model, recipe.stages
    if isinstance(model, ChainModel):
        can_fine_tune = "realign" not in stages
    else:
        can_fine_tune = isinstance(model, PhonemeClassifier) and "phoneme" in stages
    for stage in {"phoneme", "chain"} & {*stages}:
        log.warning(
            "the %s stage starts a new network from random weights, and uses the checkpoint's "
            "model only to align%s",
            stage,
            "; to go on training that, add model.init=checkpoint" if can_fine_tune else "",
        )


def is_new_corpus(config: Config, start: Recognizer, corpus: Corpus) -> bool:
    """Whether the training speech is another. A root that differs may be the same corpus, moved."""
    ours, theirs = (
        {key: value for key, value in data.items() if value and key not in _NOT_THE_SOURCE}
        for data in (data_to_save(config["data"]), start.data)
    )
    if ours != theirs or not config.given_in("data").get("root"):
        return ours != theirs
    train = respell(corpus.splits.get("train", []), start.lexicon)
    return any(word not in start.lexicon for utterance in train for word in utterance.words)


def recipe_to_tune(config: Config, start: Recognizer, lexicon: Lexicon, recipe: Recipe) -> Recipe:
    """With the checkpoint's encoder and weights, and with the HMMs if there are new phones."""
    needs_hmm = not has_phones_of(start.system.model.units, lexicon)
    return replace(
        recipe,
        encoder=_encoder(config, start),
        stages=list(dict.fromkeys(["hmm"] * needs_hmm + recipe.stages)),
        weights=starting_weights(start, config, recipe.weights),
    )


def _encoder(config: Config, start: Recognizer) -> Spec:
    """The checkpoint's, with the settings that the user gave, such as its dropout."""
    spec, given = spec_of(pretrained_encoder(start)), config.given_in("encoder")
    if config.chose("encoder") or given.pop(TARGET, None):
        target = config["encoder"][TARGET]
        require(
            config.trust.resolve(target) is spec.code,
            f"model.init=checkpoint: the checkpoint's encoder is {spec.target}, not {target}; "
            "leave encoder unset",
        )
    else:  # the config's file is not this encoder's, so only keys that both have carry over
        for key in [k for k in given if not (spec.takes(k) or config.typed_in([f"encoder.{k}"]))]:
            del given[key]
            if config.typed_in([f"model.{key}"]):
                log.warning(
                    "model.%s changes nothing, since %s has no such argument", key, spec.target
                )
    given.pop(TARGET, None)
    return replace(spec.changed(**given), trust=spec.trust.plus(config.trust))


def lexicon_to_tune(
    config: Config, start: Recognizer, new_corpus: Corpus | None, recipe: Recipe
) -> Lexicon:
    """That of `lexicon=`, or else of a new corpus. One that has none tries the checkpoint's."""
    units, lexicon = start.system.model.units, given_lexicon(config)
    lexicon = lexicon or (new_corpus.lexicon if new_corpus else start.lexicon)
    if not has_letter_units(lexicon):
        with contextlib.suppress(InputError):  # such as AH0 for AH, if that leaves no new phone
            lexicon = lexicon_from(lexicon, start.lexicon, units, None)
    elif not (
        config["lexicon"] or config["data"].get("lexicon") or has_letter_units(start.lexicon)
    ):
        lacking = sorted(lexicon.keys() - pronounced(lexicon, start.lexicon, units).keys())
        if not lacking or recipe.skip_unknown_words:
            lexicon = start.lexicon
        else:
            log.warning(
                "%d word(s) are not in the checkpoint's lexicon (%s), so letters become the units; "
                "to keep its phones, give lexicon=FILE or skip_unknown_words=true",
                *(len(lacking), listing(lacking, 5)),
            )
    if has_phones_of(units, lexicon):
        idle = config.typed_in(["model.triphone_min_count", "model.whole_words"])
        require(not idle, f"{listing(idle)} would change nothing: the checkpoint's units are kept")
    else:
        log.info("the units are new, so HMMs align the speech and the output layer is made anew")
    return lexicon
