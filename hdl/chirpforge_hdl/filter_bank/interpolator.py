"""The half-band interpolators."""

from myhdl import always, always_comb, always_seq, block, concat

from ..config import INTERPOLATOR_RING, CoreConfig
from ..lib.memories import deep_ram
from ..lib.primitives import (
    Circuit,
    Wire,
    delayed,
    delayed_flag,
    flag,
    named,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.words import DEEP_RAM_CYCLES, ROUND_CYCLES, index_bits

_RING_BITS = index_bits(INTERPOLATOR_RING)
_COPY, _SKIP = INTERPOLATOR_RING, INTERPOLATOR_RING + 1  # taps after the half-band filter's own


@block
def interpolator(
    clk: Wire,
    rst: Wire,
    interpolate: Wire,
    count: Wire,
    deepest: Wire,
    term_re: Wire,
    term_im: Wire,
    saturated_in: Wire,
    interpolator_ready: Wire,
    term_template: Wire,
    term_group: Wire,
    term_level: Wire,
    snr_valid: Wire,
    snr_re: Wire,
    snr_im: Wire,
    snr_done: Wire,
    saturated_out: Wire,
    config: CoreConfig,
) -> Circuit:
    """Adds to each level's terms the next slower level's SNR, interpolated, on two multipliers.

    Levels below the output rate keep their latest SNR in a ring for each template, which is cleared
    after reset. If the slower level is due too, one word of its ring is copied. Otherwise the
    whole ring is filtered. Neither reads a word that is written for the same input sample.

    Each step takes one term and one tap, so a level has as many steps as it has of either.
    """
    depth = config.interpolator_rows * INTERPOLATOR_RING
    address_bits, row_bits = index_bits(depth), index_bits(config.interpolator_rows)
    templates, output_level, slowest = config.templates, config.output_level, config.levels - 1
    last_address, last_template = depth - 1, templates - 1
    # Rows are in order of level, then template. Those at the output rate or above have no ring.
    wide_row_bits = max(index_bits((config.levels + 1) * templates), row_bits)
    own_offset, slower_offset = (output_level + 1) * templates, output_level * templates
    taps = (*config.taps[::2], config.taps[len(config.taps) // 2], 0)
    centre, tap_bits = len(config.taps) // 4 + 1, config.tap_frac_bits + 1
    term_counts, term_cycles = config.groups, config.term_cycles
    last_steps = tuple(max(1, terms) - 1 for terms in term_counts)
    last_filter_steps = tuple(max(INTERPOLATOR_RING, terms) - 1 for terms in term_counts)
    fast_levels = tuple(int(k < output_level) for k in range(config.levels))
    slow_levels = tuple(int(k > output_level) for k in range(config.levels))
    result_cycles = term_cycles + 2 + ROUND_CYCLES  # from a step

    running, fast, filters, copies, level_ends, slow = (flag() for _ in range(6))
    row, own_row, slower_row = (unsigned(wide_row_bits) for _ in range(3))
    step_bits = index_bits(max(_SKIP, *term_counts) + 1)
    step, last_step, term_count, tap_choice, tap_index = (unsigned(step_bits) for _ in range(5))
    level_count, position = unsigned(config.count_bits), unsigned(_RING_BITS)
    clear_address, past_address, read_address, own_address, store_address, write_address = (
        unsigned(address_bits) for _ in range(6)
    )
    stores, emits, finishes, store, write = (flag() for _ in range(5))
    wants_term, takes_term, continues, adds = (flag() for _ in range(4))
    tap = signed(tap_bits)
    slower_re, slower_im, word_re, word_im = (signed(config.snr_bits) for _ in range(4))
    product_re, product_im = (signed(config.snr_bits + tap_bits) for _ in range(2))
    own_re, own_im, total_re, total_im = (signed(config.combine_bits) for _ in range(4))
    overflow_re, overflow_im = flag(), flag()

    @always_comb
    def classify() -> None:
        """Fast levels are above the output rate, and slow ones below it."""
        fast.next = fast_levels[term_level]
        slow.next = slow_levels[term_level]
        term_count.next = term_counts[term_level]
        level_count.next = count >> term_level
        own_row.next = row - own_offset
        slower_row.next = row - slower_offset

    @always_comb
    def choose_phase() -> None:
        filters.next = not fast and term_level == deepest and term_level != slowest
        copies.next = not fast and term_level != deepest

    @always_comb
    def locate() -> None:
        own_address.next = concat(own_row[row_bits:], level_count[_RING_BITS:])
        if filters:
            last_step.next = last_filter_steps[term_level]
            position.next = level_count[4:1] - step[_RING_BITS:]
        else:
            last_step.next = last_steps[term_level]
            position.next = level_count[4:1] - centre

    @always_comb
    def choose_operands() -> None:
        level_ends.next = step == last_step
        wants_term.next = running and step < term_count
        past_address.next = concat(slower_row[row_bits:], position)
        if filters and step < INTERPOLATOR_RING:
            tap_choice.next = step
        elif copies and step == 0:
            tap_choice.next = _COPY
        else:
            tap_choice.next = _SKIP
            past_address.next = 0

    @always_comb
    def mark_results() -> None:
        stores.next = running and level_ends and slow
        emits.next = running and level_ends and not slow and not fast
        finishes.next = (
            running and level_ends and term_level == deepest and term_template == last_template
        )

    @always_seq(clk.posedge, rst)
    def walk() -> None:
        """One step a clock, for each level that is due, for each template."""
        if not interpolator_ready:
            clear_address.next = clear_address + 1
            interpolator_ready.next = clear_address == last_address
        elif interpolate:
            running.next = True
        elif running:
            step.next = 0
            if wants_term:
                term_group.next = term_group + 1
            if not level_ends:
                step.next = step + 1
            elif term_level != deepest:
                term_level.next = term_level + 1
                row.next = row + templates
            elif not finishes:
                term_level.next = 0
                term_group.next = 0
                term_template.next = term_template + 1
                row.next = term_template + 1
            else:
                running.next = False
                term_level.next = 0
                term_group.next = 0
                term_template.next = 0
                row.next = 0
        continues.next = running and not stores and not emits
        saturated_out.next = saturated_in or ((store or snr_valid) and (overflow_re or overflow_im))

    @always(clk.posedge)
    def operand() -> None:
        """It arrives together with the step's term and the word from the ring."""
        tap.next = taps[tap_index]

    @always(clk.posedge)
    def multiply_and_add() -> None:
        """Fast levels add to the output level's total."""
        product_re.next = slower_re * tap
        product_im.next = slower_im * tap
        if takes_term:
            own_re.next = term_re
            own_im.next = term_im
        else:
            own_re.next = 0
            own_im.next = 0
        if adds:
            total_re.next = total_re + own_re + product_re
            total_im.next = total_im + own_im + product_im
        else:
            total_re.next = own_re + product_re
            total_im.next = own_im + product_im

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
        *(classify, choose_phase, locate, choose_operands, mark_results, walk),
        named("to_read", delayed(clk, past_address, read_address, term_cycles - DEEP_RAM_CYCLES)),
        named("to_tap", delayed(clk, tap_choice, tap_index, term_cycles - 1)),
        named("take", delayed_flag(clk, rst, wants_term, takes_term, term_cycles)),
        named("add", delayed_flag(clk, rst, continues, adds, term_cycles + 1)),
        *(operand, multiply_and_add),
        named("re", round_saturate(clk, total_re, snr_re, overflow_re, config.snr_shift)),
        named("im", round_saturate(clk, total_im, snr_im, overflow_im, config.snr_shift)),
        named("to_store", delayed(clk, own_address, store_address, result_cycles)),
        named("store", delayed_flag(clk, rst, stores, store, result_cycles)),
        named("emit", delayed_flag(clk, rst, emits, snr_valid, result_cycles)),
        named("finish", delayed_flag(clk, rst, finishes, snr_done, result_cycles + 1)),
        write_back,
        named(
            "ring_re", deep_ram(clk, write, write_address, word_re, read_address, slower_re, depth)
        ),
        named(
            "ring_im", deep_ram(clk, write, write_address, word_im, read_address, slower_im, depth)
        ),
    )
