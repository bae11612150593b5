"""Stage `words`: one HMM for each word, as in Tran and Wagner's isolated-word experiments."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.data.estimation import one_word
from fuzzyasr.data.lexicon import Lexicon
from fuzzyasr.errors import listing, require
from fuzzyasr.evaluation.scores import Results
from fuzzyasr.hmm import HMM, ergodic, fit_together, left_to_right
from fuzzyasr.models.hmm_scorers import WordScorer
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.space import Pruning, Weights
from fuzzyasr.system import System
from fuzzyasr.training.choices import system_name
from fuzzyasr.training.decoding import score
from fuzzyasr.training.fitting import Job
from fuzzyasr.training.hmm_start import Start, cepstra_of, grow
from fuzzyasr.training.outputs import Assessment
from fuzzyasr.training.settings import HMMSettings

log = logging.getLogger(__name__)

_OUTLIER_DEVIATIONS = 5.0  # the spread of a corrupted frame, against that of clean ones


def as_isolated_words(corpus: Corpus) -> Corpus:
    """Each word is its own unit, and dev joins train: settings are chosen by cross-validation."""
    train = respell(corpus.split("train") + corpus.split("dev"), corpus.lexicon)
    others = [utterance.id for utterance in train if len(utterance.words) != 1]
    require(not others, f"the words stage needs one word an utterance, unlike {listing(others, 3)}")
    lexicon: Lexicon = {
        word: [(word,)] for word in sorted({utterance.words[0] for utterance in train})
    }
    return replace(corpus, splits=corpus.splits | {"train": train}, lexicon=lexicon)


def run_words(job: Job, folder: Path, data_config: dict[str, Any]) -> dict[str, Any]:
    """Train and save the recognisers, and publish their pooled result."""
    settings, train, test = job.recipe.words, job.data.splits["train"], job.data.splits["test"]
    spectra = [train.spectra(index) for index in job.data.usable["train"]]
    cepstra = dict(zip(job.data.usable["train"], cepstra_of(spectra, job.recipe.hmm), strict=True))
    owners = sorted({str(u.speaker) for u in train.utterances}) if settings.per_speaker else [None]
    if settings.per_speaker:
        strangers = sorted({str(u.speaker) for u in test.utterances} - set(owners))
        require(not strangers, f"words.per_speaker: no training speech of {listing(strangers)}")

    results = []
    for owner in tqdm(owners, "words", disable=None):
        own = {i: c for i, c in cepstra.items() if owner in (None, train.utterances[i].speaker)}
        for held_out in _folds(job, list(own)):
            recognizer = _train(job, {i: c for i, c in own.items() if i not in held_out}, None)
            results.append(score(recognizer, train, only=sorted(held_out)))
        if settings.folds is None:
            recognizer = _train(job, own, "words" if owner is None else f"words_{owner}")
            home = folder if owner is None else folder / "speakers" / quote(owner, safe="")
            data = data_config | ({} if owner is None else {"speaker": owner})
            replace(recognizer, data=data).save(home / "model.ckpt")
            job.tracker.checkpoint(home / "model.ckpt", owner)
            theirs = [i for i, u in enumerate(test.utterances) if owner in (None, u.speaker)]
            results.append(score(recognizer, test, only=theirs))
    split = "test" if settings.folds is None else "cross-validation"
    pooled = {recognizer.chosen: Results.pooled(results)}
    return Assessment(job.data.corpus, split, recognizer.systems, pooled).write(folder, job.tracker)


def _folds(job: Job, indices: Sequence[int]) -> list[set[int]]:
    """By take where each speaker has models of their own, and else by speaker."""
    settings, utterances = job.recipe.words, job.data.splits["train"].utterances
    if settings.folds is None:
        return []
    speakers = sorted({str(utterances[index].speaker) for index in indices})
    folds, takes = defaultdict(set), Counter[tuple[str, ...]]()
    for index in indices:
        said = utterances[index]
        place = takes[said.words] if settings.per_speaker else speakers.index(str(said.speaker))
        takes[said.words] += 1
        folds[place % settings.folds].add(index)
    require(len(folds) > 1, "words.folds: cross-validation needs more takes or more speakers")
    return list(folds.values())


def _train(job: Job, cepstra: dict[int, Tensor], curve: str | None) -> Recognizer:
    recipe, settings = job.recipe, job.recipe.hmm
    lengths = [len(each) for each in cepstra.values()]
    frames = _corrupt(torch.cat(list(cepstra.values())), recipe.words.corruption, recipe.seed)
    frames = frames.to(job.device)
    start = Start(frames, settings, recipe.seed)
    tokens = defaultdict(list)
    for index, seen in zip(cepstra, start.observer.observe(frames).split(lengths), strict=True):
        tokens[job.data.splits["train"].utterances[index].words[0]].append(seen)

    first, transitions, final = _topology(settings)
    models = {
        word: HMM(first, transitions, start.by_equal_parts(tokens[word]), final, recipe.backend)
        for word in sorted(tokens)
    }
    together = [model.to(job.device) for model in models.values()]
    for step in range(settings.passes):
        for model in together:
            grow(model.emissions, settings.components_at(step))
        sequences, rule = [tokens[word] for word in models], settings.membership()
        fit_together(together, sequences, rule, 1, settings.floor, start.variance_floor)
        if curve:
            mean = sum(model.history[0] for model in together) / len(frames)
            job.tracker.curve(curve, step + 1, {"log_likelihood": mean})

    scorer = WordScorer.of(start.observer, models).to(job.device)
    g1, g2 = (choice.make().to(job.device) for choice in (recipe.g1, recipe.g2))
    name = system_name(recipe.g1, recipe.g2)
    return Recognizer(
        recipe.features,
        {word: [(word,)] for word in models},
        one_word(list(models)),
        {name: System(scorer, g1, g2, Weights(1.0, 0.0, 0.0))},
        name,
        Pruning(beam=math.inf, max_active=2 * len(models) + 2),  # a tree for each history
        backend=recipe.backend,
    )


def _topology(settings: HMMSettings) -> tuple[Tensor, Tensor, Tensor | None]:
    """A left-to-right word ends in its last state; the others may start and end anywhere."""
    if settings.transitions is not None:
        given = torch.tensor(settings.transitions, dtype=torch.float64)
        return ergodic(settings.states)[0], given, None
    if settings.topology == "ergodic":
        return *ergodic(settings.states), None
    first, transitions = left_to_right(settings.states, settings.topology == "skip")
    return first, transitions, first.flip(0)


def _corrupt(frames: Tensor, share: float, seed: int) -> Tensor:
    """Replace a share of the frames by outliers."""
    random = np.random.default_rng(seed)
    hit = torch.from_numpy(random.random(len(frames)) < share)
    noise = torch.from_numpy(random.standard_normal((int(hit.sum()), frames.shape[1]))).to(frames)
    return frames.index_put((hit,), frames.mean(0) + _OUTLIER_DEVIATIONS * frames.std(0) * noise)
