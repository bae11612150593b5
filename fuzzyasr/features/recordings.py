"""A split's features, read from the cache on demand, and their batches."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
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
        for utterance in tqdm(utterances, desc=f"features {name}", leave=False, disable=None):
            try:
                features, rate = cache.load(utterance.path, utterance.part)
            except InputError as error:
                faults.append(str(error))
                continue
            speech = speech_frames(features)
            sums[utterance.speaker] = sums[utterance.speaker] + speech.double().sum(0)
            counts[utterance.speaker] += len(speech)
            self.frames.append(len(features))
            rates.append(rate)
        require(not faults, f"{name}: {len(faults)} file(s) cannot be read: {listing(faults, 5)}")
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


def make_batches(
    frames: Sequence[int],
    indices: Sequence[int],
    batch_frames: int,
    random: np.random.Generator | None = None,
    bucketed: bool = True,
) -> list[list[int]]:
    """Group `indices` into batches of about `batch_frames` frames, shuffled by `random`.

    Bucketed batches hold utterances of like length, which saves padding.

    >>> make_batches([50, 10, 40, 10], range(4), batch_frames=60)
    [[1, 3, 2], [0]]
    """
    sizes = np.array([frames[index] for index in indices], dtype=float)
    keys = sizes if bucketed else np.ones_like(sizes)
    if random:
        keys = keys * random.uniform(0.9, 1.1, len(keys))
    order = keys.argsort(kind="stable")
    # Equal shares, so that no batch is a small remainder.
    count = max(1, int(np.ceil(sizes.sum() / batch_frames)))
    middles = sizes[order].cumsum() - sizes[order] / 2
    shares = (middles * count / max(sizes.sum(), 1)).astype(int).clip(max=count - 1)
    groups = np.split(np.asarray(indices, dtype=int)[order], np.flatnonzero(np.diff(shares)) + 1)
    batches = [group.tolist() for group in groups if len(group)]
    if random:
        random.shuffle(batches)
    return batches


def padded(features: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """One (batch, frames, ...) tensor, and the lengths."""
    lengths = torch.tensor(list(map(len, features)))
    return torch.nn.utils.rnn.pad_sequence(list(features), batch_first=True), lengths
