"""What the commands share: their arguments, and how they stop on the user's mistakes."""

import argparse
import io
import os
import re
import select
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from fuzzyasr.config.overrides import as_typed
from fuzzyasr.utils.encodings import assuming
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.gpu.faults import naming_faults
from fuzzyasr.utils.logs import show_log

_CLOSED_PIPE = 141  # the status that a shell gives a program which SIGPIPE has ended
_FOLDER_FLAGS = ("--config-dir", "-cd")
_OTHER_FLAGS = ("--config-name", "-cn", "--config-path", "-cp")


def complain(error: Exception | str) -> None:
    if isinstance(error, OSError) and error.strerror:
        error = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    # A file's own control characters would break the line, or steer the terminal.
    text = re.sub(r"[\0-\10\13-\37\177-\237\u2028\u2029]", lambda c: ascii(c[0])[1:-1], str(error))
    print(f"error: {text}", file=sys.stderr)


@contextmanager
def plain_errors(encoding: str | None = None) -> Iterator[None]:
    """One line and a non-zero exit for bad input; a traceback is kept for our own faults.

    Args:
        encoding: That of the text files that are not Unicode.
    """
    show_log()
    if isinstance(sys.stdout, io.TextIOWrapper):  # the terminal may lack a word's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with checked_output(), assuming(encoding), naming_faults():
            yield
    except (InputError, OSError) as error:
        complain(error)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


@contextmanager
def checked_output() -> Iterator[None]:
    """End quietly if the output's reader has gone, and with an error if the output was lost."""
    try:
        yield
    except OSError as error:
        if isinstance(error, BrokenPipeError) and _reader_has_gone():
            _leave(_CLOSED_PIPE)
        if not error.filename:
            _flush()
        raise
    except SystemExit:
        _flush()
        raise
    _flush()


def _flush() -> None:
    try:
        print(end="", flush=True)
    except BrokenPipeError:
        _leave(_CLOSED_PIPE)
    except OSError as error:
        complain(f"standard output: {error.strerror}")
        _leave(1)


def _reader_has_gone() -> bool:
    """A pipe to a worker can break too, and that must be reported."""
    if not hasattr(select, "poll"):
        return True
    outputs = select.poll()
    for descriptor in (1, 2):
        outputs.register(descriptor, select.POLLERR | select.POLLHUP)
    return bool(outputs.poll(0))


def _leave(status: int) -> NoReturn:
    """Drop what is still buffered, which Python would try to write again as it exits."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
    raise SystemExit(status)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\n")


def add_trust(
    parser: Parser,
    about: str = "a class of the checkpoint, such as mine.BiLSTM, that may be imported",
) -> None:
    parser.add_argument(
        "--trust",
        metavar="NAME",
        action="extend",
        default=[],
        type=lambda names: [name.strip() for name in names.strip("[]").split(",")],
        help=f"{about}; several are joined by commas",
    )


def add_encoding(parser: Parser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="that of any text file that is not Unicode, as in cp1251"
    )


def check_output(path: Path, inputs: Iterable[str | Path | None]) -> None:
    """Raise `InputError` if `path` cannot be written, or if that would destroy an input."""
    require(not path.is_dir(), f"{path}: is a folder, not a file")
    # It is replaced by renaming, which would put a file in the place of a device or a pipe.
    require(path.is_file() or not path.exists(), f"{path}: the output must be a regular file")
    require(
        all(other is None or Path(other).resolve() != path.resolve() for other in inputs),
        f"{path}: is also one of the command's other files; choose another name for the output",
    )
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    require(folder.is_dir() and os.access(folder, os.W_OK), f"{path}: cannot write in {folder}")


def hydra_arguments(words: list[str]) -> tuple[list[str], list[str]]:
    """The arguments for Hydra, and the folder of --config-dir if there is one.

    Hydra takes overrides only in one run, so flags go first. `--trust X` becomes `trust=[X]`.
    """
    flags, overrides, trusted, folders, rest = [], [], [], [], iter(words)
    for word in rest:
        flag, equals, value = word.partition("=")
        if flag in ("--trust", *_FOLDER_FLAGS, *_OTHER_FLAGS):
            value = value if equals else next(rest, "")
            trusted += [value] * (flag == "--trust")
            folders += [value] * (flag in _FOLDER_FLAGS)
            flags += [flag, value] * (flag != "--trust")
        elif flag == "trust":
            trusted += filter(None, [value.strip("[]")])
        elif word in ("--multirun", "-m"):
            flags.append(word)
        else:
            overrides.append(word)
    overrides = [as_typed(word, bool({"--multirun", "-m"} & {*flags})) for word in overrides]
    return [*flags, *[f"trust=[{','.join(trusted)}]"] * bool(trusted), *overrides], folders
