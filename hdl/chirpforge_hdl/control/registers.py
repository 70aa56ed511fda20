"""The registers behind the bus."""

from myhdl import always, always_comb, always_seq, block, concat

from ..config import COUNTER_BITS, CoreConfig
from ..lib.primitives import Circuit, Wire, flag, signed, unsigned
from ..lib.words import LOAD_ADDRESS_BITS, LOAD_NUMBER_BITS, index_bits
from .register_map import COUNTERS, NUMBERS

UPPER, IDENTITY, STATUS = NUMBERS["UPPER"], NUMBERS["IDENTITY"], NUMBERS["STATUS"]
THRESHOLD, GATE_LEVEL, LOADING = NUMBERS["THRESHOLD"], NUMBERS["GATE_LEVEL"], NUMBERS["LOADING"]
SAMPLE, TEMPLATE, RE, IM, CHISQ, VALID, POP = (
    NUMBERS[f"TRIGGER_{name}"]
    for name in ("SAMPLE", "TEMPLATE", "RE", "IM", "CHISQ", "VALID", "POP")
)
TABLE_NUMBER, TABLE_ADDRESS, TABLE_UPPER, TABLE_WORD = (
    NUMBERS[f"TABLE_{name}"] for name in ("NUMBER", "ADDRESS", "UPPER", "WORD")
)


@block
def registers(
    clk: Wire,
    rst: Wire,
    register_number: Wire,
    register_word: Wire,
    register_read: Wire,
    register_write: Wire,
    counter: Wire,
    sample_taken: Wire,
    saturated: Wire,
    irq: Wire,
    trigger_sample: Wire,
    trigger_template: Wire,
    trigger_re: Wire,
    trigger_im: Wire,
    trigger_chisq: Wire,
    trigger_valid: Wire,
    register_value: Wire,
    register_readable: Wire,
    register_writable: Wire,
    trigger_pop: Wire,
    threshold: Wire,
    gate_level: Wire,
    unsettled: Wire,
    load: Wire,
    config: CoreConfig,
) -> Circuit:
    """registers.md lists them. They refuse a value that does not fit, a word beyond its table, and
    the reading or removal of a trigger that is not there.
    """
    identity, first_threshold = config.identity, config.triggers.threshold
    gates = config.conditioner is not None
    first_level = config.conditioning.gate_level if gates else 0
    settle, counter_count = config.triggers.settle, len(COUNTERS)
    depths = tuple(depth for depth, _ in config.tables.values())
    table_count, threshold_bits, level_bits = len(depths), len(threshold), len(gate_level)

    value, upper = unsigned(COUNTER_BITS), unsigned(COUNTER_BITS - 32)
    wide_re, wide_im = signed(32), signed(32)
    number, address = unsigned(LOAD_NUMBER_BITS), unsigned(LOAD_ADDRESS_BITS)
    depth, upper_word, word = unsigned(LOAD_ADDRESS_BITS), unsigned(32), unsigned(32)
    started, loading, has_gate, strobe, stored = (flag() for _ in range(5))
    settling = unsigned(index_bits(settle + 1))

    @always_comb
    def wiring() -> None:
        wide_re.next = trigger_re
        wide_im.next = trigger_im
        register_value.next = value[32:]
        trigger_pop.next = register_write and register_number == POP
        load.next = concat(strobe, number, address, upper_word, word)

    @always(clk.posedge)
    def show() -> None:
        has_gate.next = gates
        register_readable.next = True
        if register_number < counter_count:
            value.next = counter
        elif register_number == UPPER:
            value.next = upper
        elif register_number == IDENTITY:
            value.next = identity
        elif register_number == STATUS:
            value.next = concat(saturated, unsettled, irq)
        elif register_number == THRESHOLD:
            value.next = threshold
        elif register_number == GATE_LEVEL:
            value.next = gate_level
            register_readable.next = has_gate
        elif register_number == LOADING:
            value.next = loading
        elif register_number == TABLE_NUMBER:
            value.next = number
        elif register_number == TABLE_ADDRESS:
            value.next = address
        else:
            register_readable.next = irq and register_number <= VALID
            if register_number == SAMPLE:
                value.next = trigger_sample
            elif register_number == TEMPLATE:
                value.next = trigger_template
            elif register_number == RE:
                value.next = wide_re[32:]
            elif register_number == IM:
                value.next = wide_im[32:]
            elif register_number == CHISQ:
                value.next = trigger_chisq
            else:
                value.next = trigger_valid

    @always(clk.posedge)
    def allow() -> None:
        depth.next = depths[number]
        if register_number == THRESHOLD:
            register_writable.next = register_word[32:threshold_bits] == 0
        elif register_number == GATE_LEVEL:
            register_writable.next = has_gate and register_word[32:level_bits] == 0
        elif register_number == POP:
            register_writable.next = irq
        elif register_number == LOADING:
            register_writable.next = register_word < 2
        elif register_number == TABLE_NUMBER:
            register_writable.next = register_word < table_count
        elif register_number == TABLE_ADDRESS:
            register_writable.next = register_word < depth
        elif register_number == TABLE_WORD:
            register_writable.next = loading and address < depth
        else:
            register_writable.next = register_number == TABLE_UPPER

    @always_seq(clk.posedge, rst)
    def write() -> None:
        """A table stores its word a clock after the strobe, and only then may the address move."""
        started.next = True
        strobe.next = False
        stored.next = strobe
        if not started:
            threshold.next = first_threshold
            gate_level.next = first_level
        if stored:
            address.next = address + 1
        if register_read and (register_number < counter_count or register_number == SAMPLE):
            upper.next = value[COUNTER_BITS:32]
        if register_write:
            if register_number == THRESHOLD:
                threshold.next = register_word[threshold_bits:]
            elif register_number == GATE_LEVEL:
                gate_level.next = register_word[level_bits:]
            elif register_number == LOADING:
                loading.next = register_word[0]
            elif register_number == TABLE_NUMBER:
                number.next = register_word[LOAD_NUMBER_BITS:]
                address.next = 0
            elif register_number == TABLE_ADDRESS:
                address.next = register_word[LOAD_ADDRESS_BITS:]
            elif register_number == TABLE_UPPER:
                upper_word.next = register_word
            elif register_number == TABLE_WORD:
                word.next = register_word
                strobe.next = True

    @always_seq(clk.posedge, rst)
    def settle_down() -> None:
        unsettled.next = settling != 0
        if loading:
            settling.next = settle
        elif sample_taken and settling != 0:
            settling.next = settling - 1

    return wiring, show, allow, write, settle_down
