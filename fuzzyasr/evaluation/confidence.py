"""The evidence for each word that a recogniser hears in a split."""

from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.metrics.scores import Scored
from fuzzyasr.recognition.transcription import with_evidence
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.search.confidence import WordEvidence
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array


class Heard(NamedTuple):
    evidence: WordEvidence
    right: Array  # (words,)

    @classmethod
    def joined(cls, parts: list["Heard"]) -> "Heard":
        evidence, right = zip(*parts, strict=True)
        return cls(WordEvidence.joined(evidence), np.concatenate(right))


def heard_in(recognizer: Recognizer, split: Recordings, by_speaker: bool = True) -> list[Heard]:
    """For each utterance, from all processes."""
    rows, batches = {}, split_views(recognizer, split, by_speaker)
    for indices, views in tqdm(batches, f"confidence {split.name}", leave=False, disable=None):
        for index, [(path, evidence)] in zip(
            indices, with_evidence(recognizer, views), strict=True
        ):
            right = Scored(split.utterances[index], path.words).right
            rows[index] = Heard(evidence, np.array(right, bool))
    return [row for _, row in sorted(processes.merged(rows).items())]
