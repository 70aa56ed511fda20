"""What a memory costs on an ECP5, and where it pays to split one into segments.

A level is one of the bank's sample rates. A segment is a memory that holds the words of
neighbouring levels, all of one length.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, groupby

import numpy as np

from chirpforge.arrays import Integers, Reals
from chirpforge.devices import ECP5

# Each segment needs about 32 LUTs, of 16 bits each, to decode its address and choose its word.
_SEGMENT_LOGIC_BITS = 16 * 32


def block_rams(words: int, bits: Integers) -> Reals:
    """Return the block RAMs that a writable memory takes, for each word length in `bits`.

    The count is zero where Yosys builds the memory from LUTs. A memory deeper than a block is cut
    into slices of the block's depth, which lie side by side across the blocks' width.
    """
    depths, widths = np.transpose(ECP5.block_ram_shapes)
    slices, unit = np.ceil(words / depths), np.minimum(widths, ECP5.block_ram_byte_bits)
    blocks = np.ceil(slices * np.ceil(bits[:, None] / unit) * unit / widths)
    prices = ECP5.block_ram_price * blocks + _multiplexer_price(slices, bits[:, None])
    cheapest = blocks[np.arange(len(bits)), prices.argmin(axis=1)]

    lut_depth, lut_width = ECP5.lut_ram_shape
    lut_slices = np.ceil(words / lut_depth)
    lut_price = ECP5.lut_ram_price * lut_slices * np.ceil(bits / lut_width)
    lut_price += _multiplexer_price(lut_slices, bits)
    return np.where(lut_price <= prices.min(axis=1), 0.0, cheapest)


def _multiplexer_price(slices: Reals, bits: Integers) -> Reals:
    """Return Yosys's price for the logic that chooses which slice to read and which to write."""
    return ECP5.multiplexer_bit_price * ((slices - 1) * bits + slices * (slices > 1))


def memory_cost(words: int, bits: Integers) -> Reals:
    """Return a segment's cost in bits of block RAM, for each word length in `bits`.

    The stored bits are added too, so that of two lengths that fill the same blocks the shorter
    is cheaper.
    """
    blocks, stored, lut_bit = block_rams(words, bits), words * bits, ECP5.block_ram_bits_per_lut_bit
    taken = np.where(blocks > 0, blocks * ECP5.block_ram_bits, lut_bit * stored)
    return np.asarray(taken + stored + lut_bit * _SEGMENT_LOGIC_BITS, np.float64)


def segments(bits: Sequence[int]) -> list[slice]:
    """Return the levels of each segment, given each level's word length."""
    stops = list(accumulate(len(list(run)) for _, run in groupby(bits)))
    return list(map(slice, [0, *stops], stops))


def cheapest_lengths(
    levels: int, choices: Integers, cost: Callable[[slice], Reals]
) -> tuple[int, ...]:
    """Return the word length for each level that makes the segments' total cost least.

    `cost` takes the levels of one segment, and gives its cost at each length in `choices`.
    """
    # best[n] holds the two cheapest plans for the first n levels that end in different lengths.
    # Two are enough, since the next segment's length must only differ from the last one's.
    best: list[list[tuple[float, tuple[int, ...]]]] = [[(0.0, ())]]
    for stop in range(1, levels + 1):
        ending_in: dict[int, tuple[float, tuple[int, ...]]] = {}
        for start in range(stop):
            costs = cost(slice(start, stop)).tolist()
            for bits, segment_cost in zip(choices.tolist(), costs, strict=True):
                for earlier_cost, lengths in best[start]:
                    if lengths[-1:] != (bits,):
                        plan = earlier_cost + segment_cost, lengths + (bits,) * (stop - start)
                        ending_in[bits] = min(plan, ending_in.get(bits, plan))
        best.append(sorted(ending_in.values())[:2])
    return best[-1][0][1]
