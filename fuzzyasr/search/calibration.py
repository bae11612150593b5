"""Fits a decoder's confidences to transcribed posteriors."""

from collections.abc import Sequence

import numpy as np

from fuzzyasr.data.spelling import text_words
from fuzzyasr.search.confidence import Confidence, WordEvidence
from fuzzyasr.search.results import Hypothesis
from fuzzyasr.utils.backend import in_parallel
from fuzzyasr.utils.word_alignment import right_entries


def calibrate(hypotheses: Sequence[Hypothesis], transcripts: Sequence[str]) -> Confidence:
    evidence = in_parallel(lambda index: hypotheses[index].evidence(), len(hypotheses))
    right = [
        correct
        for hypothesis, text in zip(hypotheses, transcripts, strict=True)
        for correct in right_entries(
            text_words(text), [text_words(w.text) for w in hypothesis.words]
        )
    ]
    return Confidence.fit(WordEvidence.joined(evidence), np.array(right, bool))
