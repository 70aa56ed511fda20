"""The wiring of the stages, stated once for the MyHDL core and for the Verilog top module."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from myhdl import block

from .conditioning.blanker import blanker
from .conditioning.gate import gate
from .conditioning.highpass import highpass
from .conditioning.input_queue import input_queue
from .conditioning.predictor import predictor, tap_scheduler
from .config import CoreConfig, table_names
from .control.bus import bus
from .control.counters import counters
from .control.registers import registers
from .filter_bank.accumulator import accumulator
from .filter_bank.decimator import decimator
from .filter_bank.delays import delays
from .filter_bank.history import history
from .filter_bank.interpolator import interpolator
from .filter_bank.recombiner import recombiner
from .filter_bank.resonators import resonators
from .filter_bank.scheduler import scheduler
from .filter_bank.sender import sender
from .filter_bank.sequencer import sequencer
from .filter_bank.sums import sums
from .lib.primitives import Circuit, Wire, named
from .lib.words import Table, bank_names
from .nets import port_signal
from .triggers.chi_squared import chi_squared
from .triggers.clusterer import clusterer
from .triggers.group_values import group_values
from .triggers.peak_finder import peak_finder
from .triggers.recaller import recaller
from .triggers.trigger_queue import trigger_queue

_LANE_NETS = ("valid", "slot", "level", "partial_re", "partial_im", "saturated")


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
        ports = [name for name in arguments if name != "config" and name not in self.tables]
        return {port: self.links.get(port, port) for port in ports}


def stages(config: CoreConfig) -> list[Stage]:
    return [
        *(_conditioning(config) if config.conditioner else _blanking()),
        *_filtering(config),
        *_triggering(config),
        Stage("counters", counters, {"saturated_in": "saturated_chisq"}),
        Stage("bus", bus),
        Stage("registers", registers),
    ]


def _saturation(before: str, after: str) -> dict[str, str]:
    return {"saturated_in": f"saturated_{before}", "saturated_out": f"saturated_{after}"}


def _blanking() -> list[Stage]:
    return [Stage("blanker", blanker, {"saturated_out": "saturated_white"})]


def _conditioning(config: CoreConfig) -> list[Stage]:
    lanes = config.conditioning.lanes
    ends = {"forecast_in": f"forecast_{lanes}", "past_out": "past_0"}
    result = [
        Stage("gate", gate, {**ends, "saturated_out": "saturated_white"}, {"gain_table": "gain"}),
        Stage("highpass", highpass),
        Stage("tap_scheduler", tap_scheduler, {"forecast_out": "forecast_0"}),
    ]
    for lane in range(lanes):
        links = {f"{net}_in": f"{net}_{lane}" for net in ("past", "forecast")}
        links |= {f"{net}_out": f"{net}_{lane + 1}" for net in ("past", "forecast")}
        result.append(Stage(f"predictor_{lane}", predictor, links, {"tap_table": f"taps_{lane}"}))
    return result


def _triggering(config: CoreConfig) -> list[Stage]:
    parts = {"part_re": "term_re", "part_im": "term_im"} if config.recombines else {}
    values = parts | _saturation("snr", "values")
    return [
        Stage("peak_finder", peak_finder),
        Stage("clusterer", clusterer),
        Stage("group_values", group_values, values, {"phase_tap_table": "phase_taps"}),
        Stage("chi_squared", chi_squared, _saturation("values", "chisq"), {"row_table": "rows"}),
        Stage("trigger_queue", trigger_queue),
    ]


def _filtering(config: CoreConfig) -> list[Stage]:
    def entering(lane: int) -> dict[str, str]:
        return {f"{net}_in": f"{net}_{lane}" for net in _LANE_NETS}

    def leaving(lane: int) -> dict[str, str]:
        return {f"{net}_out": f"{net}_{lane + 1}" for net in _LANE_NETS}

    result, source = [], {}
    if config.period > 1:
        result.append(Stage("input_queue", input_queue))
        source = {f"white_{net}": f"queued_{net}" for net in ("tdata", "tvalid", "tready")}
    result += [
        Stage("sequencer", sequencer, source | _saturation("white", "input")),
        Stage("decimator", decimator, {"saturated_in": "saturated_input", **leaving(-1)}),
        Stage("scheduler", scheduler, leaving(-1)),
    ]
    for lane in range(config.lanes):
        links = {**entering(lane), **leaving(lane), "delayed_sample": f"delayed_sample_{lane}"}
        coefficients = {
            "pole_tables": table_names("poles", lane, config.pole_segments),
            "weight_tables": table_names("weights", lane, config.weight_segments),
        }
        delay_tables = table_names("delays", lane, config.delay_segments)
        result += [
            Stage(f"delays_{lane}", delays, links, {"delay_tables": delay_tables}),
            Stage(f"resonators_{lane}", resonators, links, coefficients),
        ]
    last = entering(config.lanes)
    result.append(Stage("accumulator", accumulator, last, {"group_end_table": "group_ends"}))
    links = {**last, "saturated_out": "saturated_sums"}
    result.append(Stage("history", history, links, {"offset_table": "sum_offsets"}))
    if config.recombines:
        terms: dict[str, str | tuple[str, ...]] = {
            "chain_table": "chains",
            "age_table": "term_ages",
            "weight_tables": bank_names("term_weights", config.terms),
        }
        result.append(Stage("recombiner", recombiner, tables=terms))
    else:
        result += [Stage("sums", sums), Stage("recaller", recaller)]
    return [
        *result,
        Stage("interpolator", interpolator, _saturation("sums", "snr")),
        Stage("sender", sender),
    ]


@block
def core(ports: Mapping[str, Wire], config: CoreConfig, tables: Mapping[str, Table]) -> Circuit:
    """The whole core. `ports` has a signal for each name in PORTS."""
    nets, instances = dict(ports), []
    for stage in stages(config):
        for port, net in stage.nets.items():
            if net not in nets:
                nets[net] = port_signal(port, config)
        signals = {port: nets[net] for port, net in stage.nets.items()}
        contents = stage.contents(tables)
        instances.append(named(stage.name, stage.block(**signals, config=config, **contents)))
    return instances
