"""A fine-tuned wav2vec2-style CTC model as a folder that transformers loads, with its decoder."""

import copy
import json
import logging
from pathlib import Path

import torch

from fuzzyasr.features.front_ends.families import Wav2Vec2Layers
from fuzzyasr.features.front_ends.frozen import FrozenLayers
from fuzzyasr.graph.units import Units
from fuzzyasr.models.encoders.pretrained import PretrainedNetwork
from fuzzyasr.models.stepped import CTCModel
from fuzzyasr.recognition.assembly import Assembly
from fuzzyasr.search import CTC, Decoder
from fuzzyasr.search.protocol import BeamSearch
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.files import build_folder, has_files

log = logging.getLogger(__name__)

DECODER = "decoder.pt"
_BLANK = "<pad>"
_CAN = "only a wav2vec2-style encoder with encoder.learn=top, lora or all can be exported"


def export(recognizer: Assembly, folder: Path) -> None:
    """The folder appears whole or not at all."""
    require(
        not (has_files(folder) or folder.is_file()),
        f"{folder}: exists already; choose another name",
    )
    front_end, model = recognizer.front_end, recognizer.system.model
    if not isinstance(model, CTCModel):
        raise InputError(f"its model was not trained by the ctc stage; {_CAN}")
    encoder = model.encoder
    if not (isinstance(front_end, FrozenLayers) and isinstance(encoder, PretrainedNetwork)):
        raise InputError(f"its encoder is not pretrained; {_CAN}")
    if not isinstance(layers := encoder.body, Wav2Vec2Layers):
        raise InputError(f"it is {front_end.name} with encoder.learn={encoder.learn}; {_CAN}")
    require(model.stride == 1, f"transformers has no CTC model with ctc.stride={model.stride}")
    import transformers

    hub, labels = front_end.family.hub, [_BLANK, *model.units.phones]
    source = hub.network("AutoModel", torch.device("cpu"))
    config = copy.deepcopy(source.config)
    config.update({"vocab_size": len(labels), "pad_token_id": 0})
    config.update({"bos_token_id": None, "eos_token_id": None})
    network = transformers.AutoModelForCTC.from_config(config)
    network.base_model.load_state_dict(source.state_dict())
    layers.put_into(network.base_model.encoder)
    bias = model.output.bias + model.label_offsets
    network.lm_head.load_state_dict({"weight": model.output.weight, "bias": bias})

    def fill(scratch: Path) -> None:
        scratch.mkdir(exist_ok=True)
        vocabulary = scratch / "vocab.json"
        vocabulary.write_text(json.dumps({label: n for n, label in enumerate(labels)}), "utf-8")
        marks = {
            "bos_token": None,
            "eos_token": None,
            "word_delimiter_token": model.units.separator,
        }
        marks["unk_token"] = "<unk>" if "<unk>" in labels else _BLANK
        tokenizer = transformers.Wav2Vec2CTCTokenizer(str(vocabulary), **marks)
        processor = transformers.Wav2Vec2Processor(hub.part("AutoFeatureExtractor"), tokenizer)
        processor.save_pretrained(scratch)
        network.save_pretrained(scratch)
        _decoder(recognizer, model.units).save(scratch / DECODER)

    build_folder(folder, fill)


def _decoder(recognizer: Assembly, units: Units) -> Decoder:
    system, seconds, labels = recognizer.system, recognizer.frame_seconds, [_BLANK, *units.phones]
    parts = {
        "the recurrent language model": recognizer.rescorer,
        "the rescoring by classifiers": system.search != BeamSearch(),
        "the hot words": recognizer.hotwords,
        "the calibration": system.confidence,
    }
    if left_out := [name for name, part in parts.items() if part]:
        log.warning("%s does not have %s", DECODER, listing(left_out))
    settings = {"g1": system.g1, "g2": system.g2, "weights": system.weights}
    if recognizer.spelling:
        labels = [" " if label == units.separator else label for label in labels]
        decoder = Decoder.for_ctc(labels, recognizer.language_model, blank=0, frame_seconds=seconds)
        return decoder.using(**settings)  # type: ignore[arg-type]
    layout = CTC(labels, 0, units.separator)
    decoder = Decoder(layout, recognizer.lexicon, recognizer.language_model, seconds)
    return decoder.using(**settings, pruning=recognizer.pruning)  # type: ignore[arg-type]
