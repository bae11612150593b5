"""The shortest utterances, which are all that the first passes of EM need."""

import copy

import numpy as np
from torch.utils.data import DataLoader

from fuzzyasr.features.front_ends.base import FRAME_SECONDS
from fuzzyasr.training.datamodule import Batch, SpeechData
from fuzzyasr.training.settings.hmm import HMMSettings


def data_of_pass(data: SpeechData, settings: HMMSettings, em_pass: int) -> SpeechData:
    """The data with only those training utterances that the pass uses. There is at least one."""
    if settings.subset_hours is None or em_pass >= 2 * settings.passes // 3:
        return data
    frames = data.splits["train"].frames
    order = sorted(data.usable["train"], key=frames.__getitem__)
    hours = np.cumsum([frames[index] for index in order]) * FRAME_SECONDS / 3600
    subset, count = copy.copy(data), int((hours <= settings.subset_hours).sum())
    subset.usable = data.usable | {"train": sorted(order[: max(count, 1)])}
    return subset


class ShortestFirst(SpeechData):
    """The same data, whose training batches in each epoch are those of `data_of_pass`."""

    def __init__(self, data: SpeechData, settings: HMMSettings) -> None:
        vars(self).update(vars(data))
        self._settings = settings

    def train_dataloader(self) -> DataLoader[Batch]:
        epoch = self.trainer.current_epoch if self.trainer else 0
        return SpeechData.train_dataloader(data_of_pass(self, self._settings, epoch))
