"""The Lightning data module: cached features, transcripts and labels, in batches."""

import copy
import hashlib
import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from fuzzyasr.data.corpus import Corpus, respell, trainable
from fuzzyasr.data.io.lexicon import Pronunciation
from fuzzyasr.features.augment import Augmentation, Changes, augmented
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.copies import AugmentedCopies
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.features.waveform_augmentation import WaveformAugmentation
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.batching import make_batches, padded
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)

_LEAST_BATCHES_A_WORKER = 2  # starting one takes about as long as making a batch


class Batch(NamedTuple):
    """Some utterances of one split.

    Attributes:
        features: Shape (batch, frames, size), padded with zeros.
        lengths: Shape (batch,). The number of real frames in each utterance.
        labels: Each frame's aligned output, for the utterances end to end. It may be empty.
        transcripts: The words of each utterance.
        indices: The place of each utterance in its split.
    """

    features: Tensor
    lengths: Tensor
    labels: Tensor
    transcripts: list[tuple[str, ...]]
    indices: list[int]

    def to(self, device: torch.device, **_: object) -> "Batch":
        """A copy with its tensors on `device`."""
        features, lengths, labels = (part.to(device) for part in self[:3])
        return self._replace(features=features, lengths=lengths, labels=labels)


class WeightedBatch(NamedTuple):
    """A `Batch` that also has `weights`, beside its labels: how much each frame is to count."""

    features: Tensor
    lengths: Tensor
    labels: Tensor
    transcripts: list[tuple[str, ...]]
    indices: list[int]
    weights: Tensor

    def to(self, device: torch.device, **_: object) -> "WeightedBatch":
        return WeightedBatch(*Batch(*self[:5]).to(device), self.weights.to(device))


@dataclass(frozen=True)
class BatchConfig:
    """How a stage wants its batches.

    Attributes:
        batch_frames: About how many frames a batch holds.
        bucketed: Whether utterances of like length go together, which saves padding.
        augmentation: What to apply in training; None for clean features.
        labels: Frame labels, by split and then by the utterance's place; None for no labels.
        max_batches: The most batches in an epoch of training; None for all.
        waveform: With its copies above 0, each epoch takes an utterance or one of its copies.
        weights: Of the labels of train, by the utterance's place. Its batches then have `weights`.
    """

    batch_frames: int
    bucketed: bool = True
    augmentation: Augmentation | None = None
    labels: Mapping[str, Mapping[int, Array]] | None = None
    max_batches: int | None = None
    waveform: WaveformAugmentation | None = None
    weights: Mapping[int, Array] | None = None


class SpeechData(LightningDataModule):
    """Serves a corpus as `Batch`es. A stage finds it at `job.data`.

    All randomness follows from the seed and the epoch, so a resumed run sees the same data.

    Args:
        corpus: The splits and the lexicon.
        cache: Where features are computed and kept.
        states: The fewest frames that a phone can last. Shorter utterances are skipped.
        seed: Of the order of batches and of augmentation.
        skip_unknown_words: Whether to skip training utterances that have an OOV word.
        workers: Processes that load batches.
        unread: Splits whose features no stage reads, for which a costly front end does not run.
        frames_for: From each word's pronunciations, the fewest frames that an utterance needs.

    Attributes:
        batch_config: How batches are made. Set it before giving the module to a `Trainer`.

    Raises:
        InputError: Audio cannot be read, a word is not in the lexicon, or no utterance is usable.
    """

    def __init__(
        self,
        corpus: Corpus,
        cache: FeatureCache,
        states: int,
        seed: int = 0,
        skip_unknown_words: bool = False,
        workers: int = 0,
        unread: Collection[str] = (),
        frames_for: Callable[[list[list[Pronunciation]]], int] = lambda _: 0,
    ) -> None:
        super().__init__()
        self.corpus, self.seed, self.workers = corpus, seed, workers
        self.batch_config = BatchConfig(batch_frames=10_000)
        self._copies: AugmentedCopies | None = None
        self.in_step = True  # whether every process needs as many training batches
        splits = {name: respell(corpus.split(name), corpus.lexicon) for name in corpus.splits}
        splits.setdefault("dev", [])
        splits["train"] = trainable(splits["train"], corpus.lexicon, skip_unknown_words)
        require(bool(splits["train"]), "train: every utterance has a word that the lexicon lacks")
        caches = {name: cache.outlined if name in unread else cache for name in splits}
        for name, split in splits.items():
            caches[name].fill(split)
        self.splits = {name: Recordings(name, splits[name], caches[name]) for name in splits}
        self.usable = {name: self._alignable(name, states, frames_for) for name in self.splits}
        require(bool(self.usable["train"]), "train: no utterance is long enough for its transcript")

    @property
    def hours(self) -> float:
        """Of the training speech that is used."""
        frames = sum(self.splits["train"].frames[index] for index in self.usable["train"])
        return frames * self.splits["train"].cache.front_end.frame_seconds / 3600

    def _alignable(self, name: str, states: int, frames_for: Callable[..., int]) -> list[int]:
        lexicon, split = self.corpus.lexicon, self.splits[name]
        kept, short = [], []
        for index, utterance in enumerate(split.utterances):
            if all(word in lexicon for word in utterance.words):
                words = [lexicon[word] for word in utterance.words]
                phones = sum(min(map(len, ways)) for ways in words)
                if split.frames[index] >= max(states * max(phones, 1), frames_for(words)):
                    kept.append(index)
                else:
                    short.append(utterance.id)
        if short and name == "train":
            log.warning(
                "train: skipping %d utterance(s), silent or too short for their transcripts: %s",
                len(short),
                listing(short),
            )
        return kept

    def heard_through(self, front_end: FrontEnd) -> "SpeechData":
        """The same utterances through another front end, which must give as many frames."""
        if front_end is self.splits["train"].cache.front_end:
            return self
        other = copy.copy(self)
        other.splits = {
            name: Recordings(name, split.utterances, replace(split.cache, front_end=front_end))
            for name, split in self.splits.items()
        }
        return other

    def digest(self) -> str:
        """Changes with the lexicon, the transcripts, or the length of any recording."""
        content = [split.digest() for split in self.splits.values()]
        return hashlib.sha256(repr((self.corpus.lexicon, content)).encode()).hexdigest()[:12]

    def batches(
        self, split: str, epoch: int | None = None, share: Callable[[Sequence], list] = list
    ) -> DataLoader[Batch]:
        """Make a loader for one split.

        Args:
            split: "train", "dev" or "test".
            epoch: Batches are shuffled and augmented for this epoch. With None they are clean.
            share: Picks this process's batches from the list of all.
        """
        return self._loader(self._batches(split, epoch, share))

    def _batches(
        self, split: str, epoch: int | None, share: Callable[[Sequence], list]
    ) -> "_Batches":
        config, recordings = self.batch_config, self.splits[split]
        copies = None if epoch is None else self._copies_of(split)
        return _Batches(recordings, self.usable[split], config, share, self.seed, epoch, copies)

    def _loader(self, batches: "_Batches") -> DataLoader[Batch]:
        return batch_loader(batches, self.workers, batches.on_host, _EpochSampler(batches))

    def _copies_of(self, split: str) -> AugmentedCopies | None:
        """Kept from epoch to epoch, with the noises and rooms that it has loaded."""
        settings, recordings, kept = self.batch_config.waveform, self.splits[split], self._copies
        if not (settings and settings.copies):
            return None
        if not (kept and kept.settings is settings and kept.recordings is recordings):
            self._copies = AugmentedCopies(recordings, settings, self.seed, self.usable[split])
        return self._copies

    def setup(self, stage: str) -> None:
        """Have the trainer ask for a new loader each epoch, since the number of batches varies."""
        if self.trainer:
            self.trainer.reload_dataloaders_every_n_epochs = 1  # type: ignore[attr-defined]

    def train_dataloader(self) -> DataLoader[Batch]:
        """The training batches of the trainer's present epoch. A GPU augments its own."""
        share = processes.equal_share if self.in_step else _share_or_idle
        batches = self._batches("train", self.trainer.current_epoch if self.trainer else 0, share)
        batches.on_host = trains_on_host(self)
        return self._loader(batches)

    def val_dataloader(self) -> DataLoader[Batch]:
        """The clean batches of dev."""
        return self.batches("dev")


def trains_on_host(data: LightningDataModule) -> bool:
    """Also where Lightning casts each batch, which it does before the move, to plain tensors."""
    if not data.trainer or data.trainer.strategy.root_device.type == "cpu":
        return True
    return data.trainer.precision.endswith("-true") and data.trainer.precision != "32-true"


def _share_or_idle(groups: Sequence[list[int]]) -> list[list[int]]:
    """With no batch at all, Lightning would leave the other processes waiting. One is empty."""
    return processes.share(groups) or [[]]


def batch_loader(batches: Any, workers: int, on_host: bool, sampler: Any = None) -> DataLoader[Any]:
    """Serves a data set of whole batches. Unless `on_host`, they are pinned for a GPU."""
    # With a generator of its own, starting the loader leaves dropout's random numbers alone.
    return DataLoader(
        batches,
        batch_size=None,
        sampler=sampler,
        collate_fn=as_is,
        num_workers=min(workers, len(batches) // _LEAST_BATCHES_A_WORKER),
        pin_memory=not on_host and torch.cuda.is_available(),
        generator=torch.Generator(),
    )


def as_is(batch: Any) -> Any:
    return batch


@dataclass
class _Batches(Dataset[Batch]):
    recordings: Recordings
    usable: Sequence[int]
    config: BatchConfig
    share: Callable[[Sequence], list]
    seed: int
    epoch: int | None
    copies: AugmentedCopies | None = None
    on_host: bool = True  # whether the spectra are augmented here

    def __post_init__(self) -> None:
        config, training = self.config, self.epoch is not None
        random = np.random.default_rng([self.seed, self.epoch or 0]) if training else None
        groups = make_batches(
            self.recordings.frames, self.usable, config.batch_frames, random, config.bucketed
        )
        self.groups = self.share(groups[: config.max_batches] if training else groups)

    def set_epoch(self, epoch: int) -> None:
        if self.epoch not in (None, epoch):
            self.epoch = epoch
            self.__post_init__()

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, place: int) -> Any:
        if not (indices := self.groups[place]):
            return Batch(torch.zeros(0, 0, 0), torch.zeros(0), torch.zeros(0), [], [])
        features, places, changes = zip(*map(self._example, indices), strict=True)
        transcripts = [self.recordings.utterances[index].words for index in indices]

        def joined(by_utterance: Mapping[int, Array]) -> Tensor:
            rows = (by_utterance[index][at] for index, at in zip(indices, places, strict=True))
            return torch.from_numpy(np.concatenate(list(rows)))

        split, labels, weights = self.recordings.name, self.config.labels, self.config.weights
        targets = joined(labels[split]) if labels else torch.zeros(0)
        batch: Any = Batch(*padded(features), targets.long(), transcripts, indices)
        if labels and weights and split == "train":
            batch = WeightedBatch._make((*batch, joined(weights).float()))
        return augmented(batch, changes, self.on_host)

    def _example(self, index: int) -> tuple[Tensor, Array, Changes | None]:
        """The features, the place of each frame's label, and the changes that are yet to come."""
        augment, labels = self.config.augmentation, self.config.labels
        places = np.arange(len(labels[self.recordings.name][index]) if labels else 0)
        if self.epoch is None:
            return self.recordings.features(index), places, None
        random = np.random.default_rng([self.seed, self.epoch, index + 1])
        by_speaker = augment is None or random.random() >= augment.own_mean
        if self.copies and (number := int(random.integers(self.copies.settings.copies + 1))):
            features = self.copies.normalised(index, number, by_speaker)
            centres = (np.arange(len(features)) + 0.5) / len(features)
            places = (centres * len(places)).astype(int) if labels else places
        else:
            features = self.recordings.features(index, by_speaker)
        if augment is None:
            return features, places, None
        frames, bands = features.shape
        sources, changes = augment.drawn(frames, bands, augment.new_length(frames, random), random)
        stretched = torch.from_numpy(features.numpy()[sources])
        return stretched, places[sources] if labels else places, changes


class _EpochSampler(DistributedSampler[int]):
    """Takes the batches in order, and passes on the epoch that any trainer announces.

    The batches are shared among processes already. Lightning leaves this kind of sampler alone.
    """

    def __init__(self, batches: _Batches) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self.batches)))

    def set_epoch(self, epoch: int) -> None:
        self.batches.set_epoch(epoch)
