"""Recombination and the cap on hypotheses, on lists of rows of the pool.

Each function takes a list that a barrier has already made visible, and leaves one that is.
"""

import triton
import triton.language as tl

from fuzzyasr.search.beam.fused.records import Pool, Room
from fuzzyasr.utils.gpu.blocks_triton import appended
from fuzzyasr.utils.gpu.kernel_triton import Pointer, Value

NO_KEY, NO_RANK = tl.constexpr(-1), tl.constexpr(1 << 62)
_MAGNITUDE = tl.constexpr((1 << 63) - 1)
_BINS = tl.constexpr(256)


@triton.jit
def _read(pool: Pool, rows: Pointer, place: Value, count: Value) -> tuple[Value, Value, Value]:
    """A block of a list: the rows, their totals, and their ranks.

    A rank is an integer in the order of the totals. It keeps all but their last two bits, since
    under an operator like the minimum, paths with different futures can agree to many digits.
    """
    row = tl.load(rows + place, place < count, 0)
    total = tl.load(pool.total + row, place < count, 0.0)
    bits = total.to(tl.int64, bitcast=True)
    return row, total, (bits ^ ((bits >> 63) & _MAGNITUDE)) >> 2


@triton.jit
def _claim(keys: Pointer, mask: Value, key: Value, live: Value) -> Value:
    """The slot of each key, by linear probing. The table is never more than half full."""
    slot, pending = ((key * 0x2545F4914F6CDD1D) >> 32).to(tl.int32) & mask, live
    while tl.max(pending.to(tl.int32), 0) > 0:
        # The atomic lets one key win an empty slot. It takes no mask, so a lane that is done
        # expects a value that no slot has.
        expected = tl.where(pending, NO_KEY, NO_KEY - 1).to(tl.int64)
        found = tl.atomic_cas(keys + slot, expected, key, sem="relaxed")
        pending &= (found != NO_KEY) & (found != key)
        slot = (slot + pending.to(tl.int32)) & mask
    return slot


@triton.jit
def recombine(
    pool: Pool,
    room: Room,
    size: Value,
    keys: Pointer,
    rows: Pointer,
    count: Value,
    limit: Value,
    margin: Value,
    kept: Pointer,
    BLOCK: tl.constexpr,
) -> Value:
    """Of the rows within `limit`, list each key's best; and all within `margin` of it."""
    for start in range(0, count, BLOCK):
        place = start + tl.arange(0, BLOCK)
        row, total, rank = _read(pool, rows, place, count)
        live = (place < count) & (total <= limit)
        key = tl.where(live, tl.load(keys + row, live), place).to(tl.int64) & _MAGNITUDE
        slot = _claim(room.keys, 2 * size - 1, key, live)
        tl.atomic_min(room.ranks + slot, rank, live, sem="relaxed")  # any order gives the least
        tl.store(room.slots + place, tl.where(live, slot, -1), place < count)
    tl.debug_barrier()  # every row has offered its rank, before the least is read
    for start in range(0, count, BLOCK):
        place = start + tl.arange(0, BLOCK)
        _, _, rank = _read(pool, rows, place, count)
        slot = tl.load(room.slots + place, place < count, -1)
        is_best = tl.load(room.ranks + slot, slot >= 0, NO_RANK) == rank
        # The first of the best rows wins. Its place, made lower than any key, replaces the key.
        tl.atomic_min(room.keys + slot, place.to(tl.int64) - NO_RANK, is_best, sem="relaxed")
    tl.debug_barrier()  # the best rows have offered their places, before the winners are read
    left = 0
    for start in range(0, count, BLOCK):
        place = start + tl.arange(0, BLOCK)
        row, total, _ = _read(pool, rows, place, count)
        slot = tl.load(room.slots + place, place < count, -1)
        winner = (tl.load(room.keys + slot, slot >= 0, -NO_RANK) + NO_RANK).to(tl.int32)
        _, least, _ = _read(pool, rows, winner, count)
        live = (slot >= 0) & ((winner == place) | (total <= least + margin))
        target, left = appended(live, left)
        tl.store(kept + target, row, live)
    tl.debug_barrier()  # the winners are read, before the table is cleared
    for start in range(0, count, BLOCK):
        place = start + tl.arange(0, BLOCK)
        slot = tl.load(room.slots + place, place < count, -1)
        tl.store(room.keys + slot, NO_KEY, slot >= 0)
        tl.store(room.ranks + slot, NO_RANK, slot >= 0)
    tl.debug_barrier()  # the table is clear and `slots` is free, before either is used again
    return left


@triton.jit
def _extremes(pool: Pool, rows: Pointer, count: Value, BLOCK: tl.constexpr) -> tuple[Value, Value]:
    """The least rank and the greatest."""
    low, high = tl.full((BLOCK,), NO_RANK, tl.int64), tl.full((BLOCK,), -NO_RANK, tl.int64)
    for start in range(0, count, BLOCK):
        _, _, rank = _read(pool, rows, tl.minimum(start + tl.arange(0, BLOCK), count - 1), count)
        low, high = tl.minimum(low, rank), tl.maximum(high, rank)
    return tl.min(low, 0), tl.max(high, 0)


@triton.jit
def keep_best(
    pool: Pool,
    rows: Pointer,
    count: Value,
    most: Value,
    kept: Pointer,
    TIES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> Value:
    """Histogram pruning: list the best `most` rows, and with `TIES` any as good as the last.

    A histogram's bins are kept whole up to the one that would pass the cap. That bin is then
    treated in the same way, until its ranks are all equal.
    """
    bound, spare = tl.full((), NO_RANK, tl.int64), most
    if count > most:
        bound, high = _extremes(pool, rows, count, BLOCK)
        while (spare > 0) & (high > bound):
            width, bins = (high - bound) // _BINS + 1, tl.full((_BINS,), 0, tl.int32)
            for start in range(0, count, BLOCK):
                place = start + tl.arange(0, BLOCK)
                _, _, rank = _read(pool, rows, place, count)
                live = (place < count) & (rank >= bound) & (rank <= high)
                bins += tl.histogram(
                    tl.where(live, (rank - bound) // width, 0).to(tl.int32), _BINS, live
                )
            whole = tl.cumsum(bins, 0) <= spare
            spare -= tl.sum(tl.where(whole, bins, 0), 0)
            bound += tl.sum(whole.to(tl.int32), 0) * width
            high = bound + width - 1
        if TIES:
            spare = tl.where(spare > 0, count, 0)
    left, ties = 0, 0
    for start in range(0, count, BLOCK):
        place = start + tl.arange(0, BLOCK)
        row, _, rank = _read(pool, rows, place, count)
        turn, ties = appended((place < count) & (rank == bound), ties)
        live = (place < count) & ((rank < bound) | ((rank == bound) & (turn < spare)))
        target, left = appended(live, left)
        tl.store(kept + target, row, live)
    tl.debug_barrier()  # the list is stored, before it is read
    return left
