"""The fused beam search's frame loop, and its way back along the best path."""

import triton
import triton.language as tl

from fuzzyasr.search.beam.fused.records import Pool, Room, Settings, Space
from fuzzyasr.search.beam.fused.selection_triton import keep_best, recombine
from fuzzyasr.search.beam.fused.successors_triton import end_words, extend
from fuzzyasr.search.operators.operators_triton import DeviceFold, empty
from fuzzyasr.utils.gpu.blocks_triton import INF, real
from fuzzyasr.utils.gpu.kernel_triton import Kernel, Pointer, Value


@triton.jit
def _record(
    pool: Pool, rows: Pointer, count: Value, t: Value, ends: Pointer, BLOCK: tl.constexpr
) -> None:
    for start in range(0, count, BLOCK):
        place = start + tl.arange(0, BLOCK)
        live = place < count
        row = tl.load(rows + place, live, 0)
        tl.store(ends + 4 * place, tl.load(pool.state + row, live), live)
        tl.store(ends + 4 * place + 1, tl.load(pool.node + row, live), live)
        tl.store(ends + 4 * place + 2, t, live)
        tl.store(ends + 4 * place + 3, tl.load(pool.back + row, live), live)


@triton.jit
def _best_ending(
    space: Space, settings: Settings, pool: Pool, rows: Pointer, count: Value, BLOCK: tl.constexpr
) -> tuple[Value, Value]:
    best, best_place = real(INF), 0
    for start in range(0, count, BLOCK):
        row = tl.load(rows + tl.minimum(start + tl.arange(0, BLOCK), count - 1))
        final = tl.load(space.final_cost + tl.load(pool.history + row))
        total = tl.load(pool.total + row) + tl.load(settings.lm_weight) * final
        least, lane = tl.min(tl.where(final < INF, total, INF), 0, return_indices=True)
        best, best_place = tl.minimum(best, least), tl.where(least < best, start + lane, best_place)
    return best, best_place


@Kernel
def beam_search(
    space: Space,
    settings: Settings,
    g1: DeviceFold,
    g2: DeviceFold,
    costs: Pointer,
    bounds: Pointer,
    size: int,
    ends_a_frame: int,
    pool: Pool,
    rooms: Room,
    ends: Pointer,  # (rows, 4): word, node, frame, the end before
    results: Pointer,  # (utterances + frames, 3): for each, a summary and its path from the end
    BLOCK: tl.constexpr,
) -> None:
    """A summary is the cost, the number scored, and the path's length; -1 if a buffer was full."""
    utterance = tl.program_id(0)
    first = tl.load(bounds + utterance)
    frames = (tl.load(bounds + utterance + 1) - first).to(tl.int32)
    own, base, most_ends = 2 * size * utterance, 3 * size * utterance, size + ends_a_frame * frames
    room = Room(
        rooms.parents + own,
        rooms.listed + own,
        rooms.sifted + own,
        rooms.starts + own,
        rooms.slots + own,
        rooms.keys + own,
        rooms.ranks + own,
    )
    ends += 4 * (size * utterance + ends_a_frame * first)
    junction = base + 2 * size
    tl.store(room.parents, junction)  # the pool starts as zeros
    tl.store(pool.joined + junction, empty(g2))
    tl.store(pool.history + junction, tl.load(settings.start))
    tl.debug_barrier()  # the start is stored, before it is extended

    t, active, ending, recorded, back = 0, 0, 1, 0, -1
    full = False
    low, scored, alone = real(0), tl.full((), 0, tl.int64), real(-INF)
    while (t <= frames) & ~full:
        if (t > 0) | (frames == 0):
            limit = tl.where(t < frames, low + tl.load(settings.word_beam), INF)
            ending = end_words(space, settings, pool, room, size, junction, active, limit, BLOCK)
            full = ending > size
            ending = recombine(
                pool, room, size, pool.key, room.listed, tl.minimum(ending, size), limit, alone,
                room.sifted, BLOCK,
            )  # fmt: skip
            most = tl.where(t < frames, tl.load(settings.max_word_ends), size)
            ending = keep_best(pool, room.sifted, ending, most, room.parents + active, True, BLOCK)
            full |= recorded + ending > most_ends
            ending = tl.where(full, 0, ending)
            _record(
                pool,
                room.parents + active,
                ending,
                t,
                ends + 4 * tl.cast(recorded, tl.int64),
                BLOCK,
            )
            recorded += ending
        if t < frames:
            count, moves, best, best_back = extend(
                space, settings, g1, g2, pool, room, size, base + t % 2 * size,
                costs + (first + t) * tl.load(settings.outputs), t, frames - t,
                active, active + ending, recorded - ending, low, BLOCK,
            )  # fmt: skip
            full, scored = full | (count > size), scored + moves
            low, back = tl.where(count > 0, best, low), tl.where(count > 0, best_back, back)
            limit, margin = best + tl.load(settings.beam), tl.load(settings.history_beam)
            active = recombine(
                pool, room, size, pool.key, room.listed, tl.minimum(count, size), limit, alone,
                room.sifted, BLOCK,
            )  # fmt: skip
            capped = room.listed if margin < INF else room.parents
            active = keep_best(
                pool, room.sifted, active, tl.load(settings.max_active), capped, False, BLOCK
            )
            if margin < INF:
                active = recombine(
                    pool, room, size, pool.node, capped, active, limit, margin, room.parents, BLOCK
                )
        t += 1
    tl.debug_barrier()  # the last word ends are recorded, before the path is traced

    cost, place = _best_ending(
        space, settings, pool, room.parents + active, tl.where(full, 0, ending), BLOCK
    )
    back = tl.where(cost < INF, recorded - ending + place, back)
    results += 3 * (first + utterance)
    length = 0
    while (back >= 0) & ~full:
        length += 1
        end = ends + 4 * back.to(tl.int64)
        for field in tl.static_range(3):
            tl.store(results + 3 * length + field, tl.load(end + field))
        back = tl.load(end + 3)
    tl.store(results, cost)
    tl.store(results + 1, scored)
    tl.store(results + 2, tl.where(full, -1, length))
