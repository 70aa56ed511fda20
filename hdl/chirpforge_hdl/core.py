"""The wiring of the stages, stated once for the MyHDL core and for the Verilog top module."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from myhdl import ResetSignal, block

from .accumulator import accumulator
from .decimator import decimator
from .delays import delays
from .history import history
from .input_queue import input_queue
from .interpolator import interpolator
from .parameters import Parameters, Table, index_bits, table_names, whole_bytes
from .primitives import Circuit, Wire, flag, named, signed, unsigned
from .recombiner import recombiner
from .resonators import resonators
from .scheduler import scheduler
from .sender import sender
from .sequencer import sequencer
from .sums import sums

PORTS = (
    "clk",
    "rst",
    "s_axis_tdata",
    "s_axis_tvalid",
    "s_axis_tready",
    "m_axis_tdata",
    "m_axis_tvalid",
    "m_axis_tready",
    "m_axis_tlast",
    "saturated",
)
_LANE_NETS = ("valid", "slot", "level", "partial_re", "partial_im", "saturated")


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


def port_kind(port: str, design: Parameters) -> Kind:
    """Ports ending in _in and _out link one stage to the next, and share a kind."""
    kinds = {
        "clk": Kind("clock"),
        "rst": Kind("synchronous reset, active high"),
        "s_axis_tdata": Kind("whitened sample", whole_bytes(design.input_bits), True),
        "s_axis_tvalid": Kind("a sample is on offer"),
        "s_axis_tready": Kind("the core can take it"),
        "m_axis_tdata": Kind("SNR: {imaginary, real}", 2 * whole_bytes(design.snr_bits)),
        "m_axis_tvalid": Kind("an SNR word is on offer"),
        "m_axis_tready": Kind("the receiver can take it"),
        "m_axis_tlast": Kind("it is the last template's"),
        "saturated": Kind("a word has saturated since reset"),
        "queued_tdata": Kind(
            "the oldest sample in the queue", whole_bytes(design.input_bits), True
        ),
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
    return kinds[port.removesuffix("_in").removesuffix("_out")]


def port_signal(port: str, design: Parameters) -> Wire:
    if port == "rst":
        return ResetSignal(False, active=True, isasync=False)
    return port_kind(port, design).signal()


@dataclass(frozen=True)
class Stage:
    """An instance of a block. A port joins the net of its own name, or the one in `links`."""

    name: str
    block: Callable[..., Circuit]
    links: Mapping[str, str] = field(default_factory=dict)
    # Table names, by argument. A memory in segments takes a table for each.
    tables: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)

    def contents(self, tables: Mapping[str, Table]) -> dict[str, Table | tuple[Table, ...]]:
        """By argument."""
        return {
            argument: tables[names] if isinstance(names, str) else tuple(tables[n] for n in names)
            for argument, names in self.tables.items()
        }

    @property
    def nets(self) -> dict[str, str]:
        """By port."""
        arguments = inspect.signature(self.block).parameters
        ports = [name for name in arguments if name != "design" and name not in self.tables]
        return {port: self.links.get(port, port) for port in ports}


def stages(design: Parameters) -> list[Stage]:
    def entering(lane: int) -> dict[str, str]:
        return {f"{net}_in": f"{net}_{lane}" for net in _LANE_NETS}

    def leaving(lane: int) -> dict[str, str]:
        return {f"{net}_out": f"{net}_{lane + 1}" for net in _LANE_NETS}

    result, source = [], {}
    if design.period > 1:
        result.append(Stage("input_queue", input_queue))
        source = {f"s_axis_{net}": f"queued_{net}" for net in ("tdata", "tvalid", "tready")}
    result += [
        Stage("sequencer", sequencer, {**source, "saturated_out": "saturated_input"}),
        Stage("decimator", decimator, {"saturated_in": "saturated_input", **leaving(-1)}),
        Stage("scheduler", scheduler, leaving(-1)),
    ]
    for lane in range(design.lanes):
        links = {**entering(lane), **leaving(lane), "delayed_sample": f"delayed_sample_{lane}"}
        coefficients = {
            "pole_tables": table_names("poles", lane, design.pole_segments),
            "weight_tables": table_names("weights", lane, design.weight_segments),
        }
        delay_tables = table_names("delays", lane, design.delay_segments)
        result += [
            Stage(f"delays_{lane}", delays, links, {"delay_tables": delay_tables}),
            Stage(f"resonators_{lane}", resonators, links, coefficients),
        ]
    last = entering(design.lanes)
    result.append(Stage("accumulator", accumulator, last, {"group_end_table": "group_ends"}))
    if design.recombines:
        links = {**last, "saturated_out": "saturated_sums"}
        terms = {"chain_table": "chains", "age_table": "term_ages", "weight_table": "term_weights"}
        result += [
            Stage("history", history, links, {"offset_table": "sum_offsets"}),
            Stage("recombiner", recombiner, tables=terms),
        ]
        last = {"saturated_in": "saturated_sums"}
    else:
        result.append(Stage("sums", sums))
    return [
        *result,
        Stage("interpolator", interpolator, {**last, "saturated_out": "saturated"}),
        Stage("sender", sender),
    ]


@block
def core(ports: Mapping[str, Wire], design: Parameters, tables: Mapping[str, Table]) -> Circuit:
    """The whole core. `ports` has a signal for each name in PORTS."""
    nets, instances = dict(ports), []
    for stage in stages(design):
        for port, net in stage.nets.items():
            if net not in nets:
                nets[net] = port_signal(port, design)
        signals = {port: nets[net] for port, net in stage.nets.items()}
        contents = stage.contents(tables)
        instances.append(named(stage.name, stage.block(**signals, design=design, **contents)))
    return instances
