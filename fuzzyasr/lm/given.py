"""A language model as a caller gives it: a file, a model that has been read, or none."""

from pathlib import Path

from fuzzyasr.lm.arpa import read_arpa
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.utils.errors import require


def given_model(lm: str | Path | NGramModel | None) -> NGramModel | None:
    require(
        isinstance(lm, str | Path | NGramModel | None),
        f"lm must be an ARPA file or a model from read_arpa, not a {type(lm).__name__}",
    )
    return read_arpa(lm) if isinstance(lm, str | Path) else lm
