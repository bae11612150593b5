import triton.language as tl

from fuzzyasr.search.beam.fused.selection_triton import keep_best, recombine
from fuzzyasr.utils.gpu.blocks_triton import INF, real


def select(pool, room, size: int, most: int, counts, BLOCK: tl.constexpr):
    """The best of `listed` go to `parents`, and with their ties to `starts`."""
    count = recombine(
        pool, room, size, pool.key, room.listed, size, real(INF), real(-INF), room.sifted, BLOCK
    )
    tl.store(counts, keep_best(pool, room.sifted, count, most, room.parents, False, BLOCK))
    tl.store(counts + 1, keep_best(pool, room.sifted, count, most, room.starts, True, BLOCK))
