"""The keys `lexicon`, `g2p` and `lm`, which together decide a run's words."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fuzzyasr.config.building import build, convert, require_group
from fuzzyasr.config.composed import Config
from fuzzyasr.data.corpora.mini_librispeech import MiniLibriSpeech
from fuzzyasr.data.io.lexicon import Lexicon, read_lexicon
from fuzzyasr.graph.units import Units
from fuzzyasr.lexicon import cmudict_lexicon
from fuzzyasr.training.settings.language_model import LanguageModelSettings, LibriSpeechTextSettings
from fuzzyasr.training.vocabulary import Pronunciations
from fuzzyasr.utils.errors import listing, require

TEXT_KEYS = ("text", "text_words", "max_words", "max_ngrams", "prune_threshold", "mix_weight")

_TEXT_ORDER = 3


def names_cmudict(config: Mapping[str, Any]) -> bool:
    """A file of that name wins."""
    return config["lexicon"] == "cmudict" and not Path("cmudict").is_file()


def names_librispeech(config: Mapping[str, Any]) -> bool:
    """A file of that name wins."""
    return config.get("lm", {}).get("text") == "librispeech" and not Path("librispeech").is_file()


def given_lexicon(config: Mapping[str, Any]) -> Lexicon | None:
    if names_cmudict(config):
        return cmudict_lexicon()
    path = convert(Path | None, config["lexicon"], "lexicon")
    return read_lexicon(path, given_probabilities(config)) if path else None


def given_probabilities(config: Mapping[str, Any]) -> bool | None:
    return convert(bool | None, config.get("lexicon_probabilities"), "lexicon_probabilities")


def pronunciations(config: Config, lexicon: Lexicon, units: Units | None = None) -> Pronunciations:
    """Unless `g2p` says otherwise, words are guessed where CMUdict or a text is used."""
    guess, is_dictionary = convert(bool | None, config.get("g2p"), "g2p"), names_cmudict(config)
    if guess is None:
        guess = is_dictionary or bool(config.get("lm", {}).get("text"))
    return Pronunciations(lexicon, guess, is_dictionary, units)


def with_text_order(config: Config) -> None:
    """`lm.text` alone does not leave the model of a whole text a bigram."""
    require_group(config.get("lm", {}), "lm")
    if config.get("lm", {}).get("text") and not (config.chose("lm") or config.gave("lm.order")):
        config["lm"]["order"] = _TEXT_ORDER


def build_language_model(config: Config) -> LanguageModelSettings:
    if names_librispeech(config):
        return replace(build(LibriSpeechTextSettings, config["lm"], "lm"), mirror=_mirror(config))
    require(not config.typed_in(["lm.text_words"]), "lm.text_words needs lm.text=librispeech")
    config["lm"].pop("text_words", None)  # so that runs from before this key keep their folders
    settings = build(LanguageModelSettings, config["lm"], "lm")
    idle = [] if settings.text else config.typed_in(f"lm.{key}" for key in TEXT_KEYS[1:])
    require(not idle, f"{listing(idle)} needs lm.text=FILE")
    return settings


def _mirror(config: Config) -> str | None:
    """Other corpora's `url` is that of their own archive."""
    is_openslr = config["data"].get("name") == MiniLibriSpeech.name
    return convert(str | None, config["data"].get("url"), "data.url") if is_openslr else None
