"""The HMM states of a text's graph, in order, for an alignment that moves along it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.graph.script import Token
from fuzzyasr.graph.segments import matches, text_graph
from fuzzyasr.graph.tree import PAUSE, offsets
from fuzzyasr.graph.units import SILENCE, Units
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import require

MOST_PRONUNCIATIONS = 100  # of one word; a step back must fit in a byte
GARBAGE = -3  # the word of a state that takes sound which is not in the text
_MOST_SKIPPED = 2  # words in a row with no frame between them
_SKIPS = (*range(3, 17), 32, 48, 64)  # words left out from one garbage state to another
_LEAPS = (1, 2, 4, 8, 16, 32, 64)  # and from one leaping state to another

# The kinds of arcs, in the order in which a path meets them from one word to the next.
_START, _PAUSE, _GARBAGE, _LEAP, _LATE_PAUSE, _WORD, _END = range(7)


class Tolerance(NamedTuple):
    """What it costs an alignment to depart from its text, in nats.

    A state's distance d² from a frame is its cost less that of the frame's likeliest state. As in
    noise clustering, a garbage state lies at the same distance δ² from every frame.
    """

    garbage_distance: float  # δ²
    garbage_penalty: float  # for entering the garbage state
    skip_penalty: float  # for each word that is left out
    n: float = 1.0  # the degree of fuzziness with which a word is shared with the garbage state
    leap_penalty: float = math.inf  # for garbage in which any number of words are left out


class States(NamedTuple):
    """In the order of the text. State 0 is before the first frame, and the last is after all."""

    output: Array  # garbage reads one more than the model has, and a leaping state the next
    unit: Array
    word: Array  # its token's position in the text, or PAUSE, or GARBAGE
    phone: Array  # the first state of its phone
    place: Array  # of its phone, among the arcs of its token
    reading: Array  # the number of its token's reading
    first: Array  # state s may be entered from sources[first[s]:first[s + 1]]
    sources: Array
    penalties: Array  # beside `sources`
    gaps: Array  # (tokens + 2,): the first state after token i - 1; and the last state
    leaps: Array  # (tokens + 1,): the leaping state before each token, if there are any


class _Arcs(NamedTuple):
    """Those of the text's graph, with any loops of garbage, in the order of the text."""

    kind: Array
    position: Array  # of its token, or of the token after it
    source: Array
    target: Array
    unit: Array
    reading: Array


def states_of(
    words: Sequence[str | Token], lexicon: Lexicon, units: Units, tolerance: Tolerance | None = None
) -> States:
    """With a `tolerance`, any word may be left out, and garbage may come between any two."""
    arcs = _arcs(words, lexicon, units, tolerance)
    steps = zip(*_successions(arcs, len(words), tolerance), strict=True)
    before, after, penalties = map(np.concatenate, steps)
    arc, unit = np.arange(len(arcs.unit)), arcs.unit
    if units.crosses_words:  # an arc becomes a phone for each form that its unit takes
        forms = after * len(units) + units.after(unit[before], unit[after])
        forms, after = np.unique(np.append(0, forms), return_inverse=True)
        arc, unit = np.divmod(forms, len(units))
        step, before = matches(before, arc)
        after, penalties = after[1:][step], penalties[step]

    kind, position, topology = arcs.kind[arc], arcs.position[arc], units.topology
    is_garbage = (kind == _GARBAGE) | (kind == _LEAP)
    is_unit = ~is_garbage & (kind != _START) & (kind != _END)
    starts = offsets(np.where(is_unit, topology.states, 1)).astype(np.int32)
    phone = np.arange(len(arc), dtype=np.int32).repeat(np.diff(starts))
    state = np.arange(len(phone), dtype=np.int32)
    within = state - starts[phone]
    output = np.where(is_garbage[phone], units.output_count, units.outputs[unit[phone], within])
    output[starts[:-1][kind == _LEAP]] += 1

    inner = state[within > 0]
    loops = state[is_garbage[phone] | is_unit[phone] & ((within > 0) | topology.first_loops)]
    moves = [(loops, loops, np.zeros(len(loops))), (inner - 1, inner, np.zeros(len(inner)))]
    for last in topology.exits:
        exists = is_unit[before] | (last == topology.exits[0])
        source, target = np.minimum(starts[before] + last, starts[before + 1] - 1), starts[after]
        if topology.has_blank:  # a blank must separate two equal labels
            exists &= (output[source] != output[target]) | ~(is_unit[before] & is_unit[after])
        moves.append((source[exists], target[exists], penalties[exists]))
    source, target, penalties = map(np.concatenate, zip(*moves, strict=True))
    order, counts = target.argsort(kind="stable"), np.bincount(target)
    require(counts.max() <= 256, "neighbouring words have too many pronunciations")

    gaps = np.searchsorted(position, np.arange(len(words) + 1))
    first_arcs = np.searchsorted(arcs.position * _END + arcs.kind, position * _END + _WORD)
    return States(
        output.astype(np.uint32),
        unit[phone],
        np.where(kind == _WORD, position, np.where(is_garbage, GARBAGE, PAUSE))[phone],
        starts[phone],
        (arc - first_arcs).astype(np.int32)[phone],
        arcs.reading[arc][phone],
        offsets(counts).astype(np.uint32),
        source[order].astype(np.uint32),
        penalties[order],
        np.append(starts[gaps], state[-1]),
        starts[:-1][kind == _LEAP],
    )


def _arcs(
    words: Sequence[str | Token], lexicon: Lexicon, units: Units, tolerance: Tolerance | None
) -> _Arcs:
    text = [((token,),) if isinstance(token, str) else token.readings for token in words]
    for word in {word for readings in text for reading in readings for word in reading}:
        require(
            len(lexicon[word]) <= MOST_PRONUNCIATIONS,
            f'"{word}" has more than the limit of {MOST_PRONUNCIATIONS} pronunciations',
        )
    graph = text_graph(text, lexicon, units)
    kind = np.where(np.arange(len(graph.unit)) <= len(text), _PAUSE, _WORD)
    rows = np.stack([kind, graph.position, graph.source, graph.target, graph.unit, graph.reading])
    if units.topology.has_blank:  # the last blank of a word is the pause after it
        rows = rows[:, (graph.unit != SILENCE) | (graph.source == 0)]
    gaps = np.arange(len(text) + 1)
    loops = [(_START, gaps[:1]), (_END, gaps[-1:])]
    if tolerance:
        loops += [(_GARBAGE, gaps), (_LATE_PAUSE, gaps)]
        loops += [(_LEAP, gaps)] if tolerance.leap_penalty < math.inf else []
    added = (np.array([0 * at + kind, at, at, at, 0 * at + SILENCE, 0 * at]) for kind, at in loops)
    rows = np.hstack([rows, *added]).astype(np.int32)
    return _Arcs(*rows[:, np.lexsort(rows[:2])])


def _successions(
    arcs: _Arcs, words: int, tolerance: Tolerance | None
) -> Iterator[tuple[Array, Array, Array]]:
    """Which arcs may follow which, and at what penalty."""
    before, after = matches(arcs.target, arcs.source)
    if not tolerance:
        forward = before < after
        yield before[forward], after[forward], np.zeros(forward.sum())
        return
    _, garbage_penalty, skip_penalty, _, leap_penalty = tolerance
    is_garbage, is_leap = arcs.kind == _GARBAGE, arcs.kind == _LEAP
    is_late = arcs.kind == _LATE_PAUSE
    entering = np.where(is_garbage, garbage_penalty, np.where(is_leap, leap_penalty, 0.0))
    allowed = (before < after) & (is_garbage[before] | is_leap[before] | ~is_late[after])
    yield before[allowed], after[allowed], entering[after[allowed]]

    garbage, leaps = np.flatnonzero(is_garbage), np.flatnonzero(is_leap)
    for size in _LEAPS:
        yield leaps[:-size], leaps[size:], np.zeros(len(leaps[size:]))
    if skip_penalty == math.inf:
        return
    for size in () if len(leaps) else _SKIPS:
        yield garbage[:-size], garbage[size:], np.full(len(garbage[size:]), size * skip_penalty)
    exits = np.flatnonzero((arcs.target <= words) & ~is_leap)
    entries = np.flatnonzero((arcs.source <= words) & ~is_leap & ~is_late)
    for size in range(1, _MOST_SKIPPED + 1):
        before, after = matches(arcs.target[exits] + size, arcs.source[entries])
        before, after = exits[before], entries[after]
        yield before, after, size * skip_penalty + entering[after] * ~is_garbage[before]
