"""The core's ports, and every net between its stages."""

from dataclasses import dataclass

from myhdl import ResetSignal

from .front_end import CHISQ_BITS, COUNTER_BITS, LAG_BITS, STRAIN_BITS
from .parameters import Parameters
from .primitives import Wire, flag, signed, unsigned
from .register_map import ADDRESS_BITS
from .words import LOAD_BITS, index_bits, whole_bytes


@dataclass(frozen=True)
class Kind:
    """A kind of net."""

    meaning: str
    bits: int = 0  # zero for a flag
    is_signed: bool = False

    def signal(self) -> Wire:
        if not self.bits:
            return flag()
        return signed(self.bits) if self.is_signed else unsigned(self.bits)


_BUS = {
    "awaddr": Kind("AXI4-Lite write address, in bytes", ADDRESS_BITS),
    "awvalid": Kind("it is on offer"),
    "awready": Kind("it is taken"),
    "wdata": Kind("write data", 32),
    "wstrb": Kind("its bytes, which must be all four", 4),
    "wvalid": Kind("it is on offer"),
    "wready": Kind("it is taken"),
    "bresp": Kind("write response: OKAY or SLVERR", 2),
    "bvalid": Kind("it is on offer"),
    "bready": Kind("the processor can take it"),
    "araddr": Kind("read address, in bytes", ADDRESS_BITS),
    "arvalid": Kind("it is on offer"),
    "arready": Kind("it is taken"),
    "rdata": Kind("read data", 32),
    "rresp": Kind("read response: OKAY or SLVERR", 2),
    "rvalid": Kind("both are on offer"),
    "rready": Kind("the processor can take them"),
}
PORTS = (
    *("clk", "rst"),
    *(f"s_axis_{net}" for net in ("tdata", "tuser", "tvalid", "tready")),
    *(f"m_axis_{net}" for net in ("tdata", "tvalid", "tready", "tlast")),
    *(f"s_axil_{net}" for net in _BUS),
    *("pps", "irq", "saturated"),
)


def port_kind(port: str, design: Parameters) -> Kind:
    """Ports ending in _in and _out link one stage to the next, and share a kind."""
    link = port.removesuffix("_in").removesuffix("_out")
    if link == "saturated" and port != link:
        return Kind("pulse: a word has saturated, here or in an earlier stage")
    for kinds in (_outside, _filtering, _triggering, _controlling, _conditioning):
        if kind := kinds(design).get(link):
            return kind
    raise KeyError(port)


def port_signal(port: str, design: Parameters) -> Wire:
    if port == "rst":
        return ResetSignal(False, active=True, isasync=False)
    return port_kind(port, design).signal()


def _outside(design: Parameters) -> dict[str, Kind]:
    sample = "strain sample" if design.conditioner else "whitened sample"
    return {
        "clk": Kind("clock"),
        "rst": Kind("synchronous reset, active high"),
        "s_axis_tdata": Kind(sample, design.input_field, True),
        "s_axis_tuser": Kind("it is invalid"),
        "s_axis_tvalid": Kind("a sample is on offer"),
        "s_axis_tready": Kind("the core can take it"),
        "m_axis_tdata": Kind("SNR: {imaginary, real}", 2 * whole_bytes(design.snr_bits)),
        "m_axis_tvalid": Kind("an SNR word is on offer"),
        "m_axis_tready": Kind("the receiver can take it"),
        "m_axis_tlast": Kind("it is the last template's"),
        **{f"s_axil_{net}": kind for net, kind in _BUS.items()},
        "pps": Kind("one pulse per second, from any clock"),
        "irq": Kind("a trigger waits in the queue"),
        "saturated": Kind("a word has saturated since reset"),
    }


def _conditioning(design: Parameters) -> dict[str, Kind]:
    shape = design.conditioning
    return {
        "condition": Kind("pulse: start on a new sample"),
        "restart": Kind("it is invalid, or follows one that was"),
        "strain": Kind("its value", STRAIN_BITS, True),
        "passed": Kind("the high-passed sample", shape.passed_bits, True),
        "passed_overflow": Kind("it has saturated"),
        "tap_number": Kind("the tap that every lane is at", index_bits(shape.taps)),
        "past_address": Kind("where that tap's sample is in a ring", index_bits(shape.taps)),
        "tap_adds": Kind("a product is ready in every lane"),
        "rings_cleared": Kind("the predictor has forgotten all before reset"),
        "remember": Kind("pulse: every lane stores a sample"),
        "past": Kind("the sample that a lane stores next", shape.passed_bits, True),
        "forecast": Kind("the exact sum over lanes of taps times samples", shape.total_bits, True),
    }


def _filtering(design: Parameters) -> dict[str, Kind]:
    white_bits = whole_bytes(design.input_bits)
    return {
        "white_tdata": Kind("whitened sample", white_bits, True),
        "white_tvalid": Kind("it is on offer"),
        "white_tready": Kind("the filters can take it"),
        "queued_tdata": Kind("the oldest sample in the queue", white_bits, True),
        "queued_tvalid": Kind("it is on offer"),
        "queued_tready": Kind("the sequencer can take it"),
        "input_sample": Kind("the sample being worked on", design.input_bits, True),
        "count": Kind("low bits of its number since reset", design.count_bits),
        "deepest": Kind("the slowest level that is due", design.level_bits),
        "fresh": Kind("it is the first since reset"),
        "decimate": Kind("pulse: start decimating"),
        "decimator_ready": Kind("the decimator has cleared its rings"),
        "sample_valid": Kind("a level has a new sample"),
        "sample_level": Kind("which level", design.level_bits),
        "sample": Kind("its value", design.input_bits, True),
        "samples_done": Kind("pulse: every level that is due has its sample"),
        "valid": Kind("a slot is being issued"),
        "slot": Kind("the slot: an address in the tables", design.slot_bits),
        "level": Kind("the slot's level", design.level_bits),
        "delayed_sample": Kind("the input of the slot's filter", design.input_bits, True),
        "partial_re": Kind("the slot's states, summed over lanes: real", design.sum_bits, True),
        "partial_im": Kind("and imaginary", design.sum_bits, True),
        "sums_done": Kind("pulse: every group that is due has its sum"),
        "sum_valid": Kind("a group's sum is complete"),
        "sum_number": Kind("which: group * chains + chain", index_bits(design.sums)),
        "sum_re": Kind("that sum: real", design.sum_bits, True),
        "sum_im": Kind("and imaginary", design.sum_bits, True),
        "sums_ready": Kind("the sums' RAM can be used"),
        "recall_level": Kind("the level of the stored sum that is wanted", design.level_bits),
        "recall_number": Kind("which sum: group * chains + chain", index_bits(design.sums)),
        "recall_age": Kind("how many samples ago it was stored", design.age_bits),
        "recalled_re": Kind("that stored sum: real", design.snr_bits, True),
        "recalled_im": Kind("and imaginary", design.snr_bits, True),
        "term_template": Kind("the template whose term is wanted", index_bits(design.templates)),
        "term_group": Kind("the term's group", index_bits(sum(design.groups) + 1)),
        "term_level": Kind("its level", design.level_bits),
        "term_re": Kind("what it adds to its template: real", design.combine_bits, True),
        "term_im": Kind("and imaginary", design.combine_bits, True),
        "interpolate": Kind("pulse: start interpolating"),
        "interpolator_ready": Kind("the interpolator has cleared its rings"),
        "snr_valid": Kind("the next template's SNR is ready"),
        "snr_re": Kind("that SNR: real", design.snr_bits, True),
        "snr_im": Kind("and imaginary", design.snr_bits, True),
        "snr_done": Kind("pulse: every template has its SNR"),
    }


def _triggering(design: Parameters) -> dict[str, Kind]:
    def peak(net: str, whose: str) -> dict[str, Kind]:
        return {
            f"{net}_template": Kind(f"{whose} template", index_bits(design.templates)),
            f"{net}_re": Kind("its SNR: real", design.snr_bits, True),
            f"{net}_im": Kind("and imaginary", design.snr_bits, True),
            f"{net}_sample": Kind(f"the input sample that {whose} packet followed", COUNTER_BITS),
            f"{net}_valid": Kind("the tables had settled by then", 1),
        }

    return {
        **peak("peak", "the loudest"),
        **peak("candidate", "the candidate's"),
        **peak("trigger", "the oldest trigger's"),
        "peak_power": Kind("its |SNR|^2", 2 * design.snr_bits),
        "peak_done": Kind("pulse: the packet's loudest template is known"),
        "examine": Kind("pulse: work out a new candidate's chi-squared"),
        "candidate_chain": Kind("the candidate's chain", index_bits(design.chains)),
        "asking": Kind("a term of the candidate's is wanted"),
        "asked_group": Kind("its group", index_bits(sum(design.groups) + 1)),
        "asked_level": Kind("its level", design.level_bits),
        "asked_lag": Kind("as it was this many samples ago", LAG_BITS),
        "part_re": Kind("that term: real", design.combine_bits, True),
        "part_im": Kind("and imaginary", design.combine_bits, True),
        "value_valid": Kind("the next group's share of the candidate's SNR is known"),
        "value_re": Kind("that share: real", design.snr_bits, True),
        "value_im": Kind("and imaginary", design.snr_bits, True),
        "values_done": Kind("it is the last group's"),
        "chisq": Kind("the candidate's chi-squared", CHISQ_BITS),
        "chisq_done": Kind("pulse: the groups' values are no longer needed"),
        "announce": Kind("pulse: the candidate becomes a trigger"),
        "packet_done": Kind("pulse: the packet has been searched"),
        "trigger_chisq": Kind("the oldest trigger's chi-squared", CHISQ_BITS),
        "trigger_pop": Kind("pulse: remove the oldest trigger"),
        "trigger_dropped": Kind("pulse: a trigger found the queue full"),
    }


def _controlling(design: Parameters) -> dict[str, Kind]:
    return {
        "register_number": Kind("the register being read or written", ADDRESS_BITS - 2),
        "register_word": Kind("what is to be written to it", 32),
        "register_value": Kind("what it holds", 32),
        "register_readable": Kind("it may be read now"),
        "register_writable": Kind("it may take that word now"),
        "register_read": Kind("pulse: it is read"),
        "register_write": Kind("pulse: it is written"),
        "counter": Kind("the counter that is that register", COUNTER_BITS),
        "sample_taken": Kind("pulse: an input sample was taken"),
        "sample_invalid": Kind("pulse: a sample is invalid"),
        "sample_gated": Kind("pulse: a sample is gated"),
        "threshold": Kind("the least |SNR| of a trigger", design.snr_bits),
        "gate_level": Kind("the whitened size that shuts the gate, or 0", design.input_bits),
        "unsettled": Kind("new tables are being written, or have not settled"),
        "load": Kind("table writes: {strobe, number, address, word}", LOAD_BITS),
    }
