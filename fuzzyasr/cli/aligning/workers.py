"""Runs a function on many items, in processes that may crash without stopping the others."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Crash(NamedTuple):
    """In place of the result of an item whose process died."""

    exit_code: int

    def __str__(self) -> str:
        if self.exit_code >= 0:
            return f"its worker stopped with status {self.exit_code}"
        hint = ", perhaps for want of memory" if self.exit_code == -9 else ""
        return f"its worker was ended by signal {-self.exit_code}{hint}"


def in_workers(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    count: int,
    method: str,
    prepare: Callable[[], object],
) -> Iterator[tuple[Item, Result | Crash]]:
    """Yield results as they come. `method` is "fork" or "spawn", for which `work` is pickled."""
    context: Any = multiprocessing.get_context(method)
    waiting, processes, busy = deque(items), dict[Any, Any](), dict[Any, Item]()

    def hand_out(pipe: Connection) -> None:
        busy[pipe] = waiting.popleft()
        with suppress(OSError):  # a dead worker shows when its answer is read
            pipe.send(busy[pipe])

    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                ours, theirs = context.Pipe()
                inherited = [ours, *processes] if method == "fork" else []
                process = context.Process(
                    target=_serve, args=(prepare, work, theirs, inherited), daemon=True
                )
                process.start()
                processes[ours] = process
                theirs.close()
                hand_out(ours)
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                item = busy.pop(pipe)
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    pipe.close()
                    (process := processes.pop(pipe)).join()
                    result = Crash(process.exitcode)
                if waiting and not pipe.closed:
                    hand_out(pipe)
                yield item, result
    finally:
        for pipe, process in processes.items():
            process.kill()
            process.join()
            pipe.close()


def _serve(
    prepare: Callable[[], object],
    work: Callable[[Any], Any],
    pipe: Connection,
    inherited: list[Connection],
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    for other in inherited:  # or the pipes would stay open when the parent is killed
        other.close()
    prepare()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(work(pipe.recv()))
