"""Stage `knowledge`: sources, rules and rejection for a recogniser, which stays as it is."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure

from fuzzyasr.evaluation.decoding import score
from fuzzyasr.evaluation.knowledge_trials import Trials, aligned, trials, warn_of_unclassed
from fuzzyasr.evaluation.plots.knowledge import reliability_figure
from fuzzyasr.features.phonetic.lpc import Frames
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.knowledge.phones import PhoneClasses, Spelling, frame_phones
from fuzzyasr.knowledge.records import pack_source
from fuzzyasr.knowledge.rejection import Rejection
from fuzzyasr.knowledge.rules.references import References
from fuzzyasr.knowledge.rules.segment import Segment
from fuzzyasr.knowledge.rules.top_down import TopDownDecoder
from fuzzyasr.knowledge.sources.base import Example, masses_of
from fuzzyasr.knowledge.sources.plosives import PlosiveDetector
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.settings.knowledge import KnowledgeSettings
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import blamed, require

log = logging.getLogger(__name__)

_MOST_FRAMES = 300_000  # of training speech, which is held in memory; a larger corpus is sampled

_SHARES = np.arange(11) / 10


class KnowledgeStage(Stage):
    reads_dev = True
    provides = ("knowledge",)
    why_no_ctc = (
        "sources and rules judge the frames of a phone, and CTC gives most of those a blank"
    )

    def is_in(self, recognizer: Recognizer) -> bool:
        return recognizer.knowledge is not None

    def check(self, recipe: Recipe) -> None:
        recipe.knowledge.require_sources()
        for name, source in recipe.knowledge.all_sources().items():
            pack_source(name, source)

    def check_absent(self, recipe: Recipe) -> None:
        require(not recipe.knowledge.use, "knowledge.use needs the knowledge stage")

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        """It learns from a sample of bounded size, so the first process does it alone."""
        if processes.rank():
            return recognizer  # each process then reads what the first has saved
        splits, recipe = job.data.splits, job.recipe
        with processes.alone():
            knowledge, metrics = train_knowledge(
                recognizer, splits["train"], splits["dev"], recipe.knowledge, recipe.seed
            )
            dev_metrics = recognizer.dev_metrics | {"knowledge": metrics}
            trained = replace(recognizer, knowledge=knowledge, dev_metrics=dev_metrics)
            return _measured_again(trained, recognizer, splits["dev"])

    def for_scoring(self, recognizer: Recognizer, recipe: Recipe) -> Recognizer:
        return replace(recognizer, knowledge=recipe.knowledge.apply(recognizer.required_knowledge))

    def plots(self, recognizer: Recognizer) -> Mapping[str, Figure]:
        rules = recognizer.required_knowledge.top_down.reliabilities
        return {
            f"rule {name}": reliability_figure(name, rules[name]) for name in rules if rules[name]
        }


def _measured_again(trained: Recognizer, before: Recognizer, dev: Recordings) -> Recognizer:
    """Sources in use change the hypotheses, and no tuning follows that would measure them."""
    systems = {
        name: replace(system, dev_wer=score(trained.using(name), dev).counts.wer)
        for name, system in trained.systems.items()
        if system.dev_wer is None and before.systems[name].dev_wer is not None
    }
    return replace(trained, systems=trained.systems | systems)


class _Said(NamedTuple):
    place: int
    recording: Frames
    words: list[Spelling]
    rivals: list[Spelling]


def train_knowledge(
    recognizer: Recognizer,
    train: Recordings,
    dev: Recordings,
    settings: KnowledgeSettings,
    seed: int = 0,
) -> tuple[Knowledge, dict[str, Any]]:
    """Sources, references and reliabilities are fitted on train, and rejection on dev."""
    classes, sample_rate = PhoneClasses(settings.classes), recognizer.front_end.sample_rate
    recognizer = replace(recognizer, knowledge=None)
    warn_of_unclassed(recognizer, classes)
    speech = list(_sampled(recognizer, train, settings, np.random.default_rng(seed)))
    references = References.fit([(said.recording, said.words) for said in speech])
    top_down = TopDownDecoder(
        classes, settings.all_rules(), references, sample_rate, settings.weight()
    )
    top_down = top_down.trained((_right_and_wrong(top_down, s) for s in speech), settings.blocks)

    def examples() -> Iterator[Example]:
        for place, recording, words, _ in speech:
            yield Example(*train.waveform(place), frame_phones(words, len(recording)), classes)

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        sources = settings.all_sources(sample_rate)
        knowledge = Knowledge(top_down, sources, rescoring=settings.rescoring())
        for name, source in sources.items():
            with blamed(f'source "{name}"'):
                source.train().fit(examples())
            first = next(examples())  # a fault must not wait for the first use
            masses_of(name, source, first.waveform, first.rate, len(first.phones))

    # Each file on its own, as `transcribe` takes it, since that is where the thresholds serve.
    results = score(recognizer, dev, by_speaker=False)
    tried = trials(recognizer, top_down, dev, results, settings.cohort, by_speaker=False)
    rejection = _chosen(tried, settings.loss)

    metrics = {
        "rules_share": rejection.share,
        "thresholds": rejection.thresholds,
        "dev_cohorts": {
            name: curve.at(rejection.thresholds[name])
            for name, curve in tried.cohorts.trade_offs(rejection).items()
        },
        "trained_phones": {name: len(phones) for name, phones in top_down.reliabilities.items()},
    }
    if isinstance(plosives := sources.get("plosives"), PlosiveDetector):
        metrics["plosive_corners"] = plosives.relations
    return replace(knowledge, rejection=rejection), json.loads(json.dumps(metrics))


def _sampled(
    recognizer: Recognizer,
    train: Recordings,
    settings: KnowledgeSettings,
    random: np.random.Generator,
) -> Iterator[_Said]:
    every = -(-sum(train.frames) // _MOST_FRAMES)
    for place, _, words, cohorts in aligned(recognizer, train, settings.cohort, every=every):
        if words is not None:
            rivals: list[Spelling] = [
                cohort[1 + rank].phones
                for cohort in cohorts
                for rank in random.permutation(len(cohort) - 1)[: settings.rivals]
            ]
            recording = Frames.of(*train.waveform(place), recognizer.front_end.sample_rate)
            yield _Said(place, recording, words, rivals)


def _right_and_wrong(top_down: TopDownDecoder, said: _Said) -> tuple[list[Segment], list[Segment]]:
    """A rival's phone is wrong if other phones were said in most of its frames."""
    truth = frame_phones(said.words, len(said.recording))
    right, rival = (
        [
            segment
            for word in top_down.hypotheses(said.recording, said.words, spellings)
            for segment in word
        ]
        for spellings in (said.words, said.rivals)
    )
    return right, [s for s in rival if np.mean(truth[s.start_frame : s.end_frame] == s.phone) < 0.5]


def _chosen(tried: Trials, loss: float) -> Rejection:
    """The share with the most area under both curves, and the thresholds that lose `loss` percent.

    The right words are those recognised, or those said if the recogniser got none right.
    """

    def merit(share: float) -> tuple[float, float]:
        cases = (tried.cohorts, tried.recognised)
        areas = [case.trade_offs(Rejection(share))["combined"].area() or 0 for case in cases]
        return sum(areas), -abs(share - 0.5)

    share = max(_SHARES.tolist(), key=merit)
    words = tried.recognised if tried.recognised.right.any() else tried.cohorts
    scores = words.trade_offs(Rejection(share))
    return Rejection(share, {name: curve.threshold(loss) for name, curve in scores.items()})
