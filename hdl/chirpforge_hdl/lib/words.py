"""Widths, tables, and the clocks that the shared circuits take."""

from dataclasses import dataclass

ROUND_CYCLES = 2
PRODUCT_CYCLES = 3
DEEP_RAM_CYCLES = 3
BANK_WORDS = 8192  # a deeper memory would need a slow multiplexer behind its block RAMs

# The bus that writes tables is {strobe, table number, address, word}.
LOAD_WORD_BITS, LOAD_ADDRESS_BITS, LOAD_NUMBER_BITS = 64, 28, 12
LOAD_BITS = 1 + LOAD_NUMBER_BITS + LOAD_ADDRESS_BITS + LOAD_WORD_BITS


def index_bits(count: int) -> int:
    """The width of an index into `count` things."""
    return max(1, (count - 1).bit_length())


def whole_bytes(bits: int) -> int:
    return -(-bits // 8) * 8


def memory_depth(words: int) -> int:
    """An address has at least one bit."""
    return max(2, words)


def bank_depths(words: int) -> list[int]:
    return [min(BANK_WORDS, words - first) for first in range(0, max(1, words), BANK_WORDS)]


def bank_names(name: str, words: int) -> tuple[str, ...]:
    count = len(bank_depths(words))
    return tuple(f"{name}_bank{number}" for number in range(count)) if count > 1 else (name,)


@dataclass(frozen=True)
class Table:
    """A table's first contents. For conversion, `file` and `number` are Verilog expressions."""

    words: tuple[int, ...]
    file: str
    number: int | str
