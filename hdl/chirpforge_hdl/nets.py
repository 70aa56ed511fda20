"""The core's ports, and every net between its stages."""

from dataclasses import dataclass

from myhdl import ResetSignal

from .config import CHISQ_BITS, COUNTER_BITS, LAG_BITS, STRAIN_BITS, CoreConfig
from .control.register_map import ADDRESS_BITS
from .lib.primitives import Wire, flag, signed, unsigned
from .lib.words import LOAD_BITS, index_bits, whole_bytes


@dataclass(frozen=True)
class NetKind:
    """A kind of net."""

    meaning: str
    bits: int = 0  # zero for a flag
    is_signed: bool = False

    def signal(self) -> Wire:
        if not self.bits:
            return flag()
        return signed(self.bits) if self.is_signed else unsigned(self.bits)


_BUS = {
    "awaddr": NetKind("AXI4-Lite write address, in bytes", ADDRESS_BITS),
    "awvalid": NetKind("it is on offer"),
    "awready": NetKind("it is taken"),
    "wdata": NetKind("write data", 32),
    "wstrb": NetKind("its bytes, which must be all four", 4),
    "wvalid": NetKind("it is on offer"),
    "wready": NetKind("it is taken"),
    "bresp": NetKind("write response: OKAY or SLVERR", 2),
    "bvalid": NetKind("it is on offer"),
    "bready": NetKind("the processor can take it"),
    "araddr": NetKind("read address, in bytes", ADDRESS_BITS),
    "arvalid": NetKind("it is on offer"),
    "arready": NetKind("it is taken"),
    "rdata": NetKind("read data", 32),
    "rresp": NetKind("read response: OKAY or SLVERR", 2),
    "rvalid": NetKind("both are on offer"),
    "rready": NetKind("the processor can take them"),
}
PORTS = (
    *("clk", "rst"),
    *(f"s_axis_{net}" for net in ("tdata", "tuser", "tvalid", "tready")),
    *(f"m_axis_{net}" for net in ("tdata", "tvalid", "tready", "tlast")),
    *(f"s_axil_{net}" for net in _BUS),
    *("pps", "irq", "saturated"),
)


def port_kind(port: str, config: CoreConfig) -> NetKind:
    """Ports ending in _in and _out link one stage to the next, and share a kind."""
    link = port.removesuffix("_in").removesuffix("_out")
    if link == "saturated" and port != link:
        return NetKind("pulse: a word has saturated, here or in an earlier stage")
    for kinds in (_outside, _filtering, _triggering, _controlling, _conditioning):
        if kind := kinds(config).get(link):
            return kind
    raise KeyError(port)


def port_signal(port: str, config: CoreConfig) -> Wire:
    if port == "rst":
        return ResetSignal(False, active=True, isasync=False)
    return port_kind(port, config).signal()


def _outside(config: CoreConfig) -> dict[str, NetKind]:
    sample = "strain sample" if config.conditioner else "whitened sample"
    return {
        "clk": NetKind("clock"),
        "rst": NetKind("synchronous reset, active high"),
        "s_axis_tdata": NetKind(sample, config.input_field, True),
        "s_axis_tuser": NetKind("it is invalid"),
        "s_axis_tvalid": NetKind("a sample is on offer"),
        "s_axis_tready": NetKind("the core can take it"),
        "m_axis_tdata": NetKind("SNR: {imaginary, real}", 2 * whole_bytes(config.snr_bits)),
        "m_axis_tvalid": NetKind("an SNR word is on offer"),
        "m_axis_tready": NetKind("the receiver can take it"),
        "m_axis_tlast": NetKind("it is the last template's"),
        **{f"s_axil_{net}": kind for net, kind in _BUS.items()},
        "pps": NetKind("one pulse per second, from any clock"),
        "irq": NetKind("a trigger waits in the queue"),
        "saturated": NetKind("a word has saturated since reset"),
    }


def _conditioning(config: CoreConfig) -> dict[str, NetKind]:
    shape = config.conditioning
    return {
        "condition": NetKind("pulse: start on a new sample"),
        "restart": NetKind("it is invalid, or follows one that was"),
        "strain": NetKind("its value", STRAIN_BITS, True),
        "passed": NetKind("the high-passed sample", shape.passed_bits, True),
        "passed_overflow": NetKind("it has saturated"),
        "tap_number": NetKind("the tap that every lane is at", index_bits(shape.taps)),
        "past_address": NetKind("where that tap's sample is in a ring", index_bits(shape.taps)),
        "tap_adds": NetKind("a product is ready in every lane"),
        "rings_cleared": NetKind("the predictor has forgotten all before reset"),
        "remember": NetKind("pulse: every lane stores a sample"),
        "past": NetKind("the sample that a lane stores next", shape.passed_bits, True),
        "forecast": NetKind(
            "the exact sum over lanes of taps times samples", shape.total_bits, True
        ),
    }


def _filtering(config: CoreConfig) -> dict[str, NetKind]:
    white_bits = whole_bytes(config.input_bits)
    return {
        "white_tdata": NetKind("whitened sample", white_bits, True),
        "white_tvalid": NetKind("it is on offer"),
        "white_tready": NetKind("the filters can take it"),
        "queued_tdata": NetKind("the oldest sample in the queue", white_bits, True),
        "queued_tvalid": NetKind("it is on offer"),
        "queued_tready": NetKind("the sequencer can take it"),
        "input_sample": NetKind("the sample being worked on", config.input_bits, True),
        "count": NetKind("low bits of its number since reset", config.count_bits),
        "deepest": NetKind("the slowest level that is due", config.level_bits),
        "fresh": NetKind("it is the first since reset"),
        "decimate": NetKind("pulse: start decimating"),
        "decimator_ready": NetKind("the decimator has cleared its rings"),
        "sample_valid": NetKind("a level has a new sample"),
        "sample_level": NetKind("which level", config.level_bits),
        "sample": NetKind("its value", config.input_bits, True),
        "samples_done": NetKind("pulse: every level that is due has its sample"),
        "valid": NetKind("a slot is being issued"),
        "slot": NetKind("the slot: an address in the tables", config.slot_bits),
        "level": NetKind("the slot's level", config.level_bits),
        "delayed_sample": NetKind("the input of the slot's filter", config.input_bits, True),
        "partial_re": NetKind("the slot's states, summed over lanes: real", config.sum_bits, True),
        "partial_im": NetKind("and imaginary", config.sum_bits, True),
        "sums_done": NetKind("pulse: every group that is due has its sum"),
        "sum_valid": NetKind("a group's sum is complete"),
        "sum_number": NetKind("which: group * chains + chain", index_bits(config.sums)),
        "sum_re": NetKind("that sum: real", config.sum_bits, True),
        "sum_im": NetKind("and imaginary", config.sum_bits, True),
        "sums_ready": NetKind("the sums' RAM can be used"),
        "recall_level": NetKind("the level of the stored sum that is wanted", config.level_bits),
        "recall_number": NetKind("which sum: group * chains + chain", index_bits(config.sums)),
        "recall_age": NetKind("how many samples ago it was stored", config.age_bits),
        "recalled_re": NetKind("that stored sum: real", config.snr_bits, True),
        "recalled_im": NetKind("and imaginary", config.snr_bits, True),
        "term_template": NetKind("the template whose term is wanted", index_bits(config.templates)),
        "term_group": NetKind("the term's group", index_bits(sum(config.groups) + 1)),
        "term_level": NetKind("its level", config.level_bits),
        "term_re": NetKind("what it adds to its template: real", config.combine_bits, True),
        "term_im": NetKind("and imaginary", config.combine_bits, True),
        "interpolate": NetKind("pulse: start interpolating"),
        "interpolator_ready": NetKind("the interpolator has cleared its rings"),
        "snr_valid": NetKind("the next template's SNR is ready"),
        "snr_re": NetKind("that SNR: real", config.snr_bits, True),
        "snr_im": NetKind("and imaginary", config.snr_bits, True),
        "snr_done": NetKind("pulse: every template has its SNR"),
    }


def _triggering(config: CoreConfig) -> dict[str, NetKind]:
    def peak(net: str, whose: str) -> dict[str, NetKind]:
        return {
            f"{net}_template": NetKind(f"{whose} template", index_bits(config.templates)),
            f"{net}_re": NetKind("its SNR: real", config.snr_bits, True),
            f"{net}_im": NetKind("and imaginary", config.snr_bits, True),
            f"{net}_sample": NetKind(
                f"the input sample that {whose} packet followed", COUNTER_BITS
            ),
            f"{net}_valid": NetKind("the tables had settled by then", 1),
        }

    return {
        **peak("peak", "the loudest"),
        **peak("candidate", "the candidate's"),
        **peak("trigger", "the oldest trigger's"),
        "peak_power": NetKind("its |SNR|^2", 2 * config.snr_bits),
        "peak_done": NetKind("pulse: the packet's loudest template is known"),
        "examine": NetKind("pulse: work out a new candidate's chi-squared"),
        "candidate_chain": NetKind("the candidate's chain", index_bits(config.chains)),
        "asking": NetKind("a term of the candidate's is wanted"),
        "asked_group": NetKind("its group", index_bits(sum(config.groups) + 1)),
        "asked_level": NetKind("its level", config.level_bits),
        "asked_lag": NetKind("as it was this many samples ago", LAG_BITS),
        "part_re": NetKind("that term: real", config.combine_bits, True),
        "part_im": NetKind("and imaginary", config.combine_bits, True),
        "value_valid": NetKind("the next group's share of the candidate's SNR is known"),
        "value_re": NetKind("that share: real", config.snr_bits, True),
        "value_im": NetKind("and imaginary", config.snr_bits, True),
        "values_done": NetKind("it is the last group's"),
        "chisq": NetKind("the candidate's chi-squared", CHISQ_BITS),
        "chisq_done": NetKind("pulse: the groups' values are no longer needed"),
        "announce": NetKind("pulse: the candidate becomes a trigger"),
        "packet_done": NetKind("pulse: the packet has been searched"),
        "trigger_chisq": NetKind("the oldest trigger's chi-squared", CHISQ_BITS),
        "trigger_pop": NetKind("pulse: remove the oldest trigger"),
        "trigger_dropped": NetKind("pulse: a trigger found the queue full"),
    }


def _controlling(config: CoreConfig) -> dict[str, NetKind]:
    return {
        "register_number": NetKind("the register being read or written", ADDRESS_BITS - 2),
        "register_word": NetKind("what is to be written to it", 32),
        "register_value": NetKind("what it holds", 32),
        "register_readable": NetKind("it may be read now"),
        "register_writable": NetKind("it may take that word now"),
        "register_read": NetKind("pulse: it is read"),
        "register_write": NetKind("pulse: it is written"),
        "counter": NetKind("the counter that is that register", COUNTER_BITS),
        "sample_taken": NetKind("pulse: an input sample was taken"),
        "sample_invalid": NetKind("pulse: a sample is invalid"),
        "sample_gated": NetKind("pulse: a sample is gated"),
        "threshold": NetKind("the least |SNR| of a trigger", config.snr_bits),
        "gate_level": NetKind("the whitened size that shuts the gate, or 0", config.input_bits),
        "unsettled": NetKind("new tables are being written, or have not settled"),
        "load": NetKind("table writes: {strobe, number, address, word}", LOAD_BITS),
    }
