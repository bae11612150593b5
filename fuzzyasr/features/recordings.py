"""A split's features, read from the cache on demand."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import torch
from torch import Tensor
from tqdm.auto import tqdm

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends.base import speech_frames, warn_if_narrow
from fuzzyasr.utils.errors import InputError, listing, require


class Recordings:
    """Reads every file once, to fill the cache, count frames and take each speaker's mean."""

    def __init__(self, name: str, utterances: Sequence[Utterance], cache: FeatureCache) -> None:
        self.name, self.utterances, self.cache = name, list(utterances), cache
        self.frames: list[int] = []
        sums: defaultdict[str | None, Tensor] = defaultdict(lambda: torch.zeros(()).double())
        counts: defaultdict[str | None, int] = defaultdict(int)
        rates, faults = [], []
        cache.require_room(cache.lacking_frames(utterances), name)
        for utterance in tqdm(utterances, desc=f"features {name}", leave=False, disable=None):
            try:
                features, rate = cache.load(utterance.path, utterance.part)
            except InputError as error:
                faults.append(str(error))
                continue
            speech = speech_frames(features) if cache.front_end.log_spectra else features[:0]
            sums[utterance.speaker] = sums[utterance.speaker] + speech.double().sum(0)
            counts[utterance.speaker] += len(speech)
            self.frames.append(len(features))
            rates.append(rate)
        require(not faults, f"{name}: {len(faults)} file(s) cannot be read: {listing(faults, 5)}")
        if rates:
            warn_if_narrow(f"audio in {name}", min(rates), cache.front_end.sample_rate)
        self._means = {
            speaker: (total / max(counts[speaker], 1)).float()
            for speaker, total in sums.items()
            if speaker is not None
        }

    def __len__(self) -> int:
        return len(self.utterances)

    def digest(self) -> str:
        """Changes with the transcripts, the speakers, any recording's length, the noise or room."""
        said = [(u.id, u.speaker, u.words) for u in self.utterances]
        content = repr((said, self.frames, self.cache.condition))
        return hashlib.sha256(content.encode()).hexdigest()[:8]

    def waveform(self, index: int) -> tuple[Tensor, int]:
        """The samples behind an utterance's features, in the split's noise and room if any."""
        utterance = self.utterances[index]
        return self.cache.waveform(utterance.path, utterance.part)

    def features(self, index: int, by_speaker: bool = True) -> Tensor:
        """(frames, size), normalised by the speaker's mean or else by the utterance's."""
        utterance = self.utterances[index]
        features, _ = self.cache.load(utterance.path, utterance.part)
        mean = self._means.get(utterance.speaker or "") if by_speaker else None
        return self.cache.front_end.centred(features, mean)
