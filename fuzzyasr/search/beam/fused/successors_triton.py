"""A frame's word ends and moves, as in `beam_numba`.

Parents have very unequal numbers of successors. So those are numbered by a prefix sum, a lane takes
one of them, and finds its parent by binary search.
"""

import triton
import triton.language as tl

from fuzzyasr.graph import tree, units
from fuzzyasr.search.beam.fused.records import Pool, Room, Settings, Space
from fuzzyasr.search.operators.operators_triton import DeviceFold, close, empty, join, phi
from fuzzyasr.utils.gpu.blocks_triton import INF, appended, real
from fuzzyasr.utils.gpu.kernel_triton import Pointer, Value

_PAUSE, _ROOT, _SILENCE = map(tl.constexpr, (tree.PAUSE, tree.ROOT, units.SILENCE))
_INNER_MOVES = tl.constexpr(2)  # to stay, and to go to the unit's next state


@triton.jit
def _numbered(room: Room, place: Value, counts: Value, parents: Value, total: Value) -> Value:
    tl.store(room.starts + place, total + tl.cumsum(counts, 0) - counts, place < parents)
    return total + tl.sum(counts, 0)


@triton.jit
def _parent_of(room: Room, parents: Value, number: Value) -> tuple[Value, Value, Value]:
    """A successor's parent, as a place and as a row; and which of that one's successors it is."""
    place = tl.full(number.shape, 0, tl.int32)
    while parents > 1:
        half = parents >> 1
        place += tl.where(tl.load(room.starts + place + half) <= number, half, 0)
        parents -= half
    return place, tl.load(room.parents + place), number - tl.load(room.starts + place)


@triton.jit
def _follow(space: Space, state: Value, word: Value, live: Value) -> tuple[Value, Value]:
    """As `graph.language.follow`."""
    token = tl.load(space.token + word, live, 0)
    arc, cost, pending = token, tl.full(word.shape, 0, tl.float64), live & (state != 0)
    while tl.max(pending.to(tl.int32), 0) > 0:
        low = tl.load(space.first_arc + state, pending, 0)
        count = tl.load(space.first_arc + state + 1, pending, 0) - low
        longest = tl.max(count, 0)
        while longest > 1:
            half = count >> 1
            low += tl.where(tl.load(space.arc_token + low + half, half > 0) <= token, half, 0)
            count, longest = count - half, longest - (longest >> 1)
        found = tl.load(space.arc_token + low, count > 0, -1) == token
        arc, pending = tl.where(found, low, arc), pending & ~found
        cost += tl.load(space.backoff_cost + state, pending, 0.0)
        state = tl.load(space.backoff + state, pending, 0)
        pending &= state != 0
    return cost + tl.load(space.arc_cost + arc), tl.load(space.arc_target + arc)


@triton.jit
def end_words(
    space: Space,
    settings: Settings,
    pool: Pool,
    room: Room,
    size: Value,
    first_row: Value,
    active: Value,
    limit: Value,
    BLOCK: tl.constexpr,
) -> Value:
    """List the words that end within `limit`. Returns their number, even if that is over `size`."""
    # In CTC a word ends on its label. The blank after it is a pause, shared by all words.
    leaving = tl.where(tl.load(settings.ctc) != 0, 0, tl.load(settings.states) - 1)
    words = 0
    for start in range(0, active, BLOCK):
        place = start + tl.arange(0, BLOCK)
        row = tl.load(room.parents + tl.minimum(place, active - 1))
        node = tl.load(space.origin + tl.load(pool.node + row))
        counts = tl.load(space.first_alias + node + 1) - tl.load(space.first_alias + node)
        ends = (tl.load(pool.state + row) == leaving) | (tl.load(settings.chain) != 0)
        words = _numbered(room, place, tl.where(ends & (place < active), counts, 0), active, words)
    tl.debug_barrier()  # `starts` is stored, before it is searched

    count, penalty = 0, tl.load(settings.word_penalty)
    for start in range(0, words, BLOCK):
        number = start + tl.arange(0, BLOCK)
        _, row, alias = _parent_of(room, active, tl.minimum(number, words - 1))
        node, before = tl.load(space.origin + tl.load(pool.node + row)), tl.load(pool.history + row)
        word = tl.load(space.aliases + tl.load(space.first_alias + node) + alias)
        bare, pause = tl.load(pool.total + row) - tl.load(settings.ahead + node), word == _PAUSE
        spoken = (number < words) & ~pause & (bare + penalty <= limit)
        lm_cost, after = _follow(space, before, word, spoken)
        extra = tl.where(pause, 0.0, tl.load(settings.lm_weight) * lm_cost + penalty)
        live = ((number < words) & pause) | (spoken & (lm_cost < INF))
        live &= bare + extra <= limit
        history = tl.where(pause, before, after)
        context = tl.load(space.context + tl.load(space.unit + node))
        target, count = appended(live, count)
        live, new = live & (target < size), first_row + target
        tl.store(room.listed + target, new, live)
        tl.store(pool.key + new, history.to(tl.int64) * tl.load(settings.units) + context, live)
        tl.store(pool.total + new, bare + extra, live)
        tl.store(pool.outside + new, tl.load(pool.outside + row) + extra, live)
        tl.store(pool.joined + new, tl.load(pool.joined + row), live)
        tl.store(pool.history + new, history, live)
        tl.store(pool.node + new, node, live)
        tl.store(pool.state + new, word, live)
        tl.store(pool.phones + new, tl.load(pool.phones + row), live)
        tl.store(pool.back + new, tl.load(pool.back + row), live)
    tl.debug_barrier()  # the word ends are stored, before they are recombined
    return count


@triton.jit
def _children(space: Space, pool: Pool, row: Value, within: Value) -> tuple[Value, Value, Value]:
    """The node of the tree from which a parent goes on, its first child, and their number."""
    node = tl.where(within, tl.load(space.origin + tl.load(pool.node + row)), _ROOT)
    first = tl.load(space.first_child + node)
    return node, first, tl.load(space.first_child + node + 1) - first


@triton.jit
def _soon(space: Space, settings: Settings, costs: Pointer, left: Value, unit: Value) -> Value:
    """The phoneme look-ahead's cost for the frames after the first, of which `left` remain."""
    states, cost = tl.load(settings.states), tl.full(unit.shape, 0, tl.float64)
    for later in range(1, tl.minimum(tl.load(settings.phone_frames), left)):
        frame, least = (
            costs + later * tl.load(settings.outputs),
            tl.full(unit.shape, INF, tl.float32),
        )
        for state in range(tl.minimum(later + 1, states)):
            least = tl.minimum(
                least, tl.load(frame + tl.load(space.outputs + unit * states + state))
            )
        cost += least
    return tl.maximum(cost, 0.0)


@triton.jit
def extend(
    space: Space,
    settings: Settings,
    g1: DeviceFold,
    g2: DeviceFold,
    pool: Pool,
    room: Room,
    size: Value,
    first_row: Value,
    costs: Pointer,  # from this frame on
    t: Value,
    left: Value,
    active: Value,
    parents: Value,
    first_end: Value,
    low: Value,
    BLOCK: tl.constexpr,
) -> tuple[Value, Value, Value, Value]:
    """Score every move into frame t, and list those that may be within the beam.

    Returns their number, even if that is over `size`; the number scored; and the best one's total
    and last word end.
    """
    ctc, chain = tl.load(settings.ctc) != 0, tl.load(settings.chain) != 0
    states, moves = tl.load(settings.states), 0
    for start in range(0, parents, BLOCK):
        place = start + tl.arange(0, BLOCK)
        row = tl.load(room.parents + tl.minimum(place, parents - 1))
        _, _, children = _children(space, pool, row, place < active)
        leaves = (place >= active) | ctc | chain | (tl.load(pool.state + row) == states - 1)
        counts = tl.where(place < parents, _INNER_MOVES + tl.where(leaves, children, 0), 0)
        moves = _numbered(room, place, counts, parents, moves)
    tl.debug_barrier()  # `starts` is stored, before it is searched

    count, scored, best, best_back = 0, 0, real(INF), -1
    for start in range(0, moves, BLOCK):
        number = start + tl.arange(0, BLOCK)
        place, row, move = _parent_of(room, parents, tl.minimum(number, moves - 1))
        within, enters = place < active, move >= _INNER_MOVES
        node, first, children = _children(space, pool, row, within)
        old_node, old_state = tl.load(pool.node + row), tl.load(pool.state + row)
        old_unit = tl.load(space.entry_unit + old_node)
        origin = tl.where(enters, first + move - _INNER_MOVES, node)
        plain_unit, ahead = tl.load(space.unit + origin), tl.load(settings.ahead + origin)
        shift = tl.load(space.shift + old_unit, ~within & (plain_unit != _SILENCE), 0)
        entry = tl.where(enters, origin + shift, old_node)
        unit = tl.load(space.entry_unit + entry)
        state = tl.where(enters | ~within, 0, tl.minimum(old_state + move, states - 1))
        cost = tl.load(costs + tl.load(space.outputs + unit * states + state)).to(tl.float64)

        slack = tl.minimum(
            low + tl.load(settings.phone_beam) - tl.load(pool.total + row), real(1e308)
        )
        slack += tl.load(settings.ahead + node, within, 0.0)
        # In CTC, a label cannot follow itself without a blank between them.
        repeats = ctc & tl.where(within, old_state == 0, t > 0) & (plain_unit == old_unit)
        may_enter = (ahead + cost + _soon(space, settings, costs, left, unit) <= slack) & ~repeats
        goes_on = chain | ((old_state < states - 1) & ((children > 0) | ~ctc))
        may_stay = within & tl.where(move == 0, ~chain, goes_on)
        live = (number < moves) & tl.where(enters, may_enter, may_stay)
        scored += tl.sum(live.to(tl.int32), 0)

        stays = live & ~enters
        frames = tl.load(pool.frames + row, stays, 0) + 1
        phones = tl.load(pool.phones + row) + enters.to(tl.int32)
        opened = join(
            g1, tl.where(stays, tl.load(pool.open + row, stays), empty(g1)), phi(g1, cost)
        )
        closed = tl.where(stays, tl.load(pool.closed + row, stays), tl.load(pool.joined + row))
        joined = join(g2, closed, phi(g2, close(g1, opened, frames)))
        outside = tl.load(pool.outside + row) + tl.load(settings.prior_cost + unit)
        total = close(g2, joined, phones) + (outside + ahead)
        total = tl.where(live & (total < INF), total, INF)
        back = tl.where(t > 0, first_end + place - active, -1)
        back = tl.where(within, tl.load(pool.back + row), back)
        least = tl.min(total, 0)
        if least < best:
            best, best_back = least, tl.max(tl.where(total == least, back, -1), 0)

        history = tl.load(pool.history + row)
        key = (history.to(tl.int64) * tl.load(settings.entries) + entry) * states + state
        key = tl.where(tl.load(settings.exact) != 0, (key << 20) + frames, key)
        live = (total < INF) & (total <= best + tl.load(settings.beam))
        target, count = appended(live, count)
        live, new = live & (target < size), first_row + target
        tl.store(room.listed + target, new, live)
        tl.store(pool.key + new, key, live)
        tl.store(pool.total + new, total, live)
        tl.store(pool.outside + new, outside, live)
        tl.store(pool.closed + new, closed, live)
        tl.store(pool.open + new, opened, live)
        tl.store(pool.joined + new, joined, live)
        tl.store(pool.history + new, history, live)
        tl.store(pool.node + new, entry, live)
        tl.store(pool.state + new, state, live)
        tl.store(pool.frames + new, frames, live)
        tl.store(pool.phones + new, phones, live)
        tl.store(pool.back + new, back, live)
    tl.debug_barrier()  # the moves are stored and the parents read, before the survivors are chosen
    return count, scored, best, best_back
