"""What `model.init=checkpoint` takes over: the encoder, and the outputs of the phones it knows."""

import torch
from torch import nn

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.units import Units
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.models.phoneme import PhonemeClassifier
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.specs import spec_of


def pretrained(start: Recognizer | None) -> PhonemeClassifier:
    """The network of the checkpoint's default system."""
    if start and isinstance(start.system.model, ChainModel):
        raise InputError("a chain model is fine-tuned by the chain stage alone; leave out realign")
    if start is None or not isinstance(start.system.model, PhonemeClassifier):
        raise InputError("model.init=checkpoint needs a checkpoint with a network; this has none")
    return start.system.model


def pretrained_encoder(start: Recognizer) -> nn.Module:
    model = start.system.model
    return (model if isinstance(model, ChainModel) else pretrained(start)).encoder


def pretrained_chain(start: Recognizer | None) -> ChainModel:
    if start is None or not isinstance(start.system.model, ChainModel):
        raise InputError(
            "model.init=checkpoint with the chain stage needs a chain model's checkpoint"
        )
    return start.system.model


def has_phones_of(units: Units, lexicon: Lexicon) -> bool:
    return set(Units.of(lexicon).phones) <= set(units.phones)


def units_to_keep(job: Job) -> Units | None:
    """The checkpoint's, triphones and all, if it is being fine-tuned and has every phone."""
    if job.recipe.model.init != "checkpoint":
        return None
    units = pretrained(job.start).units
    return units if has_phones_of(units, job.data.corpus.lexicon) else None


def inherit_encoder(encoder: nn.Module, source: nn.Module) -> None:
    ours, theirs = encoder.state_dict(), source.state_dict()
    shapes = [
        {key: getattr(v, "shape", None) for key, v in state.items()} for state in (ours, theirs)
    ]
    differing = sorted({key for key, _ in shapes[0].items() ^ shapes[1].items()})
    require(
        not differing,
        f"model.init=checkpoint: the config's encoder has another shape than the checkpoint's, "
        f"{spec_of(source).record()}, in {listing(differing, 2)}; leave its sizes unset",
    )
    encoder.load_state_dict(theirs)


@torch.no_grad()
def inherit(model: PhonemeClassifier, source: PhonemeClassifier) -> None:
    """Copy the encoder's weights, and the output weights of the units that both have."""
    inherit_encoder(model.encoder, source.encoder)
    old_units = {name: unit for unit, name in enumerate(_names(source.units))}
    for unit, name in enumerate(_names(model.units)):
        if name in old_units:
            rows, old_rows = model.units.outputs[unit], source.units.outputs[old_units[name]]
            is_phone = unit <= len(model.units.phones)  # only those have rows in `shared`
            for layer in ("correction", "shared")[: 1 + is_phone]:
                new, old = getattr(model, layer), getattr(source, layer)
                new.weight[rows], new.bias[rows] = (
                    old.weight[old_rows].cpu(),
                    old.bias[old_rows].cpu(),
                )


def _names(units: Units) -> list[object]:
    """One for each unit, in their order. Silence has None."""
    in_words = [(phones, place) for phones in units.whole_words for place in range(len(phones))]
    return [None, *units.phones, *units.triphones, *in_words]
