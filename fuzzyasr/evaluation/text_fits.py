"""Aligns a whole split to its transcripts, which may be wrong."""

from collections.abc import Iterator, Sequence

from tqdm.auto import tqdm

from fuzzyasr.alignment.aligner import WIDE_BAND, Aligner
from fuzzyasr.alignment.text_alignment import scaled_prior
from fuzzyasr.alignment.text_fit import TextFit, ToleranceSettings
from fuzzyasr.evaluation.decoding import split_views
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.graph.text_states import Tolerance
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import Array, as_array
from fuzzyasr.utils.errors import InputError

_SAMPLE_FRAMES = 60_000  # on which the typical distance is measured


def utterance_costs(
    recognizer: Recognizer, split: Recordings, indices: Sequence[int]
) -> Iterator[tuple[int, Array]]:
    """This process's share of the utterances, each with its frame costs."""
    batches = split_views(recognizer, split, only=indices)
    for batch, views in tqdm(batches, f"align {split.name}", leave=False, disable=None):
        costs = views.costs.float().split(views.lengths.tolist())
        yield from zip(batch, map(as_array, costs), strict=True)


def text_fit(
    recognizer: Recognizer, words: Sequence[str], costs: Array, tolerance: Tolerance | None
) -> TextFit:
    units, prior = recognizer.system.model.units, scaled_prior(recognizer)
    aligner = Aligner(words, recognizer.lexicon, units, prior, WIDE_BAND, tolerance)
    return TextFit.of(aligner, lambda: [costs])


def attempted_fit(
    recognizer: Recognizer, words: Sequence[str], costs: Array, tolerance: Tolerance | None
) -> TextFit | None:
    """None if the speech is too short for the words."""
    try:
        return text_fit(recognizer, words, costs, tolerance) if len(costs) else None
    except InputError:
        return None


def tolerance_for(
    recognizer: Recognizer, split: Recordings, indices: Sequence[int], settings: ToleranceSettings
) -> Tolerance:
    """Measured on a sample of these utterances, and the same in every process."""
    some = indices[:: -(-sum(split.frames[index] for index in indices) // _SAMPLE_FRAMES)]

    def measured() -> Tolerance:
        with processes.alone():
            sample = dict(utterance_costs(recognizer, split, some))

        def align(tolerance: Tolerance) -> list[TextFit]:
            texts = ((split.utterances[index].words, costs) for index, costs in sample.items())
            return [fit for pair in texts if (fit := attempted_fit(recognizer, *pair, tolerance))]

        return settings.calibrated(recognizer.frame_seconds, align)[0]

    return processes.from_first(measured)
