"""What a dev WER, a calibration and a grader were fitted to. Each lapses when that changes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fuzzyasr.fuzzy import Operator
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.utils.specs import is_ours

Parts = Mapping[str, Any]  # of a recogniser, each under the name that a message gives it


class Fitted(NamedTuple):
    title: str
    stage: str  # the stage that fits it


# By their attributes in a `System`. Weights count as tuned for as long as their dev WER holds.
FITTED = {
    "dev_wer": Fitted("tuning", "tune"),
    "confidence": Fitted("calibration", "confidence"),
    "grader": Fitted("grader", "pronunciation"),
    "timing": Fitted("timing of boundaries", "timing"),
}


class Fit(NamedTuple):
    """A fitted value with its parts. It holds for as long as none of them has `changed`."""

    value: Any
    parts: Parts
    changed: tuple[str, ...] = ()

    def among(self, parts: Parts) -> "Fit":
        """This fit, where the parts are now these. A part that was not known before is adopted."""
        known = [name for name in parts if name in self.parts]
        if changed := tuple(name for name in known if not same(self.parts[name], parts[name])):
            return Fit(None, {}, changed)
        return Fit(self.value, {**self.parts, **parts})


def same(one: Any, other: Any) -> bool:
    """Whether two parts would decode alike. A network is like no other, not even its copy."""
    if one is other:
        return True
    if isinstance(one, NGramModel) and isinstance(other, NGramModel):  # `==` lists every n-gram
        return (
            one.words == other.words
            and np.array_equal(one.key, other.key)
            and np.allclose(one.values, other.values, equal_nan=True)
        )
    if isinstance(one, Operator) and type(one) is type(other) and is_ours(type(one)):
        return one.settings() == other.settings()
    return bool(one == other)
