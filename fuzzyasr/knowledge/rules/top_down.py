"""The top-down fuzzy decoder of Oppizzi et al.: rules, their reliabilities, and two fusions.

In the rules and in rejection, these choices are fuzzyasr's own:

- Reference spectra: There is no speaker enrolment. Each phone's mean spectra on the training set
  are shifted by the recording's mean spectrum.
- The rules' bands and contexts: The paper's are for French. These are set for English, through the
  phone classes.
- Histogram bins: Each bin holds an equal share of the values, where the paper detects peaks. A
  bin's density is its count.
- fusion2's weight on the minimum: It falls from 1 to 0 as the lowest phone score crosses the
  interval `knowledge.fusion2`.
- Cohorts: The correct word and the lexicon's best other words on its frames, by acoustic cost. Its
  homophones are left out.
- The combined score: A weighted mean of the two scores' log odds, with the weight chosen on dev.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from fuzzyasr.features.phonetic.lpc import Frames
from fuzzyasr.fuzzy.reliability import FUSION2_WEIGHT, IGNORANCE, Reliability, fusion1, fusion2
from fuzzyasr.fuzzy.trapezoid import Trapezoid
from fuzzyasr.knowledge.phones import PAUSE, PhoneClasses, Spelling
from fuzzyasr.knowledge.rules.references import References
from fuzzyasr.knowledge.rules.segment import Rule, Segment
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import InputError, fault, require


@dataclass(frozen=True, eq=False)
class TopDownDecoder:
    classes: PhoneClasses
    rules: Mapping[str, Rule]
    references: References
    sample_rate: int = 16000
    weight: Trapezoid = FUSION2_WEIGHT
    reliabilities: Mapping[str, Mapping[str, Reliability]] = field(default_factory=dict)
    """By rule and phone."""

    def hypotheses(
        self,
        recording: Frames,
        words: Sequence[Spelling],
        rivals: Sequence[Spelling] | None = None,  # each in the place of one of the words
    ) -> list[list[Segment]]:
        """The segments of each word, or else of each rival, with the neighbours that `words` give.

        Equal hypotheses are one object, so that `scores` judges them once.
        """
        references, label = self.references.of_speaker([recording]), self.classes.label
        ending = {word[-1].end_frame: word[-1].name for word in words if word}
        starting = {word[0].start_frame: word[0].name for word in words if word}
        by_key: dict[tuple, Segment] = {}

        def segments(word: Spelling) -> list[Segment]:
            require(
                bool(word) and all(0 <= start < end <= len(recording) for _, start, end in word),
                f"a word needs phones within the audio's {len(recording)} frames; got {word}",
            )
            before = ending.get(word[0].start_frame, PAUSE)
            names = [before, *(p.name for p in word), starting.get(word[-1].end_frame, PAUSE)]
            keys = [(p.name, names[i], names[i + 2], *p[1:]) for i, p in enumerate(word)]
            for key in keys:
                if key not in by_key:
                    phone, left, right = map(label, key[:3])
                    by_key[key] = Segment(phone, left, right, key[3], key[4], recording, references)
            return [by_key[key] for key in keys]

        return [*map(segments, words if rivals is None else rivals)]

    def values(self, segments: Sequence[Segment]) -> Array:
        """(segments, rules): what each rule returns, with NaN where it has nothing to say."""
        values = np.full((len(segments), len(self.rules)), math.nan)
        for column, (name, rule) in enumerate(self.rules.items()):
            for row, segment in enumerate(segments):
                try:
                    if (value := rule(segment)) is not None:
                        if not math.isfinite(value):
                            raise InputError(f"it returned {float(value)}".replace("nan", "NaN"))
                        values[row, column] = value
                except Exception as error:
                    raise fault(f'rule "{name}", on the phone {segment.phone}', error) from error
        return values

    def certainties(self, segments: Sequence[Segment]) -> Array:
        """(segments, rules): the paper's c_ij. A rule that is untrained for a phone gives 0.5."""
        values, phones = self.values(segments), np.array([s.phone for s in segments])
        certainties = np.full_like(values, IGNORANCE)
        for phone in set(phones):
            rows = np.flatnonzero(phones == phone)
            for column, name in enumerate(self.rules):
                if reliability := self.reliabilities.get(name, {}).get(phone):
                    certainties[rows, column] = reliability(values[rows, column])
        return np.where(np.isnan(values), math.nan, certainties)

    def phone_scores(self, segments: Sequence[Segment]) -> Array:
        """Each one's phonetic score: fusion1 over the rules."""
        return fusion1(torch.from_numpy(self.certainties(segments))).numpy()

    def scores(self, hypotheses: Sequence[Sequence[Segment]]) -> Array:
        """Each word's lexical score: fusion2 over its phones of fusion1 over the rules."""
        distinct = list(dict.fromkeys(segment for word in hypotheses for segment in word))
        score_of = dict(zip(distinct, self.phone_scores(distinct).tolist(), strict=True))
        table = np.full((len(hypotheses), max(map(len, hypotheses), default=1)), math.nan)
        for row, word in zip(table, hypotheses, strict=True):
            row[: len(word)] = [score_of[segment] for segment in word]
        return fusion2(torch.from_numpy(table), self.weight).numpy()

    def trained(
        self,
        batches: Iterable[tuple[Sequence[Segment], Sequence[Segment]]],  # right ones, wrong ones
        blocks: int,
    ) -> "TopDownDecoder":
        by_phone: defaultdict[str, tuple[list, list]] = defaultdict(lambda: ([], []))
        for batch in batches:
            for kind, segments in enumerate(batch):
                for segment, row in zip(segments, self.values(segments), strict=True):
                    by_phone[str(segment.phone)][kind].append(row)
        reliabilities: dict[str, dict[str, Reliability]] = {name: {} for name in self.rules}
        for phone in sorted(by_phone):
            right, wrong = (
                np.reshape(rows, (len(rows), len(self.rules))).T for rows in by_phone[phone]
            )
            for name, *both in zip(self.rules, right, wrong, strict=True):
                correct, erroneous = (values[~np.isnan(values)] for values in both)
                if len(correct) and len(erroneous):
                    reliabilities[name][phone] = Reliability.fit(correct, erroneous, blocks)
        return replace(self, reliabilities=reliabilities)
