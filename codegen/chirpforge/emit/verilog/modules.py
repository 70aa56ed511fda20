"""The rtl/ folder: a module for each stage, the top module that wires them, and the tables."""

from dataclasses import dataclass

from chirpforge.emit.render import render
from chirpforge.emit.summary import CoreSummary
from chirpforge.emit.verilog.convert import (
    Module,
    Port,
    convert,
    file_parameters,
    number_parameter,
    shape,
)
from chirpforge.hardware.layout import Hardware, Memory
from chirpforge_hdl.core import stages
from chirpforge_hdl.lib.words import whole_bytes
from chirpforge_hdl.nets import PORTS, port_kind


@dataclass(frozen=True)
class _Instance:
    module: str
    name: str
    files: dict[str, str]  # by parameter
    numbers: dict[str, int]  # of those tables, by parameter
    nets: dict[str, str]  # by port


def top_module(name: str) -> str:
    return f"{name}_core"


def table_file(name: str, table: str) -> str:
    return f"{name}_{table}.hex"


def verilog_files(summary: CoreSummary, hardware: Hardware, clock_mhz: float) -> dict[str, str]:
    name, config = summary.name, hardware.config
    words = {table: memory.words for table, memory in hardware.tables.items()}
    files = {table_file(name, table): _hex(memory) for table, memory in hardware.tables.items()}
    modules: dict[str, Module] = {}
    instances, wires, outputs, inputs = [], {}, set(), set()
    for stage in stages(config):
        module = f"{name}_{stage.block.__name__}"
        tables = {key: table_file(name, table) for key, table in file_parameters(stage).items()}
        numbers = {
            number_parameter(key): list(config.tables).index(table)
            for key, table in file_parameters(stage).items()
        }
        if module not in modules:
            modules[module] = convert(stage, config, words)
            files[f"{module}.v"] = render(
                "rtl/stage.v", name=module, module=modules[module], files=tables, numbers=numbers
            )
        instances.append(_Instance(module, stage.name, tables, numbers, stage.nets))
        for port in modules[module].ports:
            if port.direction == "input":
                inputs.add(stage.nets[port.name])
            else:
                outputs.add(stage.nets[port.name])
                if stage.nets[port.name] not in PORTS:
                    wires[stage.nets[port.name]] = port.shape
    ports = [
        Port(
            name=port,
            direction="output" if port in outputs else "input",
            storage="wire",
            shape=shape(port, config),
            meaning=port_kind(port, config).meaning,
        )
        for port in PORTS
    ]
    files[f"{top_module(name)}.v"] = render(
        "rtl/core.v",
        name=top_module(name),
        summary=summary,
        config=config,
        clock_mhz=clock_mhz,
        min_clock_mhz=hardware.min_clock_mhz,
        snr_field=whole_bytes(config.snr_bits),
        ports=ports,
        wires=wires,
        unused=wires.keys() - inputs,
        instances=instances,
    )
    return files


def _hex(memory: Memory) -> str:
    digits = -(-memory.bits // 4)
    return "".join(f"{word:0{digits}x}\n" for word in memory.words)
