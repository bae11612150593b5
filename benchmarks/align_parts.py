"""Our rows of the benchmark on TIMIT: fitted without each speaker in turn, and part by part."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from benchmarks.align_rows import Align, Alignments, Row, Spoken, aligning_with
from fuzzyasr import Recognizer
from fuzzyasr.alignment.boundaries.fitting import fit_timing
from fuzzyasr.alignment.boundaries.labelled import examples_of, labelled_recordings
from fuzzyasr.models.timing import Timing


def with_timing(recognizer: Recognizer, timing: Timing | None) -> Recognizer:
    return recognizer.with_system(recognizer.chosen, replace(recognizer.system, timing=timing))


def unfitted(recognizer: Recognizer) -> Timing:
    """Its timing as training left it, before any fit to people's labels."""
    system = recognizer.system
    durations = system.timing.durations if system.timing else {}
    return replace(Timing.for_model(system.model), durations=durations)


def held_out_rows(recognizer: Recognizer, name: str, timit: Path) -> list[Row]:
    """Each speaker is aligned by a model that was fitted to the other speakers' clean speech."""
    recordings = labelled_recordings(timit)
    examples = {
        speaker: list(examples_of(recognizer, (r for r in recordings if r.audio.parent == speaker)))
        for speaker in dict.fromkeys(recording.audio.parent for recording in recordings)
    }

    @cache
    def fitted_without(speaker: str, learn: bool) -> Align:
        others = [x for folder in examples if folder.name != speaker for x in examples[folder]]
        timing, _ = fit_timing(recognizer.system, unfitted(recognizer), others, learn)
        return aligning_with(with_timing(recognizer, timing))

    def aligning(learn: bool) -> Align:
        def align(speech: Sequence[Spoken]) -> Alignments:
            parts = (fitted_without(spoken.speaker, learn)([spoken]) for spoken in speech)
            return {key: times for part in parts for key, times in part.items()}

        return align

    return [
        Row(f"{name}, settings from the other speakers", aligning(learn=False)),
        Row(f"{name}, after `fit` on the other speakers", aligning(learn=True)),
    ]


def part_rows(recognizer: Recognizer) -> list[Row]:
    """Each adds a part to the one before. Nothing in them is fitted to labels."""
    whole = unfitted(recognizer)
    timings = {
        "the best path": None,
        "the memberships' mean, at n = 1": Timing(1.0, 0.0),
        f"at n = {whole.n:g}": Timing(whole.n, 0.0),
        "and durations": replace(whole, boundary_weight=0.0),
        "and the boundary classifier": whole,
    }
    return [Row(name, aligning_with(with_timing(recognizer, t))) for name, t in timings.items()]
