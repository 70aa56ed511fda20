"""The half-band interpolators."""

from myhdl import always, always_comb, always_seq, block, concat

from .parameters import INTERPOLATOR_RING, NARROW_CLOCKS, Parameters, index_bits
from .primitives import (
    Circuit,
    Wire,
    delayed,
    delayed_flag,
    flag,
    named,
    narrow,
    ram,
    signed,
    unsigned,
)

_RING_BITS = index_bits(INTERPOLATOR_RING)
_RESULT_CLOCKS = 4 + NARROW_CLOCKS  # from a step to its result


@block
def interpolator(
    clk: Wire,
    rst: Wire,
    interpolate: Wire,
    count: Wire,
    deepest: Wire,
    sum_re: Wire,
    sum_im: Wire,
    saturated_in: Wire,
    interpolator_ready: Wire,
    sum_address: Wire,
    snr_valid: Wire,
    snr_re: Wire,
    snr_im: Wire,
    snr_done: Wire,
    saturated_out: Wire,
    design: Parameters,
) -> Circuit:
    """Adds to each level's sum the next slower level's SNR, interpolated, on two multipliers.

    Levels below the output rate keep their latest SNR in a ring for each template, which is cleared
    after reset. If the slower level is due too, one word of its ring is copied. Otherwise the
    whole ring is filtered. Neither reads a word that is written for the same input sample.
    """
    depth = design.interpolator_rows * INTERPOLATOR_RING
    address_bits, row_bits = index_bits(depth), index_bits(design.interpolator_rows)
    group_bits = max(index_bits(design.groups + design.templates), row_bits)
    sum_bits, templates = len(sum_address), design.templates
    last_address, last_template, last_tap = depth - 1, templates - 1, INTERPOLATOR_RING - 1
    output_level, slowest = design.output_level, design.levels - 1
    # The first groups have no ring: those at the output rate or above.
    own_offset, slower_offset = (output_level + 1) * templates, output_level * templates
    taps, unity, centre = (
        design.taps[::2],
        design.taps[len(design.taps) // 2],
        len(design.taps) // 4 + 1,
    )
    sum_shifts, tap_bits = design.sum_shifts, design.tap_fraction + 1

    running, fast, filters, copies, level_ends, slow = (flag() for _ in range(6))
    template, group, own_row, slower_row = (unsigned(group_bits) for _ in range(4))
    level, tap_index = unsigned(design.level_bits), unsigned(_RING_BITS)
    level_count, position = unsigned(design.count_bits), unsigned(_RING_BITS)
    clear_address, read_address, own_address, store_address, write_address = (
        unsigned(address_bits) for _ in range(5)
    )
    stores, emits, finishes, store, write = (flag() for _ in range(5))
    takes_sum_1, takes_sum_2, restarts_1, restarts_2, restarts_3, restart = (
        flag() for _ in range(6)
    )
    tap_1, tap_2 = signed(tap_bits), signed(tap_bits)
    shift_1, shift_2 = (unsigned(index_bits(max(sum_shifts) + 1)) for _ in range(2))
    past_re, past_im, word_re, word_im = (signed(design.snr_bits) for _ in range(4))
    product_re, product_im = (signed(design.snr_bits + tap_bits) for _ in range(2))
    own_re, own_im, total_re, total_im = (signed(design.combine_bits) for _ in range(4))
    overflow_re, overflow_im = flag(), flag()
    fast_levels = tuple(int(k < output_level) for k in range(design.levels))
    slow_levels = tuple(int(k > output_level) for k in range(design.levels))

    @always_comb
    def classify() -> None:
        """Fast levels are above the output rate, and slow ones below it."""
        fast.next = fast_levels[level]
        slow.next = slow_levels[level]
        level_count.next = count >> level
        own_row.next = group - own_offset
        slower_row.next = group - slower_offset

    @always_comb
    def choose_phase() -> None:
        filters.next = not fast and level == deepest and level != slowest
        copies.next = not fast and level != deepest

    @always_comb
    def locate() -> None:
        level_ends.next = not filters or tap_index == last_tap
        own_address.next = concat(own_row[row_bits:], level_count[_RING_BITS:])
        if filters:
            position.next = level_count[4:1] - tap_index
        else:
            position.next = level_count[4:1] - centre

    @always_comb
    def mark_results() -> None:
        stores.next = running and level_ends and slow
        emits.next = running and level_ends and not slow and not fast
        finishes.next = running and level_ends and level == deepest and template == last_template

    @always_seq(clk.posedge, rst)
    def step() -> None:
        """One tap a clock, for each level that is due, for each template."""
        if not interpolator_ready:
            clear_address.next = clear_address + 1
            interpolator_ready.next = clear_address == last_address
        elif interpolate:
            running.next = True
        elif running:
            tap_index.next = 0
            if not level_ends:
                tap_index.next = tap_index + 1
            elif level != deepest:
                level.next = level + 1
                group.next = group + templates
            elif not finishes:
                level.next = 0
                template.next = template + 1
                group.next = template + 1
            else:
                running.next = False
                level.next = 0
                template.next = 0
                group.next = 0
        restart.next = not running or stores or emits
        if saturated_in or ((store or snr_valid) and (overflow_re or overflow_im)):
            saturated_out.next = True

    @always(clk.posedge)
    def fetch() -> None:
        """Clocks 1 and 2."""
        sum_address.next = group[sum_bits:]
        read_address.next = concat(slower_row[row_bits:], position)
        if filters:
            tap_1.next = taps[tap_index]
        elif copies:
            tap_1.next = unity
        else:
            tap_1.next = 0
            read_address.next = 0
        shift_1.next = sum_shifts[level]
        takes_sum_1.next = running and tap_index == 0
        restarts_1.next = restart
        tap_2.next = tap_1
        shift_2.next = shift_1
        takes_sum_2.next = takes_sum_1
        restarts_2.next = restarts_1

    @always(clk.posedge)
    def multiply_and_add() -> None:
        """Clocks 3 and 4. Fast levels add to the output level's total."""
        product_re.next = past_re * tap_2
        product_im.next = past_im * tap_2
        if takes_sum_2:
            own_re.next = sum_re << shift_2
            own_im.next = sum_im << shift_2
        else:
            own_re.next = 0
            own_im.next = 0
        restarts_3.next = restarts_2
        if restarts_3:
            total_re.next = own_re + product_re
            total_im.next = own_im + product_im
        else:
            total_re.next = total_re + own_re + product_re
            total_im.next = total_im + own_im + product_im

    @always_comb
    def write_back() -> None:
        write.next = store or not interpolator_ready
        if interpolator_ready:
            write_address.next = store_address
            word_re.next = snr_re
            word_im.next = snr_im
        else:
            write_address.next = clear_address
            word_re.next = 0
            word_im.next = 0

    return (
        *(classify, choose_phase, locate, mark_results, step, fetch, multiply_and_add),
        named("re", narrow(clk, total_re, snr_re, overflow_re, design.snr_shift)),
        named("im", narrow(clk, total_im, snr_im, overflow_im, design.snr_shift)),
        named("to_store", delayed(clk, own_address, store_address, _RESULT_CLOCKS)),
        named("store", delayed_flag(clk, rst, stores, store, _RESULT_CLOCKS)),
        named("emit", delayed_flag(clk, rst, emits, snr_valid, _RESULT_CLOCKS)),
        named("finish", delayed_flag(clk, rst, finishes, snr_done, _RESULT_CLOCKS + 1)),
        write_back,
        named("ring_re", ram(clk, write, write_address, word_re, read_address, past_re, depth)),
        named("ring_im", ram(clk, write, write_address, word_im, read_address, past_im, depth)),
    )
