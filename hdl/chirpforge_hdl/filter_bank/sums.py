"""The terms of a core without recombination, in which each template has a chain to itself."""

from myhdl import always, block

from ..config import CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, delayed, indexed, like, named, signed, unsigned
from ..lib.words import index_bits
from ..stage import Ram, Stage

SUMS_CYCLES = 5  # from requesting a term until it is valid


def sums_stage(config: CoreConfig) -> Stage:
    return Stage("sums", sums, rams=2 * [Ram("buffers", config.sums, config.sum_bits)])


@block
def sums(
    clk: Wire,
    sum_valid: Wire,
    sum_number: Wire,
    sum_re: Wire,
    sum_im: Wire,
    term_template: Wire,
    term_group: Wire,
    term_level: Wire,
    term_re: Wire,
    term_im: Wire,
    config: CoreConfig,
) -> Circuit:
    """Keeps the latest sum of each template at each level. A term is one of those sums, rescaled.

    A term is valid five cycles after the interpolator requests it.
    """
    shifts, depth, starts = config.sum_shifts, config.sums, config.group_starts(config.chains)

    # The requested sum is read from the RAM, in state format.
    early_address, address = like(sum_number), like(sum_number)  # group * templates + template
    kept_re, kept_im, latest_re, latest_im = (signed(config.sum_bits) for _ in range(4))

    # Each level has its own left shift from state format to term format.
    level = unsigned(config.level_bits)
    shift = unsigned(index_bits(max(shifts) + 1))  # bits

    @always(clk.posedge)
    def rescale() -> None:
        """Each sum is written before it is read, so there is nothing to clear after reset."""
        address.next = early_address
        shift.next = shifts[level]
        latest_re.next = kept_re
        latest_im.next = kept_im
        term_re.next = latest_re << shift
        term_im.next = latest_im << shift

    return (
        named("term", indexed(clk, term_group, term_template, early_address, starts)),
        named("to_shift", delayed(clk, term_level, level, 3)),
        named("re", ram(clk, sum_valid, sum_number, sum_re, address, kept_re, depth)),
        named("im", ram(clk, sum_valid, sum_number, sum_im, address, kept_im, depth)),
        rescale,
    )
