"""Aligns a whole corpus into a folder."""

import gc
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

import numba
import torch
from tqdm.auto import tqdm

from fuzzyasr.cli.aligning.recordings import Recording, find_recordings
from fuzzyasr.cli.aligning.summary import Findings, Summary
from fuzzyasr.cli.aligning.task import Task
from fuzzyasr.cli.aligning.workers import Crash, in_workers
from fuzzyasr.cli.console import complain
from fuzzyasr.cli.output_folder import OutputFolder
from fuzzyasr.utils.encodings import assuming
from fuzzyasr.utils.errors import InputError, Problems

Outcome = tuple[Findings, bool] | str  # what `Task.write` returns, or why it failed

_BYTES_FOR_A_WORKER = 2_000_000  # of audio; aligning less takes no longer than its warming up


def align_corpus(task: Task, corpus: Path, folder: OutputFolder) -> bool:
    """Returns whether every recording was aligned."""
    problems = Problems()
    recordings = find_recordings(corpus, folder.has_written, problems)
    folder.protect([corpus, *(path for r in recordings for path in (r.audio, r.text_file))])
    _ = (
        task.recognizer,
        task.settings,
    )  # a faulty model is reported once, and forks share a good one
    folder.path.mkdir(parents=True, exist_ok=True)
    summary = Summary(problems)
    for problem in problems:
        complain(problem)
    uses, outcomes = Counter(r.audio for r in recordings), _outcomes(task, folder, recordings)
    for recording, outcome in _Progress(outcomes, total=len(recordings), unit="file", disable=None):
        label = recording.audio
        if uses[label] > 1:
            label += f" ({recording.name})"
        if isinstance(outcome, Crash | str):
            summary.failures.append(f"{label}: {str(outcome).removeprefix(f'{recording.audio}: ')}")
            with _Progress.external_write_mode(sys.stderr):
                complain(summary.failures[-1])
        else:
            summary.add(label, *outcome)
    print(*summary.brief(), sep="\n")
    lexicon = _free(folder, "guessed", ".dict")
    if summary.guessed:
        folder.write(lexicon, summary.lexicon())
        print(f"To correct the guesses, edit {lexicon} and give it as --lexicon.")
    else:
        lexicon.unlink(missing_ok=True)
    folder.write(report := _free(folder, "summary", ".md"), summary.markdown())
    print(f"What most needs a look is in {report}.")
    return not summary.failures


class _Progress(tqdm):
    monitor_interval = 0  # a thread might hold a lock when a worker is forked


def _free(folder: OutputFolder, stem: str, suffix: str) -> Path:
    """The file of that name, unless it is the user's; then one with a number."""
    names = (folder.path / f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
    return next(filter(folder.is_free, names))


def _outcomes(
    task: Task, folder: OutputFolder, recordings: Sequence[Recording]
) -> Iterable[tuple[Recording, Outcome | Crash]]:
    sizes = {recording.audio: _size(recording.audio) for recording in recordings}
    longest_first = sorted(recordings, key=lambda recording: -sizes[recording.audio])
    on_cpu = task.arguments.device == "cpu"
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    useful = min(cores, 1 + sum(sizes.values()) // _BYTES_FOR_A_WORKER) if on_cpu else 1
    workers, work = task.arguments.jobs or useful, partial(_attempt, task, folder)
    if on_cpu and _can_fork():
        return in_workers(work, longest_first, workers, "fork", _prepare_worker)
    if workers > 1:
        return in_workers(work, longest_first, workers, "spawn", _prepare_worker)
    return ((recording, work(recording)) for recording in recordings)


def _prepare_worker() -> None:
    torch.set_num_threads(1)
    gc.freeze()  # or the collector would copy all that a fork shares


def _size(audio: str) -> int:
    with suppress(OSError):
        return Path(audio).stat().st_size
    return 0


def _can_fork() -> bool:
    with suppress(ValueError):  # which says that Numba has started no threads
        numba.threading_layer()
        return False
    return sys.platform == "linux"


def _attempt(task: Task, folder: OutputFolder, recording: Recording) -> Outcome:
    """Warnings go to the summary, and not among the other recordings' on the terminal."""
    logger, collector = logging.getLogger("fuzzyasr"), _Collector()
    handlers, logger.handlers = logger.handlers, [collector]
    try:
        with assuming(task.arguments.encoding):
            return task.write(recording, folder, collector.warnings)
    except InputError as error:
        return str(error)
    except OSError as error:
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}; align it alone to see the traceback"
    finally:
        logger.handlers = handlers


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings.append(record.getMessage())
