"""Tells one dev set from another, wherever its files lie."""

import hashlib
from pathlib import Path

from fuzzyasr.data.corpus import Corpus
from fuzzyasr.utils.specs import Record

_SAMPLE_BYTES = 4096  # of each file, which is enough to tell a noisy or denoised copy


def dev_set_of(corpus: Corpus) -> Record:
    """A record that changes with dev's transcripts and audio, and not with their paths or order."""
    dev = corpus.splits.get("dev", [])
    samples = {path: _sample(path) for path in {utterance.path for utterance in dev}}
    rows = sorted(f"{samples[u.path]} {u.part} {' '.join(u.words).casefold()}" for u in dev)
    digest = hashlib.sha256("\n".join(rows).encode()).hexdigest()[:12]
    return {"utterances": len(dev), "digest": digest}


def _sample(path: Path) -> str:
    """The file's size, and a digest of its middle. The corpus check reports a faulty file."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return ""
        with path.open("rb") as file:
            file.seek((size := path.stat().st_size) // 2)
            return f"{size} {hashlib.sha256(file.read(_SAMPLE_BYTES)).hexdigest()}"
    except OSError:
        return ""
