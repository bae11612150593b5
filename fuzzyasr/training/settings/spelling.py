"""The `spelling` group: whether a run spells the words that its lexicon lacks, and how."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fuzzyasr.data.corpus import Utterance, respell
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.letters import OpenVocabulary
from fuzzyasr.graph.units import Units
from fuzzyasr.graph.vocabulary import require_letters, why_not_letters
from fuzzyasr.utils.errors import require


@dataclass(frozen=True)
class SpellingSettings:
    """conf/common.yaml says what each setting means."""

    use: bool | None = None
    order: int | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        OpenVocabulary().changed(self.order, self.penalty)
        require(
            self.use is not False or not self._has_values,
            "spelling.order and spelling.penalty change nothing with spelling.use=false",
        )

    @property
    def _has_values(self) -> bool:
        return (self.order, self.penalty) != (None, None)

    def applied(
        self,
        present: OpenVocabulary | None,
        lexicon: Lexicon,
        dev: Sequence[Utterance],
        is_new: bool,
    ) -> OpenVocabulary | None:
        """The spelling of a recogniser with this lexicon. `is_new` says that its units are.

        The penalty starts as the log odds against a word of dev being unknown.
        """
        is_asked = self.use or self._has_values
        if self.use is False or not (is_asked or is_new or present):
            return None
        units = Units.of(lexicon)
        if is_asked:
            require_letters(lexicon, units)
        elif why_not_letters(lexicon, units):
            return None
        if present:
            return present.changed(self.order, self.penalty)
        words = [word for utterance in respell(dev, lexicon) for word in utterance.words]
        unknown = sum(word not in lexicon for word in words)
        if not (is_asked or unknown):
            return None
        odds = round(math.log((len(words) - unknown + 1) / (unknown + 1)), 2) if words else None
        return OpenVocabulary().changed(None, odds).changed(self.order, self.penalty)
