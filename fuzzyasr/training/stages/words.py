"""Stage `words`: one HMM for each word, as in Tran and Wagner's isolated-word experiments."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.data.corpus import Corpus, respell
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.evaluation.assessment import Assessment
from fuzzyasr.evaluation.decoding import score
from fuzzyasr.hmm import HMM, ergodic, fit_together, left_to_right
from fuzzyasr.lm.estimation import one_word
from fuzzyasr.metrics.scores import Results
from fuzzyasr.models.hmm_scorers import WordScorer
from fuzzyasr.recognition.system import System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.training.hmm_start import Start, cepstra_of, grow
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.hmm import HMMSettings, WordSettings
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import TRAINS_MODEL, Stage
from fuzzyasr.training.stages.hmm import require_cepstra
from fuzzyasr.tuning.operator_choice import system_name
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)

_OUTLIER_DEVIATIONS = 5.0  # the spread of a corrupted frame, against that of clean ones


class WordsStage(Stage):
    reads_dev = True
    needs, provides, standalone, why_no_ctc = (), ("model",), True, TRAINS_MODEL
    unread_keys = (
        *(
            "lm",
            "lexicon",
            "g2p",
            "weights",
            "search",
            "passes",
            "model",
            "augment",
            "boundary",
            "segment",
        ),
        *("anti_phoneme", "generator", "tune", "knowledge", "split", "encoder", "loss"),
        *("optimizer", "scheduler", "callbacks"),
    )

    def check(self, recipe: Recipe) -> None:
        require(not recipe.continues, "with ckpt, give stages=[...] that come after hmm")
        require(recipe.features.log_spectra, "the words stage needs features that are log spectra")
        require_cepstra(recipe)

    def check_absent(self, recipe: Recipe) -> None:
        unset = WordSettings(False, None, 0.0)
        require(recipe.words == unset, "the options under words need stages=[words]")

    def prepare(self, corpus: Corpus) -> Corpus:
        return as_isolated_words(corpus)

    def run_alone(self, job: Job) -> tuple[dict[str, Any], float]:
        metrics = run_words(job, job.work.parent, dict(job.data_config))
        return metrics, metrics["wer"] if job.recipe.words.folds else math.nan


class _Done(NamedTuple):
    systems: dict[str, System]
    results: Results
    curve: list[float]  # the mean log-likelihood of a frame, before each pass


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
    """Train and save the recognisers, each in one process, and publish their pooled result."""
    settings, train, test = job.recipe.words, job.data.splits["train"], job.data.splits["test"]
    spectra = [train.features(index) for index in job.data.usable["train"]]
    cepstra = dict(zip(job.data.usable["train"], cepstra_of(spectra, job.recipe.hmm), strict=True))
    owners = sorted({str(u.speaker) for u in train.utterances}) if settings.per_speaker else [None]
    if settings.per_speaker:
        strangers = sorted({str(u.speaker) for u in test.utterances} - set(owners))
        require(not strangers, f"words.per_speaker: no training speech of {listing(strangers)}")

    tasks: list[tuple[str | None, set[int], set[int] | None]] = []
    for owner in owners:
        indices = [index for index in cepstra if owner in (None, train.utterances[index].speaker)]
        tasks += [(owner, {*indices} - fold, fold) for fold in _folds(job, indices)] or [
            (owner, {*indices}, None)
        ]

    def run(owner: str | None, seen: set[int], held_out: set[int] | None) -> _Done:
        recognizer, curve = _train(job, {i: c for i, c in cepstra.items() if i in seen})
        if held_out:
            return _Done(recognizer.systems, score(recognizer, train, only=sorted(held_out)), curve)
        data = data_config | ({} if owner is None else {"speaker": owner})
        replace(recognizer, data=data).save(_checkpoint(folder, owner))
        theirs = [i for i, u in enumerate(test.utterances) if owner in (None, u.speaker)]
        return _Done(recognizer.systems, score(recognizer, test, only=theirs), curve)

    mine = processes.share(range(len(tasks)))
    with processes.alone():
        done = {place: run(*tasks[place]) for place in tqdm(mine, "words", disable=None)}
    done = processes.merged(done)
    for place, owner in enumerate(owners if settings.folds is None else []):
        job.tracker.checkpoint(_checkpoint(folder, owner), owner)
        for step, mean in enumerate(done[place].curve, 1):
            name = "words" if owner is None else f"words_{owner}"
            job.tracker.curve(name, step, {"log_likelihood": mean})
    split, systems = "test" if settings.folds is None else "cross-validation", done[0].systems
    pooled = dict.fromkeys(systems, Results.pooled([task.results for task in done.values()]))
    return Assessment(job.data.corpus, split, test.cache, systems, pooled).write(
        folder, job.tracker
    )


def _checkpoint(folder: Path, owner: str | None) -> Path:
    home = folder if owner is None else folder / "speakers" / quote(owner, safe="")
    return home / "model.ckpt"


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


def _train(job: Job, cepstra: dict[int, Tensor]) -> tuple[Recognizer, list[float]]:
    recipe, settings = job.recipe, job.recipe.hmm
    lengths = list(map(len, cepstra.values()))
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
    curve = []
    for step in range(settings.passes):
        for model in together:
            grow(model.emissions, settings.components_at(step))
        sequences, rule = [tokens[word] for word in models], settings.membership(step)
        fit_together(together, sequences, rule, 1, settings.floor, start.variance_floor)
        curve.append(sum(model.history[0] for model in together) / len(frames))

    scorer = WordScorer.of(start.observer, models).to(job.device)
    g1, g2 = (choice.make().to(job.device) for choice in (recipe.g1, recipe.g2))
    name = system_name(recipe.g1, recipe.g2)
    recognizer = Recognizer(
        recipe.features,
        {word: [(word,)] for word in models},
        one_word(list(models)),
        {name: System(scorer, g1, g2, Weights(1.0, 0.0, 0.0))},
        name,
        Pruning(beam=math.inf, max_active=2 * len(models) + 2),  # a tree for each history
        backend=recipe.backend,
    )
    return recognizer, curve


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
