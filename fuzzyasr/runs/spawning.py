"""Starts the processes of `trainer=ddp`, or joins those that torchrun has started."""

import io
import logging
import multiprocessing
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import numba
import torch
from torch import distributed
from torch.multiprocessing.spawn import ProcessExitedException

from fuzzyasr.training.settings.trainer import TrainerSettings
from fuzzyasr.utils.errors import InputError

T = TypeVar("T")

SLOW_IMPORTS = ["fuzzyasr.training.pipeline", "scipy.signal", "torch._dynamo", "wandb.sdk.launch"]
_PATIENCE = timedelta(days=2)  # the others wait while the first does a stage alone


def under_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ


def in_processes(settings: TrainerSettings, work: Callable[[], T]) -> T:
    """Run `work`, which must pickle, in each process. Returns the first one's result.

    If one process fails or is killed, all are stopped.
    """
    if settings.strategy != "ddp":
        return work()
    if under_torchrun():
        return _joined(settings, work, int(os.environ["LOCAL_RANK"]))
    count, method = settings.process_count, "spawn"
    if "forkserver" in multiprocessing.get_all_start_methods():  # it imports once for all jobs
        multiprocessing.set_forkserver_preload(SLOW_IMPORTS)
        method = "forkserver"
    logging.getLogger("torch.multiprocessing.spawn").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        threads = max(1, torch.get_num_threads() // count)
        arguments = (settings, work, Path(name), threads, dict(os.environ))
        try:
            torch.multiprocessing.start_processes(_process, arguments, count, start_method=method)
        except Exception as error:
            for fault in sorted(Path(name).glob("fault*")):
                raise pickle.loads(fault.read_bytes()) from None
            if isinstance(error, ProcessExitedException):
                raise InputError(f"{error}; the same command goes on from there") from None
            raise
        return pickle.loads(Path(name, "result").read_bytes())


def _process(
    rank: int,
    settings: TrainerSettings,
    work: Callable[[], object],
    folder: Path,
    threads: int,
    environment: dict[str, str],
) -> None:
    threading.Thread(target=_follow_parent, daemon=True).start()
    os.environ.update(environment)
    multiprocessing.set_start_method(None, force=True)  # the usual one, for the batch loaders
    numba.set_num_threads(min(threads, numba.get_num_threads()))
    torch.set_num_threads(threads)
    if sys.platform == "linux":  # all are on this machine, so nothing need listen beyond it
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    store, count = (folder / "store").as_uri(), settings.process_count
    try:
        result = _joined(settings, work, rank, init_method=store, rank=rank, world_size=count)
    except (InputError, OSError) as error:
        (folder / f"partial{rank}").write_bytes(pickle.dumps(error))
        (folder / f"partial{rank}").replace(folder / f"fault{rank}")
        raise SystemExit(1) from None
    if rank == 0:
        (folder / "result").write_bytes(pickle.dumps(result))


def _follow_parent() -> None:
    """A killed command must leave no process behind to hold its run's folder."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _joined(settings: TrainerSettings, work: Callable[[], T], local: int, **meeting: Any) -> T:
    if cuda := settings.device == "cuda":
        torch.cuda.set_device(local)
    distributed.init_process_group("nccl" if cuda else "gloo", timeout=_PATIENCE, **meeting)
    if distributed.get_rank():  # the first one speaks for all
        logging.disable(logging.WARNING)
        sys.stdout = io.StringIO()
        sys.stderr = io.StringIO() if meeting else sys.stderr  # torchrun's errors pass through it
    result = work()
    distributed.barrier(device_ids=[local] if cuda else None)
    distributed.destroy_process_group()
    return result
