"""What the child processes of the tests of faults do."""

import os
import signal
import sys
from pathlib import Path

import torch
from helpers import command, succeed

from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.training.modules.phoneme import PhonemeModule


def train_until(fault, file, nth, options, environment, errors):
    """The `nth` write of `file` is killed halfway, or meets a full disk."""
    os.environ.update(environment)
    os.environ.pop("WANDB_SERVICE", None)  # the tests' own, which a new command would not share
    write, seen = Path.write_bytes, []

    def faulty(path, content):
        seen.extend([path] * path.name.startswith(f".{file}."))
        if len(seen) < nth:
            return write(path, content)
        write(path, content[: len(content) // 2])
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        return write(Path("/dev/full"), content)

    Path.write_bytes = faulty
    done = command("train", *options)
    errors.write_text(done.err)
    sys.exit(done.code)


def fill_cache(folder, files, start):
    cache, front_end = FeatureCache(folder, LogMel()), LogMel()
    start.wait()
    for file in files:
        assert torch.equal(cache.load(file)[0], front_end(*cache.waveform(file)))


def train_until_terminated(options, environment, handled):
    """SIGTERM comes in the first epoch of the network. submitit has a handler that ignores it."""
    os.environ.update(environment)
    if handled:
        signal.signal(signal.SIGTERM, lambda *_: None)
    step = PhonemeModule.training_step

    def training_step(module, batch):
        os.kill(os.getpid(), signal.SIGTERM)
        return step(module, batch)

    PhonemeModule.training_step = training_step
    succeed("train", *options)
