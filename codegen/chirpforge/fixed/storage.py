"""What a memory costs on the device, and where it pays to split one into segments by level."""

from collections.abc import Callable, Sequence
from itertools import accumulate, groupby

import numpy as np

from chirpforge.arrays import Integers, Reals

BLOCK_BITS = 18432
MULTIPLIER_BITS = 18
_BLOCK_SHAPES = np.array([(16384, 1), (8192, 2), (4096, 4), (2048, 9), (1024, 18), (512, 36)])
_BYTE_BITS = 9  # the least that can be written within a wider word
_LUT_RAM_SHAPE = 16, 4
# Yosys takes the cheapest way to make a memory, at these prices.
_YOSYS_BLOCK, _YOSYS_LUT_RAM, _YOSYS_MUX_BIT = 128, 4, 0.5
_LOGIC_PRICE = 3  # an ECP5 has about three bits of block RAM for each bit in its LUTs
_SEGMENT_LOGIC_BITS = 16 * 32  # the LUTs that decode a segment's address and choose its word


def block_rams(words: int, bits: Integers) -> Reals:
    """For each width, of a memory with a write port. None, if Yosys makes it of LUTs.

    A memory deeper than a block is cut into rows, which lie side by side in the blocks' width.
    """
    depths, widths = _BLOCK_SHAPES.T
    rows, unit = np.ceil(words / depths), np.minimum(widths, _BYTE_BITS)
    blocks = np.ceil(rows * np.ceil(bits[:, None] / unit) * unit / widths)
    prices = _YOSYS_BLOCK * blocks + _row_price(rows, bits[:, None])
    lut_rows = np.ceil(words / _LUT_RAM_SHAPE[0])
    in_luts = _YOSYS_LUT_RAM * lut_rows * np.ceil(bits / _LUT_RAM_SHAPE[1])
    cheapest = blocks[np.arange(len(bits)), prices.argmin(axis=1)]
    return np.where(in_luts + _row_price(lut_rows, bits) <= prices.min(axis=1), 0.0, cheapest)


def _row_price(rows: Reals, bits: Integers) -> Reals:
    """Of choosing the row to read, and the row to write."""
    return _YOSYS_MUX_BIT * ((rows - 1) * bits + rows * (rows > 1))


def memory_cost(words: int, bits: Integers) -> Reals:
    """In bits of block RAM, for each width. Of two that fill the same blocks, the narrower wins."""
    blocks, stored = block_rams(words, bits), words * bits
    taken = np.where(blocks > 0, blocks * BLOCK_BITS, _LOGIC_PRICE * stored)
    return np.asarray(taken + stored + _LOGIC_PRICE * _SEGMENT_LOGIC_BITS, np.float64)


def segments(bits: Sequence[int]) -> list[slice]:
    """Neighbouring levels with words of one length share a memory."""
    stops = list(accumulate(len(list(run)) for _, run in groupby(bits)))
    return list(map(slice, [0, *stops], stops))


def cheapest_lengths(
    levels: int, choices: Integers, cost: Callable[[slice], Reals]
) -> tuple[int, ...]:
    """A length for each level. `cost` is that of one segment, for each of the choices."""
    # For each number of levels, the best two ways that end in different lengths.
    best: list[list[tuple[float, tuple[int, ...]]]] = [[(0.0, ())]]
    for stop in range(1, levels + 1):
        ending_in: dict[int, tuple[float, tuple[int, ...]]] = {}
        for start in range(stop):
            for bits, own in zip(choices.tolist(), cost(slice(start, stop)).tolist(), strict=True):
                for before, lengths in best[start]:
                    if lengths[-1:] != (bits,):
                        way = before + own, lengths + (bits,) * (stop - start)
                        ending_in[bits] = min(way, ending_in.get(bits, way))
        best.append(sorted(ending_in.values())[:2])
    return best[-1][0][1]
