"""Writing language models in ARPA format."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from fuzzyasr.data.io.compression import compressing
from fuzzyasr.lm.ngram import NEVER, NGramModel, Order
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.compiling import compiled
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.files import atomic

_BLOCK_NGRAMS = 1 << 16
_NUMBER_BYTES = 11  # "-99.000000" and a separator


def write_arpa(model: NGramModel, path: str | Path) -> None:
    """Write a language model in ARPA format, in UTF-8 and with six decimals.

    Args:
        model: As `estimate_language_model` or `read_arpa` gives it.
        path: The file, which is compressed if its name ends in `.gz`, `.bz2` or `.xz`. It appears
            whole or not at all.

    Raises:
        InputError: A word has a space in it, which the format cannot hold.
        OSError: The file cannot be written.
    """
    orders = model.orders()
    write_blocks(path, model.words, [len(grams) for grams, _ in orders], lambda n: [orders[n - 1]])


def write_blocks(
    path: str | Path,
    words: Sequence[str],
    sizes: Sequence[int],
    blocks: Callable[[int], Iterable[Order]],
) -> None:
    """Write `sizes[n - 1]` n-grams of each order n, as `blocks(n)` gives them."""
    encoded = [word.encode() for word in words]
    spaced = [f'"{word.decode()}"' for word in encoded if word.split() != [word]]
    require(not spaced, f"{path}: a word in an ARPA file cannot have a space: {listing(spaced)}")
    spellings = np.frombuffer(b"".join(encoded), np.uint8)
    lengths = np.array([len(word) for word in encoded])
    starts = np.append(0, lengths.cumsum())
    header = "".join(f"ngram {order}={size}\n" for order, size in enumerate(sizes, 1))
    with (
        atomic(Path(path)) as scratch,
        scratch.open("wb") as file,
        compressing(file, path) as out,
    ):
        out.write(f"\\data\\\n{header}".encode())
        for order in range(1, len(sizes) + 1):
            out.write(f"\n\\{order}-grams:\n".encode())
            for all_grams, all_values in blocks(order):
                for start in range(0, len(all_grams), _BLOCK_NGRAMS):
                    rows = slice(start, start + _BLOCK_NGRAMS)
                    grams = np.ascontiguousarray(all_grams[rows], np.int32)
                    millionths = np.rint(all_values[rows].clip(NEVER, -NEVER) * 1e6).astype(int)
                    millionths[:, 1] *= order < len(sizes)  # the highest order never backs off
                    most = lengths[grams].sum() + len(grams) * (order + 2 * _NUMBER_BYTES)
                    lines = np.empty(most, np.uint8)
                    out.write(lines[: _format(grams, millionths, spellings, starts, lines)].data)
        out.write(b"\n\\end\\\n")


@compiled()
def _format(grams: Array, millionths: Array, spellings: Array, starts: Array, out: Array) -> int:
    """Fill `out` with a line for each n-gram, and return the number of bytes."""
    tab, newline, space = 9, 10, 32
    end = 0
    for row in range(len(grams)):
        end = _put_number(millionths[row, 0], out, end)
        for column in range(grams.shape[1]):
            out[end] = space if column else tab
            end += 1
            for index in range(starts[grams[row, column]], starts[grams[row, column] + 1]):
                out[end] = spellings[index]
                end += 1
        if millionths[row, 1]:
            out[end] = tab
            end = _put_number(millionths[row, 1], out, end + 1)
        out[end] = newline
        end += 1
    return end


@compiled(inline="always")
def _put_number(millionths: int, out: Array, start: int) -> int:
    minus, point, zero = 45, 46, 48
    if millionths < 0:
        out[start] = minus
        start += 1
    rest = abs(millionths)
    end = start + (9 if rest >= 10_000_000 else 8)
    for index in range(end - 1, start - 1, -1):
        if index == end - 7:
            out[index] = point
        else:
            out[index] = zero + rest % 10
            rest //= 10
    return end
