"""A training run, from a corpus to a scored checkpoint."""

import json
import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import has_letter_units
from fuzzyasr.evaluation.assessment import assess
from fuzzyasr.evaluation.dev_set import dev_set_of
from fuzzyasr.evaluation.plots.training import training_figures
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.corpus_check import checked
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.graph.letters import OpenVocabulary, beside_language_model
from fuzzyasr.lexicon import write_lexicon
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.curves import CURVES, Curves
from fuzzyasr.runs.output import Outcome, Output, audio_facts
from fuzzyasr.runs.summary import summarise
from fuzzyasr.search.fits import FITTED
from fuzzyasr.training import pipeline
from fuzzyasr.training.datamodule import SpeechData
from fuzzyasr.training.job import Job
from fuzzyasr.training.rehearsal import rehearse
from fuzzyasr.training.settings.language_model import LanguageModelSettings
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.training.vocabulary import Pronunciations, choose_vocabulary, with_words
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import write_text


@dataclass(frozen=True)
class TrainingRun:
    recipe: Recipe
    stages: Sequence[Stage]
    corpus: Corpus
    data_config: Mapping[str, Any]
    cache: Path
    lm: LanguageModelSettings | None  # None: the checkpoint's
    start: Recognizer | None
    split: str | None  # the one to score
    output: Output
    pronunciations: Pronunciations

    def run(self) -> Outcome:
        self.recipe.waveform.check()
        words = choose_vocabulary(self.pronunciations, self.corpus, self.lm, self.cache)
        lexicon = self.stages[0].respelt(words.lexicon, self.corpus, self.recipe)
        spelling = self._spelling(lexicon)
        data = self._data(replace(self.corpus, lexicon=lexicon), spells=bool(spelling))
        # Errors in a user's parts come before the run's folder is made.
        text = partial(self.lm.text_file, self.cache) if self.lm and self.lm.text else None
        job = Job(
            self.recipe,
            data,
            Tracker(),
            Path(),
            data_config=self.data_config,
            text=text,
            spelling=spelling,
            dictionary=self.pronunciations.lexicon,
        )
        start = None if self.stages[0].standalone else self._start(job, words.model)
        if start is not None:
            rehearse(pipeline.started(job, start, self.data_config), self.stages)
        facts = {"corpus": data.digest()}
        if self.recipe.waveform.copies:
            facts["noises_and_rooms"] = self.recipe.waveform.digest()
        if self.recipe.untranscribed:
            facts["untranscribed"] = self._checked_untranscribed(data)
        facts |= audio_facts((data.corpus, split) for split in data.splits.values())

        with self.output.opened(data.corpus.name, facts) as (folder, tracker):
            job = replace(job, tracker=tracker, work=folder / "stages")
            if words.guessed:
                processes.from_first(lambda: write_lexicon(words.guessed, folder / "guessed.dic"))
            if start is None:
                (metrics, objective), code = self.stages[0].run_alone(job), list[str]()
            else:
                recognizer = self._trained(job, start)
                metrics, objective = self._score(recognizer, job)
                code = pipeline.code_of(recognizer)
            summarise(metrics, folder, tracker)
        return Outcome(folder, metrics, objective, code)

    def _checked_untranscribed(self, data: SpeechData) -> str:
        """A digest of the speech, all of which can be read, and has room in the cache."""
        speech, cache = self.recipe.untranscribed, data.splits["train"].cache
        cache.require_room(cache.lacking_frames(speech), "data.untranscribed")
        return Recordings("data.untranscribed", speech, cache.outlined).digest()

    def _spelling(self, lexicon: Lexicon) -> OpenVocabulary | None:
        settings, present = self.recipe.spelling, self.start.spelling if self.start else None
        if self.stages[0].standalone:
            require(
                not settings.applied(None, lexicon, [], False), "whole-word models cannot spell"
            )
            return None
        # Fine-tuning may bring other units, but a checkpoint that kept to its words still does.
        fine_tunes = self.recipe.model.init == "checkpoint"
        is_new = not self.start or (fine_tunes and not has_letter_units(self.start.lexicon))
        present = beside_language_model(present) if self.lm else present
        return settings.applied(present, lexicon, self.corpus.splits.get("dev", []), is_new)

    def _data(self, corpus: Corpus, spells: bool) -> SpeechData:
        recipe = self.recipe
        features = FeatureCache(self.cache, recipe.features, device=recipe.trainer.device)
        features.outlined.fill(
            [utterance for split in corpus.splits.values() for utterance in split]
        )
        corpus = checked(corpus, features, recipe.skip_unknown_words, spells)
        for stage in self.stages:
            corpus = stage.prepare(corpus)
        least_frames = self.stages[0].least_frames(recipe)
        if self.start:
            model = self.start.system.model
            least_frames = model.units.least_frames * model.stride
        read = {"dev", self.split} | {"train" for stage in self.stages if stage.reads_train}
        return SpeechData(
            corpus,
            features,
            least_frames,
            recipe.seed,
            recipe.skip_unknown_words,
            recipe.trainer.loader_workers,
            unread=corpus.splits.keys() - read,
            frames_for=partial(self.stages[0].frames_for, recipe=recipe),
        )

    def _start(self, job: Job, model: NGramModel | None) -> Recognizer | NGramModel | None:
        data, lexicon = job.data, job.data.corpus.lexicon
        if self.lm and not model:
            model = self.lm.make(lexicon, lambda: data.splits["train"].utterances, self.cache)
        if not self.start:
            return model
        start = replace(with_words(self.start, lexicon, model), spelling=job.spelling)
        if not any(stage.trains_network for stage in self.stages):  # that replaces every system
            kept = (name for name, fit in FITTED.items() if fit.stage not in self.recipe.stages)
            start.system.warn_of_lapses(kept)
        return start

    def _trained(self, job: Job, start: Recognizer | NGramModel) -> Recognizer:
        path, trust = job.work.parent / "model.ckpt", self.recipe.trust
        if not processes.from_first(path.exists):
            trained = pipeline.train(job, start, self.data_config, self.stages)
            # A checkpoint's own record stands, as long as its model does.
            notes = trained.held_out or dict(getattr(self.corpus, "notes", {}))
            trained = trained.with_dev_set(dev_set_of(self.corpus))
            processes.from_first(lambda: replace(trained, held_out=notes).save(path))
            trust = trust.plus(pipeline.code_of(trained))
        processes.gathered(None)  # a slower process may still be reading the stages
        processes.from_first(lambda: shutil.rmtree(job.work, ignore_errors=True))
        return Recognizer.load(path, job.device, self.recipe.backend, trust)

    def _score(self, recognizer: Recognizer, job: Job) -> tuple[dict[str, Any], float]:
        folder, plots = job.work.parent, dict[str, Any]()
        if self.split is None:
            return _unscored(recognizer, job), math.nan
        for stage in self.stages:
            plots.update(stage.plots(recognizer))
            recognizer = stage.for_scoring(recognizer, self.recipe)
        split = job.data.splits[self.split]
        assessment = assess(recognizer, recognizer.systems, job.data.corpus, split)
        assessment.plots |= training_figures(Curves(folder / CURVES).points) | plots
        metrics = assessment.write(folder, job.tracker)
        job.tracker.checkpoint(folder / "model.ckpt")
        dev_wer = metrics["wer"] if self.split == "dev" else recognizer.system.dev_wer
        return metrics, math.nan if dev_wer is None else dev_wer


def _unscored(recognizer: Recognizer, job: Job) -> dict[str, Any]:
    """The metrics of a run that has trained on all its speech."""
    corpus, folder = job.data.corpus, job.work.parent
    metrics: dict[str, Any] = {"data": corpus.name, "split": None, "sets": {}}
    metrics |= {"synthetic": corpus.synthetic}
    metrics |= {"utterances": len(job.data.usable["train"]), "hours": job.data.hours}
    metrics |= {"timing": recognizer.dev_metrics.get("timing")}
    processes.from_first(lambda: write_text(folder / "metrics.json", json.dumps(metrics, indent=2)))
    job.tracker.checkpoint(folder / "model.ckpt")
    return metrics
