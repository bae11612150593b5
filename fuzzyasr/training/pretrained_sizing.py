"""Chooses a pretrained encoder and how much of it learns, and estimates the time."""

import math

from fuzzyasr.features.front_ends.families import Family, Whisper
from fuzzyasr.features.front_ends.frozen import FrozenLayers
from fuzzyasr.models.encoders.pretrained import Learning
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.sizing import operations_a_second

_RATES = {"mix": 3e-3, "top": 2e-4, "lora": 1e-3, "all": 1e-4}
_SHARE_OF_PEAK = 0.7  # of a large matrix product's speed, that a transformer reaches
_SECONDS_TO_START, _SECONDS_AN_HOUR = 40.0, 100.0  # the second is for reading and decoding
_SECONDS_A_VALUE = 2e-8  # of the cache, in each epoch


def encoder_for(on_gpu: bool) -> str:
    return "openai/whisper-large-v3" if on_gpu else "openai/whisper-base"


def learning_for(family: Family, on_gpu: bool, hours: float) -> Learning:
    """On a CPU, the model's own layers are worth their time if they come with a CTC head.

    With little speech, Whisper makes more errors if its lower layers learn too.
    """
    if not (on_gpu or family.has_head):
        return "mix"
    if isinstance(family, Whisper) and hours < 3:
        return "top"
    has_time_for_all = family.depth <= 24 if on_gpu else family.depth <= 12 and hours < 3
    return "all" if has_time_for_all else "top"


def layers_for(family: Family, learn: Learning, on_gpu: bool) -> list[int]:
    depth = family.depth
    if learn == "mix":
        return sorted({max(1, round(depth * sixths / 6)) for sixths in (3, 4, 5, 6)})
    if learn == "all" or (on_gpu and learn == "lora"):
        return [0]
    return [depth // 2 if on_gpu or learn == "lora" else depth * 2 // 3]


def schedule_for(learn: Learning, on_gpu: bool, hours: float) -> tuple[int, float, int, int]:
    """The epochs, the learning rate, the frames in a batch and the augmented copies.

    The training time grows with the root of the speech.
    """
    at_an_hour = 30 if on_gpu else 14 if learn == "mix" else 4
    epochs = min(max(round(at_an_hour / math.sqrt(max(hours, 1e-6))), 2), 4 * at_an_hour)
    has_time_for_copies = hours < 10 if on_gpu else learn == "mix" and hours < 1
    return epochs, _RATES[learn], 4000 if on_gpu else 800, 2 if has_time_for_copies else 0


def expected_minutes(
    recipe: Recipe, train_hours: float, scored_hours: float, untranscribed_hours: float
) -> float:
    """On this CPU, from the layers' arithmetic and a timed matrix product."""
    front_end, encoder = recipe.features, recipe.encoder
    assert isinstance(front_end, FrozenLayers) and encoder
    family, settings, frames = front_end.family, encoder.settings, 3600 / front_end.frame_seconds
    layer = 12 * family.width**2
    frozen = 3600 * family.front_operations + 2 * frames * layer * max(front_end.states)
    learning = layer * (family.depth - front_end.states[0])
    if settings["learn"] == "mix":
        learning = settings["channels"] * (
            family.width + 4 * settings["blocks"] * settings["channels"]
        )
    heard = train_hours * recipe.model.epochs_for(max(train_hours, 1e-6))
    if untranscribed_hours:
        heard += (train_hours + untranscribed_hours) * recipe.self_training.epochs
    hours = train_hours * (1 + recipe.waveform.copies) + untranscribed_hours + scored_hours
    operations = frozen * hours + 2 * frames * learning * (3 * heard + scored_hours)
    rest = _SECONDS_AN_HOUR * hours + _SECONDS_A_VALUE * front_end.size * frames * heard
    return (_SECONDS_TO_START + operations / (_SHARE_OF_PEAK * operations_a_second()) + rest) / 60
