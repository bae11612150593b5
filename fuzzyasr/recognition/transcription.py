"""From a recording's pieces to its words, with their times, confidences and verdicts."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from fuzzyasr.features.pieces import Piece
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.knowledge.phones import Phone, timed
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.recognition.assembly import Assembly
from fuzzyasr.search.confidence import WordEvidence
from fuzzyasr.search.lattices.evidence import lattice_beam
from fuzzyasr.search.paths import Path, Span
from fuzzyasr.search.transcript import Alternative, JudgedWord, best_joins, with_confidences
from fuzzyasr.utils.backend import Array, as_array


def transcripts(
    pieces: Iterable[Piece], alternatives_of: Callable[[Piece], list[Alternative]], count: int
) -> list[Alternative]:
    """The best `count` ways to join the pieces' alternatives. A piece with none is passed over."""
    lists, seconds = [], 0.0
    for piece in pieces:
        seconds = piece.end
        lists.append(alternatives_of(piece))
    return [replace(best, seconds=seconds) for best in best_joins(filter(None, lists), count)]


def frames_of(assembly: Assembly, piece: Piece) -> FrameFeatures | None:
    """None if the piece is too short for any unit."""
    if len(piece.features) < assembly.system.model.units.least_frames:
        return None
    return assembly.views([piece.features], [lambda: (piece.waveform, piece.rate)])


def alternatives(
    assembly: Assembly, piece: Piece, count: int | None, judge: Knowledge | None
) -> list[Alternative]:
    """A piece's N-best list; or its best path, if there is no count or no list."""
    if (frames := frames_of(assembly, piece)) is None:
        return []
    if confidence := assembly.calibration:
        paths = [(path, confidence(e)) for path, e in with_evidence(assembly, frames, count)[0]]
    else:
        paths = [(path, []) for path in _paths(assembly, frames, count)[0]]
    costs, step, results = as_array(frames.costs), assembly.frame_seconds, []
    for path, calibrated in paths:
        words = [assembly.decoder.word(costs, span, step, piece.start) for span in path.spans]
        posteriors = [word.confidence for word in words]  # the rules' thresholds are for these
        words = with_confidences(words, calibrated or posteriors)
        if judge:
            phones = [phones_along(assembly, costs, s, len(piece.features)) for s in path.spans]
            verdicts = judge.judge(piece.waveform, piece.rate, phones, posteriors)
            pairs = zip(words, verdicts, strict=True)
            words = [JudgedWord(**vars(word), **verdict._asdict()) for word, verdict in pairs]
        results.append(Alternative(tuple(words), path.cost))
    return results


def _paths(assembly: Assembly, frames: FrameFeatures, count: int | None) -> list[list[Path]]:
    inputs = assembly.search_input(frames), frames.lengths.cpu()
    if count and all(lists := assembly.searcher.n_best(*inputs, count)):
        return lists
    return [[path] for path in assembly.searcher(*inputs)]


def with_evidence(
    assembly: Assembly, frames: FrameFeatures, count: int | None = None
) -> list[list[tuple[Path, WordEvidence]]]:
    """Each utterance's paths, with the evidence of the search's lattice for their words."""
    search, decoder = assembly.system.search, assembly.decoder
    arguments = assembly.search_setup, frames, lattice_beam(assembly.system.weights)
    if count:
        lists = list(zip(_paths(assembly, frames, count), search.lattices(*arguments), strict=True))
    else:
        lists = [([path], lattice) for path, lattice in search.with_lattices(*arguments)]
    by_utterance = decoder.apart(frames.costs, frames.lengths.cpu())
    return [
        [(path, decoder.evidence(costs, path, lattice)) for path in paths]
        for costs, (paths, lattice) in zip(by_utterance, lists, strict=True)
    ]


def phones_along(
    assembly: Assembly, costs: Array, span: Span, frames: int | None = None
) -> tuple[Phone, ...]:
    """In frames of the features, of which the utterance has `frames`."""
    stride = assembly.system.model.stride
    start, places = span.start_frame * stride, assembly.decoder.states_along(costs, span)[1]
    places = places.repeat(stride)[: frames and frames - start]
    return timed(assembly.space.units.pronounce(span.units), places, start)
