"""`encoder=pretrained`: the keys that the user left unset, and the front end that goes with it."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fuzzyasr.config.building import convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.earlier_runs import recorded_in
from fuzzyasr.config.parts import build_trainer
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.features.front_ends.families import family_of
from fuzzyasr.features.front_ends.hub import HubModel
from fuzzyasr.models.encoders.pretrained import Learning, PretrainedNetwork
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.pretrained_sizing import (
    encoder_for,
    expected_minutes,
    layers_for,
    learning_for,
    schedule_for,
)
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.sizing import Speech
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.trust import TARGET

log = logging.getLogger(__name__)

_ENCODER = "fuzzyasr.models.PretrainedNetwork"
_SCHEDULE = ("model.epochs", "model.learning_rate", "model.batch_frames", "waveform.copies")


def complete_pretrained(config: Config, read_corpus: Callable[[], Corpus]) -> float | None:
    """Returns the hours of training speech, or None if the encoder is another."""
    encoder = config.get("encoder")
    if not isinstance(encoder, dict) or encoder.get(TARGET) != _ENCODER or config["ckpt"]:
        return None
    idle = config.typed_in(["features"])
    require(not idle, f"encoder=pretrained brings its own features; leave out {listing(idle)}")
    speech = Speech.of(read_corpus().splits.get("train", []))
    hours, begun = speech.hours if speech else 0.0, _begun(config)
    on_gpu = build_trainer(config["trainer"]).device != "cpu"

    def fill(key: str, value: Any) -> None:
        if encoder.get(key) is None:
            encoder[key] = begun.get("encoder", {}).get(key, value)

    fill("name", encoder_for(on_gpu))
    if Path(name := convert(str, encoder["name"], "encoder.name")).is_dir():
        encoder["name"] = name = str(Path(name).resolve())
    fill("revision", None)
    hub = HubModel(name, convert(str | None, encoder["revision"], "encoder.revision")).pinned()
    encoder["revision"], family = hub.revision, family_of(hub)
    fill("learn", learning_for(family, on_gpu, hours))
    learn = convert(Learning, encoder["learn"], "encoder.learn")
    fill("layers", layers_for(family, learn, on_gpu))
    fill("pad", on_gpu and bool(family.longest_seconds))
    config["features"] = {key: encoder[key] for key in ("name", "revision", "pad")}
    config["features"]["states"] = convert(list[int], encoder["layers"], "encoder.layers")
    _fill_schedule(config, dict(zip(_SCHEDULE, schedule_for(learn, on_gpu, hours), strict=True)))
    return hours


def continue_pretrained(config: Config, start: Recognizer) -> None:
    """A checkpoint's pretrained layers go on learning at a rate that suits them."""
    encoder = getattr(start.system.model, "encoder", None)
    if isinstance(encoder, PretrainedNetwork):
        on_gpu = build_trainer(config["trainer"]).device != "cpu"
        _, rate, frames, _ = schedule_for(encoder.learn, on_gpu, 1.0)
        _fill_schedule(config, {"model.learning_rate": rate, "model.batch_frames": frames})


def _fill_schedule(config: Config, values: Mapping[str, Any]) -> None:
    begun = _begun(config)
    for key, value in values.items():
        group, name = key.split(".")
        if not config.gave(key):
            config[group][name] = begun.get(group, {}).get(name, value)
    if "model.learning_rate" in config.origins.referenced and not config.gave("optimizer.lr"):
        config["optimizer"]["lr"] = config["model"]["learning_rate"]


def _begun(config: Config) -> Mapping[str, Any]:
    """A run keeps what was chosen for it, on another device and after the hub's model has moved."""
    folder = config.origins.sweep_folder or convert(Path | None, config["run_dir"], "run_dir")
    recorded = recorded_in(folder) if folder else {}
    return recorded if (recorded.get("encoder") or {}).get(TARGET) == _ENCODER else {}


def announce_pretrained(
    config: Config, recipe: Recipe, corpus: Corpus, hours: float, scored: str | None
) -> None:
    keys = ["encoder.name", "encoder.learn", "encoder.layers", *_SCHEDULE]
    values = (config[key.split(".")[0]][key.split(".")[1]] for key in keys)
    chosen = " ".join(f"{k}={v}".replace(" ", "") for k, v in zip(keys, values, strict=True))
    log.info("for about %.0f minutes of training speech: %s", 60 * hours, chosen)
    size = recipe.features.bytes_a_frame * 3600 / recipe.features.frame_seconds
    log.info("the cache takes %.2f GB for each hour of speech, and of each copy", size / 1e9)
    if recipe.trainer.device == "cpu":
        counts = {name: len(split) for name, split in corpus.splits.items()}
        others = sum(counts.get(name, 0) for name in {"dev", scored or "dev"})
        each = hours / max(counts.get("train", 0), 1)
        minutes = expected_minutes(recipe, hours, each * others, each * len(recipe.untranscribed))
        log.info(
            "with an empty cache, this should take about %d min on this machine",
            max(1, round(minutes)),
        )
