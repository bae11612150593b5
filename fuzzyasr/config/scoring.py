"""From the configs of the commands that score a checkpoint to typed runs."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal

from fuzzyasr.alignment.text_fit import ToleranceSettings
from fuzzyasr.config.building import build, cache_folder, convert, require_group
from fuzzyasr.config.composed import Config
from fuzzyasr.config.corpora import build_corpus, data_to_save
from fuzzyasr.config.from_checkpoint.dev_set import is_own_corpus, on_dev_set
from fuzzyasr.config.from_checkpoint.merging import given_in
from fuzzyasr.config.from_checkpoint.restoring import restore
from fuzzyasr.config.manifests import are_manifests, manifest_sets
from fuzzyasr.config.parts import build_choice
from fuzzyasr.config.running import build_output
from fuzzyasr.data.corpora.forms.base import SPLITS
from fuzzyasr.data.corpora.forms.paths import exists
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.corpus_check import checked_split
from fuzzyasr.features.noise import Noise, Room
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.evaluate import EvaluationRun
from fuzzyasr.runs.listing import AuditRun, GradingRun
from fuzzyasr.runs.output import Output
from fuzzyasr.runs.tune import TableRun, TuningRun
from fuzzyasr.utils.errors import listing, require

Table = Literal["stacks", "segmentation", "anti_phoneme", "look_ahead", "passes"]


def evaluation_run(config: Config) -> EvaluationRun:
    keys = "split speaker_means snr_db noise babble room probes rejection trainer"
    recognizer, corpus = restore(config, keys.split())
    recognizer.system.warn_of_lapses(["dev_wer", "confidence"])
    by_speaker, probes, rejection = (
        convert(bool, config[key], key) for key in ("speaker_means", "probes", "rejection")
    )
    cohort = None
    if rejection and recognizer.required_knowledge:
        cohort = config.get("knowledge", {}).get("cohort", 50)
    cache, file = cache_folder(config), convert(Path | None, config["noise"], "noise")
    noises = [
        None if snr is None else Noise(snr, file)
        for snr in _several(config, "snr_db", float | None)
    ]
    require(file is None or any(noises), "noise=FILE needs snr_db")
    babble = convert(bool, config.get("babble", False), "babble")
    require(not babble or any(noises), "babble=true needs snr_db")
    require(not (babble and file), "give either babble=true or noise=FILE, not both")
    response = convert(Path | None, config.get("room"), "room")
    room = Room(response) if response else None
    entries = _several(config, "split", str)
    manifests = manifest_sets(entries, config["data"])
    splits = [manifests.get(entry) or _named_split(entry, corpus, cache) for entry in entries]
    output = build_output(config, "eval", _used(config, recognizer))
    tuned_on = corpus if is_own_corpus(config, recognizer, corpus) else None
    return EvaluationRun(
        recognizer,
        splits,
        noises,
        cache,
        by_speaker,
        probes,
        cohort,
        output,
        babble,
        room,
        tuned_on,
    )


def _named_split(entry: str, corpus: Corpus, cache: Path) -> tuple[Corpus, str]:
    """`entry` is SPLIT or CORPUS/SPLIT."""
    other, _, name = entry.rpartition("/")
    require(
        name in SPLITS or not exists(Path(entry)),
        f"split={entry}: a file must be a .csv, .tsv or .jsonl manifest; give anything else as "
        "data.test, with its format, as in data=kaldi",
    )
    return corpus if other in ("", corpus.name) else build_corpus({"name": other}, cache), name


def tuning_run(config: Config) -> TuningRun:
    choices = {slot: build_choice(config[slot], slot, config.trust) for slot in ("g1", "g2")}
    for choice in choices.values():
        choice.require_start_in_range()
    trials, seed = trials_and_seed(config)
    recognizer, corpus = restore(config, ("trials", "seed", "split"), operators=False)
    recognizer = replace(on_dev_set(config, recognizer, corpus), data=data_to_save(config["data"]))
    dev, scored = dev_and_scored(config, recognizer, corpus)
    output = build_output(config, "tune", _used(config, recognizer))
    return TuningRun(recognizer, corpus, dev, scored, trials, seed, output, choices)


def table_run(config: Config) -> TableRun:
    name, (trials, seed) = convert(Table, config["table"], "table"), trials_and_seed(config)
    tolerance, budget = (convert(float, config[key], key) for key in ("tolerance", "budget"))
    require(0 <= tolerance < math.inf, f"tolerance must be 0 or more, not {tolerance}")
    require(budget > 0, f"budget must be above 0, not {budget}")
    config["search"]["kind"] = "beam" if name in ("look_ahead", "passes") else "multi_stack"
    keys = ("table", "split", "tolerance", "budget", "trials", "seed")
    recognizer, corpus = restore(config, keys)
    recognizer.system.warn_of_lapses(["dev_wer"])
    dev, scored = dev_and_scored(config, recognizer, corpus)
    output = build_output(config, "table", _used(config, recognizer))
    return TableRun(recognizer, corpus, dev, scored, trials, seed, output, name, tolerance, budget)


def audit_run(config: Config) -> AuditRun:
    require_group(config["cleanup"], "cleanup")
    settings = build(ToleranceSettings, given_in(config["cleanup"]), "cleanup")
    return AuditRun(*_for_listing(config, "audit", "cleanup"), settings)


def grading_run(config: Config) -> GradingRun:
    return GradingRun(*_for_listing(config, "grade"))


def _for_listing(
    config: Config, job: str, *keys: str
) -> tuple[Recognizer, Corpus, Recordings, Output]:
    idle = config.typed_in(["search", "segmentation", "passes", "rnnlm_weight"])
    require(not idle, f"{listing(idle)} would change nothing: {job} aligns, and does not search")
    recognizer, corpus = restore(config, ("split", *keys))
    recognizer.system.warn_of_lapses(["grader"] if job == "grade" else [])
    split = _recordings(config, recognizer, corpus, convert(str, config["split"], "split"))
    return recognizer, corpus, split, build_output(config, job, _used(config, recognizer))


def _recordings(
    config: Mapping[str, Any], recognizer: Recognizer, corpus: Corpus, name: str
) -> Recordings:
    require(not are_manifests(name), f"only eval takes a file as split; give data.test={name}")
    cache = FeatureCache(cache_folder(config), recognizer.front_end, device=recognizer.device)
    spells = bool(recognizer.spelling)
    return Recordings(name, checked_split(corpus, name, recognizer.lexicon, cache, spells), cache)


def _used(config: Config, recognizer: Recognizer) -> dict[str, Any]:
    """The values that the config left to the checkpoint."""
    system, stacks = recognizer.system, recognizer.system.stacks
    used = {"weights": config["weights"] | asdict(system.weights)}
    used["search"] = config["search"] | asdict(stacks.limits if stacks else recognizer.pruning)
    if stacks:
        used |= {"segmentation": asdict(stacks.segmentation), "anti_phoneme": stacks.anti_phoneme}
    return used | ({} if recognizer.chosen == "configured" else {"system": recognizer.chosen})


def _several(config: Config, key: str, hint: Any) -> list[Any]:
    values = config[key] if isinstance(config[key], list) else [config[key]]
    require(bool(values), f"{key} must not be an empty list")
    return list(dict.fromkeys(convert(hint, value, key) for value in values))


def trials_and_seed(config: Mapping[str, Any]) -> tuple[int, int]:
    trials, seed = (convert(int, config[key], key) for key in ("trials", "seed"))
    require(trials > 0, f"trials must be above 0, not {trials}")
    require(0 <= seed < 2**32, f"seed must be from 0 to 2^32 - 1, not {seed}")
    return trials, seed


def dev_and_scored(
    config: Mapping[str, Any], recognizer: Recognizer, corpus: Corpus
) -> list[Recordings]:
    """The split to choose settings on, and the one to score afterwards."""
    require(
        not recognizer.system.model.learnt_from_dev,
        "whole-word models are trained on dev too, so nothing can be tuned on it; "
        "sweep fuzzyasr train with words.folds=5",
    )
    names = "dev", convert(str, config["split"], "split")
    return [_recordings(config, recognizer, corpus, name) for name in names]
