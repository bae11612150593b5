"""What the commands print, and how they stop on the user's mistakes."""

import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from tqdm.auto import tqdm

from fuzzyasr.errors import InputError


class _AboveBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        tqdm.write(level + record.getMessage(), file=sys.stderr)


def show_log() -> None:
    logger = logging.getLogger("fuzzyasr")
    if not any(isinstance(handler, _AboveBars) for handler in logger.handlers):
        logger.addHandler(_AboveBars())
    logger.setLevel(logging.INFO)


def complain(error: Exception | str) -> None:
    if isinstance(error, OSError) and error.strerror:
        error = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    print(f"error: {error}", file=sys.stderr)


@contextmanager
def plain_errors() -> Iterator[None]:
    """One line and a non-zero exit for bad input; a traceback is kept for our own faults."""
    show_log()
    try:
        yield
    except (InputError, OSError) as error:
        complain(error)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def print_summary(metrics: Mapping[str, Any], files: Mapping[str, object], note: str = "") -> None:
    print(f"\n{metrics['data']}, {metrics['split']}: {metrics['words']} words")
    print(f"  {'system':<12}{'WER %':>7}  {'95% interval':<14}{'dev WER %':>9}")
    for name, system in metrics["systems"].items():
        interval = "{:.1f} to {:.1f}".format(*system["wer_interval"])
        dev = "" if system["dev_wer"] is None else f"{system['dev_wer']:.2f}"
        mark = "  (default)" if name == metrics["system"] and len(metrics["systems"]) > 1 else ""
        print(f"  {name:<12}{system['wer']:>7.2f}  {interval:<14}{dev:>9}{mark}")
    print(
        "WER {wer:.2f}%, accuracy {accuracy:.2f}%, correctness {correctness:.2f}%, "
        "search {search_seconds:.2f} s".format(**metrics)
    )
    if note:
        print(note)
    for label, place in files.items():
        if place:
            print(f"  {label:<12}{place}")
