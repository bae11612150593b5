"""LibriSpeech's normalised text for language models (OpenSLR 11), and samples of it."""

import logging
from pathlib import Path

import numpy as np
from filelock import FileLock

from fuzzyasr.data.corpora.mini_librispeech import OPENSLR
from fuzzyasr.data.corpora.resumable import fetch_file
from fuzzyasr.data.io.text import read_blocks
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.files import atomic, remove_scraps

log = logging.getLogger(__name__)

ARCHIVE = "librispeech-lm-norm.txt.gz"
MD5 = "c83c64c726a1aedfe65f80aa311de402"
WORDS = 803_288_729


def librispeech_text(words: int | None, cache: Path, mirror: str | None = None) -> Path:
    """A file in `cache` with about `words` words of the text, or with all of it for None.

    The lines are sorted, so that even a small sample needs the whole download.
    """
    folder = cache / "librispeech_text"
    archive, sample = folder / ARCHIVE, folder / f"sample-{words}.txt"
    if sample.exists():
        return sample
    if not archive.exists():
        url = f"{(mirror or OPENSLR).rstrip('/')}/11/{ARCHIVE}"
        log.info("downloading %s (1.5 GB) to %s", url, folder)
        fetch_file(url, MD5, archive)
    if words is None or words >= WORDS:
        return archive
    with FileLock(folder / ".sample.lock"):
        if not sample.exists():  # unless another job made it while this one waited
            log.info("taking about %s words from %s", f"{words:,}", archive)
            remove_scraps(folder)
            _write_sample(archive, words / WORDS, sample)
    return sample


def _write_sample(archive: Path, share: float, sample: Path) -> None:
    """Keep that share of the lines, evenly spaced. Reading to the end checks the gzip's CRC."""
    try:
        with atomic(sample) as scratch, scratch.open("wb") as kept:
            seen = 0
            for block in read_blocks(archive, exact=True):
                lines = block.encode().splitlines(keepends=True)
                due = np.floor(np.arange(seen, seen + len(lines) + 1) * share)
                kept.writelines(lines[place] for place in np.flatnonzero(np.diff(due)))
                seen += len(lines)
    except InputError as error:
        raise InputError(f"{error}; delete it to download it again") from None
