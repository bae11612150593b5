"""The Lightning data module that serves a text to the recurrent language model."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from fuzzyasr.lm.recurrent import BOUNDARY, OTHER
from fuzzyasr.lm.scratch import Scratch
from fuzzyasr.lm.text.tokens import END_ID, MARKS, START_ID, TokenizedText
from fuzzyasr.training.settings.language_model import RecurrentSettings
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.spellings import Spellings

PARTS = 10  # of training, each of which Lightning takes for an epoch
_STEPS, _ROWS = 32, 256  # of a batch
_FEWEST_BATCHES, _MOST_PASSES = 200, 4
_JOINED = 0.5  # of the sentences run on into the next, as they do within an utterance
_DEV_TOKENS = 4096


class RunningText(LightningDataModule):
    """Batches of shape (steps + 1, rows), each row a stretch of the text.

    Attributes:
        words: The commonest of the text's words that are in the lexicon.
        unigram: Each token's probability.
        size: The tokens that training reads.
    """

    def __init__(
        self,
        path: Path,
        lexicon: Iterable[str],
        dev: Sequence[Sequence[str]],
        settings: RecurrentSettings,
        seed: int,
    ) -> None:
        super().__init__()
        random = np.random.default_rng(seed)
        self.words, self._tokens = _read(path, list(lexicon), settings, random)
        stretches = (len(self._tokens) - 1) // _STEPS
        require(stretches >= PARTS, f"{path}: is too short for the rnnlm stage")
        counts = 1 + torch.bincount(self._tokens, minlength=2 + len(self.words))
        self.unigram = counts / counts.sum()
        passes = [random.permutation(stretches) for _ in range(_MOST_PASSES)]
        starts = _STEPS * np.concatenate(passes)[: max(settings.running_words // _STEPS, PARTS)]
        rows = int(np.clip(len(starts) // _FEWEST_BATCHES, 1, _ROWS))
        batches = len(starts) // (PARTS * rows)
        self._starts = torch.tensor(starts[: PARTS * batches * rows]).view(PARTS, batches, rows)
        self.size = _STEPS * self._starts.numel()
        ids = {word: 2 + place for place, word in enumerate(self.words)}
        spread = [dev[place] for place in random.permutation(len(dev))]
        tokens = [t for words in spread for t in (BOUNDARY, *(ids.get(w, OTHER) for w in words))]
        self._dev = torch.tensor([*tokens[:_DEV_TOKENS], BOUNDARY])[:, None]

    def train_dataloader(self) -> DataLoader[Tensor]:
        starts = self._starts[self.trainer.current_epoch % PARTS if self.trainer else 0]
        return _loader(processes.equal_share(list(starts)), collate_fn=self._stretches)

    def val_dataloader(self) -> DataLoader[Tensor]:
        return _loader([self._dev])

    def _stretches(self, starts: Tensor) -> Tensor:
        return self._tokens[starts + torch.arange(_STEPS + 1)[:, None]].long()


def _loader(batches: list[Tensor], collate_fn: object = None) -> DataLoader[Tensor]:
    return DataLoader(batches, None, collate_fn=collate_fn, generator=torch.Generator())  # type: ignore[arg-type]


def _read(
    path: Path, lexicon: list[str], settings: RecurrentSettings, random: np.random.Generator
) -> tuple[list[str], Tensor]:
    """The vocabulary and the tokens. Of a longer text than is needed, an even share is kept."""
    with closing(Scratch(1 << 28)) as scratch:
        text, known, parts = TokenizedText(path, "the text", scratch), set(lexicon), []
        counts = text.split_words(Spellings(lexicon))
        words = [word for word, _ in counts.most_common() if word in known][: settings.words]
        share = settings.running_words / counts.total()
        for ids in text.sentences({word: len(MARKS) + n for n, word in enumerate(words)}):
            ids = ids[: int(share * len(ids)) + _STEPS * PARTS + 1]
            ids = ids[(ids != START_ID) & ((ids != END_ID) | (random.random(len(ids)) > _JOINED))]
            parts.append(np.select([ids == END_ID, ids < END_ID], [BOUNDARY, OTHER], ids - 1))
    return words, torch.from_numpy(np.concatenate(parts, dtype=np.int32))
