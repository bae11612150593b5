"""The usual fine-tuning of wav2vec2 with transformers, decoded by pyctcdecode."""

import logging
import time
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import read_audio, resample
from fuzzyasr.metrics import error_rates
from fuzzyasr.utils.backend import has_bfloat16

_RATE, _BATCH, _WARMUP = 16_000, 8, 0.1
_WEIGHTS = list(product((0.5, 0.9, 1.3), (0.0, 1.5)))  # alpha and beta
_TUNING_WIDTH = 25


class Peer:
    """Every transformer layer learns, with the model's own masking, and a linear schedule."""

    def __init__(self, name: str, arpa: Path) -> None:
        from pyctcdecode import build_ctcdecoder

        logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
        self.name, self.processor = name, transformers.AutoProcessor.from_pretrained(name)
        vocabulary = self.processor.tokenizer.get_vocab()
        self.decoder = build_ctcdecoder(sorted(vocabulary, key=vocabulary.get), str(arpa))
        self.model: Any = None

    def epochs(self, train: Sequence[Utterance], count: int, rate: float) -> Iterator[float]:
        """Trains a new model, and yields the CPU seconds so far after each epoch."""
        transformers.set_seed(0)
        self.model = model = transformers.AutoModelForCTC.from_pretrained(
            self.name, ctc_loss_reduction="mean", ctc_zero_infinity=True
        )
        model.freeze_feature_encoder()
        # The hub's file lacks this vector, and some versions leave it uninitialised.
        torch.nn.init.uniform_(model.base_model.masked_spec_embed)
        speech = sorted(((_samples(u), " ".join(u.words)) for u in train), key=lambda x: len(x[0]))
        batches = [speech[at : at + _BATCH] for at in range(0, len(speech), _BATCH)]
        steps = count * len(batches)
        optimizer = torch.optim.AdamW(model.parameters(), rate, weight_decay=0.005, fused=True)
        schedule = transformers.get_linear_schedule_with_warmup(optimizer, _WARMUP * steps, steps)
        seconds = 0.0
        for _ in range(count):
            began = time.process_time()
            model.train()
            for place in np.random.permutation(len(batches)):
                samples, texts = map(list, zip(*batches[place], strict=True))
                labels = self.processor.tokenizer(texts, padding=True, return_tensors="pt")
                targets = labels.input_ids.masked_fill(labels.attention_mask == 0, -100)
                self._output(samples, labels=targets).loss.backward()
                torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
                optimizer.step()
                schedule.step()
                optimizer.zero_grad()
            seconds += time.process_time() - began
            yield seconds

    def tuned(self, dev: Sequence[Utterance]) -> float:
        """Sets the decoder's weights to the best on dev, and returns that WER."""
        logits, said = self._logits(dev), [" ".join(u.words) for u in dev]

        def wer(weights: tuple[float, float]) -> float:
            self.decoder.reset_params(*weights)
            return error_rates(said, [self.decoder.decode(x, _TUNING_WIDTH) for x in logits]).wer

        return wer(min(_WEIGHTS, key=wer))

    def transcribe(self, speech: Sequence[Utterance]) -> list[str]:
        return [self.decoder.decode(logits) for logits in self._logits(speech)]

    @torch.no_grad()
    def _logits(self, speech: Sequence[Utterance]) -> list[Any]:
        self.model.eval()
        return [self._output([_samples(u)]).logits[0].float().numpy() for u in speech]

    def _output(self, samples: list[Any], **labels: torch.Tensor) -> Any:
        inputs = self.processor(samples, sampling_rate=_RATE, padding=True, return_tensors="pt")
        with torch.autocast("cpu", torch.bfloat16, has_bfloat16(torch.device("cpu"))):
            return self.model(**inputs, **labels)


def _samples(utterance: Utterance) -> Any:
    return resample(*read_audio(utterance.path), _RATE).numpy()
