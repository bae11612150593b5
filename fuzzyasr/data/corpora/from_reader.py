"""Checks and completes the corpus that a user's reader gives."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fuzzyasr.data.corpora.forms.base import SPLITS
from fuzzyasr.data.corpus import Corpus, OwnCorpus, Utterance
from fuzzyasr.data.holding_out import hold_out
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import letter_lexicon, with_marks_joined
from fuzzyasr.utils.errors import blamed, listing, require


def from_reader(corpus: Any, reader: str) -> OwnCorpus:
    """Dev and test are held out of train if they are missing. An empty lexicon means letters."""
    with blamed(reader):
        require(
            isinstance(corpus, Corpus),
            f"a reader must return a fuzzyasr.data.Corpus, not {type(corpus).__name__}",
        )
        require(
            isinstance(corpus.splits, Mapping)
            and bool(corpus.splits)
            and {*corpus.splits} <= {*SPLITS},
            "the corpus's splits must map train, dev or test to lists of utterances",
        )
        splits = {name: _utterances(split, name) for name, split in corpus.splits.items()}
        lexicon, notes = _lexicon(corpus.lexicon or {}), dict[str, str]()
    if (lacking := [name for name in SPLITS if name not in splits]) and "train" in splits:
        held_out, notes = hold_out(splits["train"], lacking)
        splits |= held_out
    return OwnCorpus(
        str(corpus.name),
        {name: splits[name] for name in SPLITS if name in splits},
        lexicon or letter_lexicon(word for u in splits.get("train", []) for word in u.words),
        corpus.synthetic,
        problems={name: [] for name in (*SPLITS, "lexicon")},
        notes=notes,
    )


def _utterances(split: Any, name: str) -> list[Utterance]:
    utterances = list(split)
    for utterance in utterances:
        require(
            isinstance(utterance, Utterance),
            f"{name} must hold fuzzyasr.data.Utterance, not {type(utterance).__name__}",
        )
        require(
            not isinstance(utterance.words, str),
            f'{name}, "{utterance.id}": words must be a list of words, not one string',
        )
    twice = [key for key, count in Counter(str(u.id) for u in utterances).items() if count > 1]
    require(not twice, f"{name}: these ids come twice: {listing(twice, 5)}")
    return [
        replace(
            u,
            id=str(u.id),
            path=Path(u.path),
            words=with_marks_joined(u.words),
            speaker=None if u.speaker is None else str(u.speaker),
            origin=u.origin or f"{name}, utterance {u.id}",
        )
        for u in utterances
    ]


def _lexicon(lexicon: Mapping[str, Any]) -> Lexicon:
    odd = [
        word
        for word, ways in lexicon.items()
        if not ways or any(isinstance(w, str) or not w for w in ways)
    ]
    require(
        not odd,
        f"the lexicon must give {listing(odd, 3)} a list of pronunciations, each a list of phones",
    )
    return {str(word): [tuple(map(str, way)) for way in ways] for word, ways in lexicon.items()}
