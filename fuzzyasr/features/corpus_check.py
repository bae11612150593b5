"""The check of a user's corpus, which finds all its problems before any work is done."""

import hashlib
import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from tqdm.auto import tqdm

from fuzzyasr.data.corpora.forms.base import SPLITS
from fuzzyasr.data.corpora.forms.paths import exists
from fuzzyasr.data.corpus import Corpus, OwnCorpus, Utterance, respell
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import has_letter_units
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.utils.errors import InputError, Problems, listing, require

log = logging.getLogger(__name__)

Splits = Mapping[str, Sequence[Utterance]]
Sounds = dict[Utterance, bytes]  # a digest of each one's features; empty if it is silent


def checked(
    corpus: Corpus, cache: FeatureCache, skip_unknown_words: bool = False, spells: bool = False
) -> Corpus:
    """For training. It fills the feature cache, so the audio is read only once."""
    if not isinstance(corpus, OwnCorpus):
        return corpus
    if "train" not in corpus.splits:
        raise InputError(f"data={corpus.name} has nothing to train on; give data.train")
    for note in corpus.notes.values():
        log.info("%s", note)
    faults, fatal = Problems(), Problems(corpus.problems["lexicon"])
    names = [name for name in SPLITS if name in corpus.splits]
    sounds = {name: _sounds(corpus, name, cache, faults) for name in names}
    said = {name: respell(corpus.splits[name], corpus.lexicon) for name in names}
    if not skip_unknown_words and not (fatal and has_letter_units(corpus.lexicon)):
        fatal += _unknown_words(said["train"], corpus.lexicon)
    if corpus.skip_faulty or not faults:
        fatal += [f"{name}: has no usable utterances" for name in names if not sounds[name]]
    _warn_of_sharing(corpus.splits, sounds)
    if said["train"] and not corpus.problems["lexicon"]:
        _warn_of_text(said["train"], corpus.lexicon)
        for name in names[1:]:
            _warn_of_unknown_words(name, said[name], corpus.lexicon, spells)
    corpus.settle(faults, fatal)
    return replace(corpus, splits={name: list(sounds[name]) for name in sounds}, problems={})


def checked_split(
    corpus: Corpus, name: str, lexicon: Lexicon, cache: FeatureCache, spells: bool = False
) -> list[Utterance]:
    """For scoring: one split, in the spelling of the recogniser's lexicon."""
    if not isinstance(corpus, OwnCorpus) or name not in corpus.splits:
        return respell(corpus.split(name), lexicon)
    if name in corpus.notes:
        log.info("%s; data.%s names another", corpus.notes[name], name)
    faults = Problems()
    said = respell(list(_sounds(corpus, name, cache, faults)), lexicon)
    corpus.settle(faults, ())
    require(bool(said), f"{name}: has no usable utterances")
    _warn_of_unknown_words(name, said, lexicon, spells)
    return said


def _sounds(corpus: OwnCorpus, name: str, cache: FeatureCache, faults: Problems) -> Sounds:
    """Of the utterances that can be read."""
    utterances, sounds, cache = corpus.splits[name], {}, cache.outlined
    faults += corpus.problems.get(name, [])
    _warn_of_rival_texts(name, utterances)
    if len(utterances) > 10 and not any(exists(u.path) for u in utterances):
        faults.append(
            f"{utterances[0].origin}: {utterances[0].path}: no such file, and no other audio of "
            f"{name} is there; set data.root to the folder that the paths start from"
        )
        return {}
    for u in tqdm(utterances, desc=f"check {name}", leave=False, disable=None):
        with faults.caught(u.origin):
            features = cache.load(u.path, u.part)[0].numpy()
            sounds[u] = hashlib.sha256(features.tobytes()).digest() if len(features) else b""
    return sounds


def _unknown_words(train: Sequence[Utterance], lexicon: Lexicon) -> list[str]:
    where: defaultdict[str, list[str]] = defaultdict(list)
    for utterance in train:
        for word in utterance.words:
            if word not in lexicon:
                where[word].append(utterance.origin)
    messages = [
        f'{places[0]}: "{word}" is not in the lexicon'
        + f" ({len(places)} uses)" * (len(places) > 1)
        for word, places in where.items()
    ]
    return messages[:-1] + [
        f"{last}; add such words, or set skip_unknown_words=true" for last in messages[-1:]
    ]


def _warn_of_unknown_words(
    name: str, split: Sequence[Utterance], lexicon: Lexicon, spells: bool
) -> None:
    words = [word for utterance in split for word in utterance.words]
    if unknown := Counter(word for word in words if word not in lexicon):
        log.log(
            logging.INFO if spells else logging.WARNING,
            "%s: %d of its %d words are not in the vocabulary, and will %s: %s",
            name,
            unknown.total(),
            len(words),
            "have to be spelt" if spells else "count as errors",
            listing(word for word, _ in unknown.most_common()),
        )


def _warn_of_text(train: Sequence[Utterance], lexicon: Lexicon) -> None:
    if empty := [utterance.id for utterance in train if not utterance.words]:
        log.warning("train: %d utterance(s) have no words: %s", len(empty), listing(empty, 3))
    if has_letter_units(lexicon):
        units = sorted({unit for ways in lexicon.values() for unit in ways[0]})
        log.info("the units are %d letters: %s", len(units), listing(units, 40))
        if numbers := [word for word in lexicon if any(map(str.isdigit, word))]:
            log.warning("digits are taken as letters; better write out %s", listing(numbers, 5))
    said = {word for utterance in train for word in utterance.words}
    heard = {unit for word in said for way in lexicon.get(word, []) for unit in way}
    if unheard := {unit for ways in lexicon.values() for way in ways for unit in way} - heard:
        log.warning("no training word has these units of the lexicon: %s", listing(sorted(unheard)))


def _warn_of_rival_texts(name: str, split: Sequence[Utterance]) -> None:
    first: dict[object, Utterance] = {}
    if rivals := [u.id for u in split if first.setdefault((u.path, u.part), u).words != u.words]:
        log.warning(
            "%s: %d utterance(s) have another's audio with other words; do they lack times? %s",
            *(name, len(rivals), listing(rivals, 3)),
        )


def _warn_of_sharing(splits: Splits, sounds: Mapping[str, Sounds]) -> None:
    for first, second in combinations(sounds, 2):
        speakers = {u.speaker for u in splits[first]} & {u.speaker for u in splits[second]}
        if shared := sorted(filter(None, speakers)):
            message = "%s and %s share %d speaker(s): %s"
            log.warning(message, first, second, len(shared), listing(shared, 5))
        if shared := _same_audio(sounds[first], sounds[second]):
            message = "%s and %s share the audio of %d utterance(s): %s"
            log.warning(message, first, second, len(shared), listing(shared, 3))


def _same_audio(first: Sounds, second: Sounds) -> list[str]:
    """Copies under any name, and segments of one recording that overlap."""

    def span(utterance: Utterance) -> tuple[float, float]:
        start, end = (utterance.part or (0.0, None))[:2]
        return start, float("inf") if end is None else end - 0.05  # neighbours' times are rounded

    def track(utterance: Utterance) -> object:
        return utterance.path.resolve(), utterance.part and utterance.part.channel

    spans: defaultdict[object, list[tuple[float, float]]] = defaultdict(list)
    for utterance in first:
        spans[track(utterance)].append(span(utterance))
    copies = set(first.values()) - {b""}
    return [
        u.id
        for u, sound in second.items()
        if sound in copies or any(a < span(u)[1] and span(u)[0] < b for a, b in spans[track(u)])
    ]
