"""The AXI4-Lite registers, stated once for the hardware, the C header and the register table."""

from typing import NamedTuple

ADDRESS_BITS = 8


class Register(NamedTuple):
    name: str
    access: str  # "r", "w" or "rw"
    meaning: str


COUNTERS = (
    Register("SAMPLES", "r", "Input samples taken since reset"),
    Register("PPS_SAMPLES", "r", "SAMPLES at the latest rising edge of pps"),
    Register("PPS_PULSES", "r", "Rising edges of pps"),
    Register("SATURATIONS", "r", "Input samples that were followed by a saturated word"),
    Register("OVERRUNS", "r", "Input samples that had to wait; a source that cannot has lost them"),
    Register("INVALID", "r", "Input samples that were invalid"),
    Register("GATED", "r", "Input samples that the gate turned into zeros"),
    Register("DROPPED", "r", "Triggers that were lost because the queue was full"),
)
REGISTERS = (
    *COUNTERS,
    Register("UPPER", "r", "Bits 32 to 47 of the counter or TRIGGER_SAMPLE that was last read"),
    Register("IDENTITY", "r", "A hash of the logic. New tables leave it as it is"),
    Register("STATUS", "r", "Bit 0: a trigger waits. 1: new tables have not settled. 2: saturated"),
    Register("THRESHOLD", "rw", "The least |SNR| of a trigger, as an SNR word"),
    Register("GATE_LEVEL", "rw", "The whitened word that shuts the gate; 0 for no gating"),
    Register("TRIGGER_SAMPLE", "r", "The input sample that the oldest trigger's peak followed"),
    Register("TRIGGER_TEMPLATE", "r", "Its template"),
    Register("TRIGGER_RE", "r", "Its SNR word, signed: real"),
    Register("TRIGGER_IM", "r", "And imaginary"),
    Register("TRIGGER_CHISQ", "r", "Its chi-squared word"),
    Register("TRIGGER_VALID", "r", "1, or 0 if new tables had not settled by its peak"),
    Register("TRIGGER_POP", "w", "Any value removes the oldest trigger"),
    Register("LOADING", "rw", "Set to 1 before writing tables, and to 0 afterwards"),
    Register("TABLE_NUMBER", "rw", "The table to write. This also sets TABLE_ADDRESS to 0"),
    Register("TABLE_ADDRESS", "rw", "The word to write next"),
    Register("TABLE_UPPER", "w", "Bits 32 to 63 of that word, in a table that has them"),
    Register("TABLE_WORD", "w", "Bits 0 to 31. This stores the word and steps TABLE_ADDRESS"),
)
NUMBERS = {register.name: number for number, register in enumerate(REGISTERS)}
OFFSETS = {name: 4 * number for name, number in NUMBERS.items()}
