"""The half-band interpolators, which add the terms of all levels into each template's SNR."""

from myhdl import always, always_comb, always_seq, block, concat

from ..config import INTERPOLATOR_RING, CoreConfig
from ..lib.memories import deep_ram
from ..lib.primitives import (
    Circuit,
    Wire,
    delayed,
    delayed_flag,
    flag,
    ignores_bits,
    named,
    round_saturate,
    signed,
    unsigned,
)
from ..lib.words import DEEP_RAM_CYCLES, ROUND_CYCLES, index_bits, memory_depth
from ..stage import Cycles, Multiplier, Stage, banked_rams

# A position in a ring has this many bits.
_RING_BITS = index_bits(INTERPOLATOR_RING)

# Two more entries follow the filter's own taps. One copies a word, and the other is zero.
_COPY_TAP, _ZERO_TAP = INTERPOLATOR_RING, INTERPOLATOR_RING + 1

_NO_RING = "Only the slow levels have rings, and their numbers fit the low bits."


def interpolator_stage(config: CoreConfig, term_cycles: int) -> Stage:
    """Declare the stage. Each term arrives `term_cycles` after the stage requests it."""

    def combining(deepest: int) -> int:
        taps = 1 if deepest == config.levels - 1 else INTERPOLATOR_RING
        steps = sum(max(1, terms) for terms in config.groups[:deepest])
        steps += max(taps, config.groups[deepest])
        return steps * config.templates + term_cycles + ROUND_CYCLES + 5

    return Stage(
        "interpolator",
        interpolator,
        rams=2 * banked_rams("resampling", snr_ring_words(config), config.snr_bits),
        multipliers=2 * [Multiplier((config.snr_bits, config.tap_frac_bits + 1))],
        cycles=Cycles(clearing=snr_ring_words(config), combining=combining),
        constants={"term_cycles": term_cycles},
    )


def snr_ring_words(config: CoreConfig) -> int:
    """Return the depth of the RAM, which has a ring for each template at each slow level."""
    rings = (config.levels - 1 - config.output_level) * config.templates
    return memory_depth(rings) * INTERPOLATOR_RING


@block
@ignores_bits(
    level_count="A position in a ring needs only the low bits of the count.",
    store_ring=_NO_RING,
    slower_ring=_NO_RING,
)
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
    term_cycles: int,
) -> Circuit:
    """Adds each level's terms to the interpolated SNR of the next slower level.

    Each level below the output rate keeps its latest SNR in a ring for each template. The rings are
    cleared after reset. If the slower level is also due, one word of its ring is copied. Otherwise
    the whole ring is filtered. Neither case reads a word that is written for the same input sample.

    Each step handles one term and one tap, so the larger of the two counts sets a level's steps.
    """
    depth, output_level, term_counts = snr_ring_words(config), config.output_level, config.groups
    taps = (*config.taps[::2], config.taps[len(config.taps) // 2], 0)
    last_steps = tuple(max(1, terms) - 1 for terms in term_counts)
    last_filter_steps = tuple(max(INTERPOLATOR_RING, terms) - 1 for terms in term_counts)
    fast_levels = tuple(int(k < output_level) for k in range(config.levels))
    slow_levels = tuple(int(k > output_level) for k in range(config.levels))
    result_cycles = term_cycles + 2 + ROUND_CYCLES
    step_bits = index_bits(max(_ZERO_TAP, *term_counts) + 1)

    # These signals walk through the templates, their levels, and each level's steps.
    templates = config.templates
    last_template, slowest_level = templates - 1, config.levels - 1
    running = flag()
    step, last_step, term_count = (unsigned(step_bits) for _ in range(3))
    level_ends = flag()  # this is the level's last step
    fast = flag()  # the level's rate is above the output rate
    slow = flag()  # the level's rate is below the output rate
    filters = flag()  # the slower level's ring is filtered
    copies = flag()  # one word of the slower level's ring is copied

    # Rings are numbered by level, then by template, starting from the first slow level.
    ring_number_bits = index_bits(depth // INTERPOLATOR_RING)
    store_offset, slower_offset = (output_level + 1) * templates, output_level * templates
    wide_bits = max(index_bits((config.levels + 1) * templates), ring_number_bits)
    ring = unsigned(wide_bits)  # level * TEMPLATES + template
    store_ring = unsigned(wide_bits)  # this level's ring
    slower_ring = unsigned(wide_bits)  # the next slower level's ring

    # An address in the RAM is {ring, position}.
    centre_lag = len(config.taps) // 4 + 1  # the age of the word that is copied
    last_address = depth - 1
    level_count = unsigned(config.count_bits)  # the sample's number at this level
    position = unsigned(_RING_BITS)
    past_address, read_address = (unsigned(index_bits(depth)) for _ in range(2))
    result_address, store_address = (unsigned(index_bits(depth)) for _ in range(2))
    clear_address, write_address = (unsigned(index_bits(depth)) for _ in range(2))
    word_re, word_im = signed(config.snr_bits), signed(config.snr_bits)  # SNR format
    write = flag()

    # Each step sets these flags. Where there is a pair, the second is the first, delayed.
    wants_term, takes_term = flag(), flag()  # the step has a term
    continues, adds = flag(), flag()  # the step adds to the total so far
    stores, store = flag(), flag()  # the total goes into a ring
    emits = flag()  # the total is a template's SNR
    finishes = flag()  # this is the packet's last step

    # Each step adds one term, and one tap times a word of the slower level.
    tap_choice, tap_index = unsigned(step_bits), unsigned(step_bits)
    tap = signed(config.tap_frac_bits + 1)  # half-band format
    slower_re, slower_im = signed(config.snr_bits), signed(config.snr_bits)  # SNR format
    product_re, product_im = (signed(config.snr_bits + len(tap)) for _ in range(2))  # term format
    addend_re, addend_im = (signed(config.combine_bits) for _ in range(2))  # term format
    total_re, total_im = (signed(config.combine_bits) for _ in range(2))  # term format
    overflow_re, overflow_im = flag(), flag()

    @always_comb
    def classify() -> None:
        """Look up the current level's properties."""
        fast.next = fast_levels[term_level]
        slow.next = slow_levels[term_level]
        term_count.next = term_counts[term_level]
        level_count.next = count >> term_level
        store_ring.next = ring - store_offset
        slower_ring.next = ring - slower_offset

    @always_comb
    def choose_phase() -> None:
        filters.next = not fast and term_level == deepest and term_level != slowest_level
        copies.next = not fast and term_level != deepest

    @always_comb
    def locate() -> None:
        result_address.next = concat(store_ring[ring_number_bits:], level_count[_RING_BITS:])
        if filters:
            last_step.next = last_filter_steps[term_level]
            position.next = level_count[_RING_BITS + 1 : 1] - step[_RING_BITS:]
        else:
            last_step.next = last_steps[term_level]
            position.next = level_count[_RING_BITS + 1 : 1] - centre_lag

    @always_comb
    def choose_operands() -> None:
        level_ends.next = step == last_step
        wants_term.next = running and step < term_count
        past_address.next = concat(slower_ring[ring_number_bits:], position)
        if filters and step < INTERPOLATOR_RING:
            tap_choice.next = step
        elif copies and step == 0:
            tap_choice.next = _COPY_TAP
        else:
            tap_choice.next = _ZERO_TAP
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
        """Take one step in each cycle, through every level that is due, for every template."""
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
                ring.next = ring + templates
            elif not finishes:
                term_level.next = 0
                term_group.next = 0
                term_template.next = term_template + 1
                ring.next = term_template + 1
            else:
                running.next = False
                term_level.next = 0
                term_group.next = 0
                term_template.next = 0
                ring.next = 0
        continues.next = running and not stores and not emits
        saturated_out.next = saturated_in or ((store or snr_valid) and (overflow_re or overflow_im))

    @always(clk.posedge)
    def operand() -> None:
        """The tap arrives together with the step's term and the word from the ring."""
        tap.next = taps[tap_index]

    @always(clk.posedge)
    def multiply_and_add() -> None:
        """The terms of fast levels go into the same total as the output level's."""
        product_re.next = slower_re * tap
        product_im.next = slower_im * tap
        if takes_term:
            addend_re.next = term_re
            addend_im.next = term_im
        else:
            addend_re.next = 0
            addend_im.next = 0
        if adds:
            total_re.next = total_re + addend_re + product_re
            total_im.next = total_im + addend_im + product_im
        else:
            total_re.next = addend_re + product_re
            total_im.next = addend_im + product_im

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
        named("to_store", delayed(clk, result_address, store_address, result_cycles)),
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
