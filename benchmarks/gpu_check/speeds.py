"""Times the three loops that a GPU is for, in a real run. Each figure is a line of the output."""

import sys
import time
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.evaluation.decoding import decoding_frames
from fuzzyasr.lexicon import cmudict_lexicon
from fuzzyasr.utils.logs import show_log

_WARM_UP_STEPS = 5


def _now(device: torch.device) -> float:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter()


class Timer(Callback):
    """Prints the seconds of each pass of EM, and of a step of the network, with their loading."""

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.began, self.steps = _now(module.device), 0

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        self.steps += 1
        if module.automatic_optimization and self.steps == _WARM_UP_STEPS:
            self.began = _now(module.device)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        seconds = _now(module.device) - self.began
        if not module.automatic_optimization:
            print("figure em", seconds)
        elif self.steps > _WARM_UP_STEPS:
            print("figure step", seconds / (self.steps - _WARM_UP_STEPS))


@torch.no_grad()
def time_search(checkpoint: Path, speech: Path, device: str, most_words: int) -> None:
    """One batch of the size that evaluation uses, among CMUdict's words, without the network."""
    recognizer = Recognizer.load(checkpoint, device)
    phones = {*recognizer.system.model.units.phones}
    sayable = {w: ways[:1] for w, ways in cmudict_lexicon().items() if {*ways[0]} <= phones}
    words = list(sayable.items())
    count = min(most_words, len(words))
    recognizer = recognizer.with_vocabulary(
        dict(words[n * len(words) // count] for n in range(count))
    )
    front_end, files = recognizer.front_end, sorted(speech.glob("*.flac"))
    room, features = min(decoding_frames(recognizer.device), 5 * most_words), []
    for file in files * 4:
        features.append(front_end.centred(front_end(*read_audio(file))))
        if (room := room - len(features[-1])) <= 0:
            break
    views, times = recognizer.views(features), []
    costs, lengths = views.costs, views.lengths.cpu()
    for _ in range(3):  # the first compiles, and is checked against Numba
        began = _now(recognizer.device)
        recognizer.decoder(costs, lengths)
        times.append(_now(recognizer.device) - began)
    print("figure words", count)
    print("figure search", sum(map(len, features)) * front_end.frame_seconds / min(times))


if __name__ == "__main__":
    show_log()
    time_search(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
