"""PocketSphinx and wav2vec2 as aligners. Both take audio at 16 kHz."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from benchmarks.align_rows import Alignments, Spoken
from fuzzyasr.data.io.audio import read_audio, resample
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.times import Timed, Times

RATE = 16000


def _waveform(spoken: Spoken) -> Tensor:
    return resample(*read_audio(spoken.audio), RATE)


class PocketSphinx:
    """Its own US English model and dictionary, with the two passes that its manual gives."""

    def __init__(self, lexicon: Lexicon) -> None:
        """`lexicon` is for the words that its dictionary lacks."""
        from pocketsphinx import Decoder

        self.decoder = Decoder(samprate=RATE, lm=None, bestpath=False, loglevel="FATAL")
        for word, pronunciations in lexicon.items():
            if not self.decoder.lookup_word(word.lower()):
                self.decoder.add_word(word.lower(), " ".join(pronunciations[0]))

    def __call__(self, speech: Sequence[Spoken]) -> Alignments:
        return {spoken.key: times for spoken in speech if (times := self._times(spoken))}

    def _times(self, spoken: Spoken) -> Times | None:
        samples = (32768 * _waveform(spoken)).clip(-32768, 32767).short().numpy().tobytes()
        self.decoder.set_align_text(" ".join(spoken.words).lower())
        self._decode(samples)
        try:
            self.decoder.set_alignment()
            self._decode(samples)
        except RuntimeError:
            return None
        alignment = self.decoder.get_alignment()
        return Times(
            [*map(self._timed, alignment.words())], [*map(self._timed, alignment.phones())]
        )

    def _decode(self, samples: bytes) -> None:
        self.decoder.start_utt()
        self.decoder.process_raw(samples, full_utt=True)
        self.decoder.end_utt()

    @staticmethod
    def _timed(entry: Any) -> Timed:
        label = re.sub(r"\(\d+\)$", "", entry.name)
        return Timed(label, entry.start / 100, (entry.start + entry.duration) / 100)


class Wav2Vec2:
    """Words from CTC's best path, as in torchaudio's tutorial on forced alignment with wav2vec2.

    A word lasts from its first letter to the separator after it.
    """

    name = "facebook/wav2vec2-base-960h"

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        from transformers import AutoModelForCTC, AutoProcessor

        return AutoProcessor.from_pretrained(self.name), AutoModelForCTC.from_pretrained(self.name)

    def __call__(self, speech: Sequence[Spoken]) -> Alignments:
        return {spoken.key: Times(self._words(spoken), []) for spoken in speech}

    @torch.inference_mode()
    def _words(self, spoken: Spoken) -> list[Timed]:
        from torchaudio.functional import forced_align, merge_tokens

        (processor, model), waveform = self._parts, _waveform(spoken)
        inputs = processor(waveform.numpy(), sampling_rate=RATE, return_tensors="pt")
        log_probs = model(inputs.input_values).logits.log_softmax(-1)
        codes = processor.tokenizer.get_vocab()
        letters = [codes[c] for c in f"{'|'.join(spoken.words).upper()}|" if c in codes]
        path, scores = forced_align(log_probs, torch.tensor([letters]), blank=codes["<pad>"])
        step = len(waveform) / log_probs.shape[1] / RATE
        starts = [span.start * step for span in merge_tokens(path[0], scores[0], codes["<pad>"])]
        separators = [-1, *(n for n, code in enumerate(letters) if code == codes["|"])]
        return [
            Timed(word, starts[before + 1], starts[after])
            for word, (before, after) in zip(spoken.words, pairwise(separators), strict=True)
        ]
