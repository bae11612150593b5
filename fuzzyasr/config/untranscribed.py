"""`data.untranscribed`: the speech, and the stage that it brings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from fuzzyasr.config.building import convert
from fuzzyasr.config.composed import Config
from fuzzyasr.config.data_paths import UNTRANSCRIBED
from fuzzyasr.config.manifests import as_list
from fuzzyasr.data.corpora.untranscribed import read_untranscribed
from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.features.pauses import in_short_parts


def untranscribed_places(config: Config) -> list[Path]:
    """If there are any, the self_training stage joins `stages`, after ctc."""
    data, stages = config["data"], config["stages"]
    if not isinstance(data, dict):
        return []
    if data.get(UNTRANSCRIBED) is None:
        data.pop(UNTRANSCRIBED, None)  # as in the configs that earlier releases recorded
        return []
    if isinstance(stages, list) and "ctc" in stages and "self_training" not in stages:
        stages.insert(stages.index("ctc") + 1, "self_training")
    return convert(list[Path], as_list(data[UNTRANSCRIBED]), f"data.{UNTRANSCRIBED}")


def untranscribed_speech(
    places: Sequence[Path], config: Config, read_corpus: Callable[[], Corpus]
) -> list[Utterance]:
    if not places:
        return []
    root = convert(Path | None, config["data"].get("root"), "data.root")
    transcribed = (utterance for split in read_corpus().splits.values() for utterance in split)
    return [
        replace(utterance, part=part)
        for utterance in read_untranscribed(places, root, transcribed)
        for part in in_short_parts(utterance.path, utterance.part)
    ]
