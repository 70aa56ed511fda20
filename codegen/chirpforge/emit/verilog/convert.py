"""Converting one MyHDL stage to Verilog, and tidying the text for people to read."""

import inspect
import re
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import myhdl

from chirpforge_hdl.config import CoreConfig
from chirpforge_hdl.core import Stage
from chirpforge_hdl.lib.words import Table
from chirpforge_hdl.nets import port_kind, port_signal


@dataclass(frozen=True)
class Port:
    name: str
    direction: str
    storage: str  # "wire" or "reg"
    shape: str
    meaning: str


@dataclass(frozen=True)
class Module:
    description: list[str]
    ports: list[Port]
    body: str


def file_parameters(stage: Stage) -> dict[str, str]:
    """The name of each table, by the Verilog parameter that gives its file."""
    tables = {}
    for argument, given in stage.tables.items():
        names = (given,) if isinstance(given, str) else given
        parameter = argument.rpartition("_table")[0].upper() + "_FILE"
        for number, name in enumerate(names):
            tables[parameter if len(names) == 1 else f"{parameter}_{number}"] = name
    return tables


def number_parameter(file_parameter: str) -> str:
    """The Verilog parameter that gives the same table's number on the bus."""
    return file_parameter.replace("_FILE", "_NUMBER")


def shape(port: str, config: CoreConfig) -> str:
    kind = port_kind(port, config)
    return f"{'signed ' if kind.is_signed else ''}[{kind.bits - 1}:0]" if kind.bits else ""


def convert(stage: Stage, config: CoreConfig, tables: dict[str, tuple[int, ...]]) -> Module:
    # MyHDL inspects the whole call stack for every process. A new thread's stack is short.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_convert, stage, config, tables).result()


def _convert(stage: Stage, config: CoreConfig, tables: dict[str, tuple[int, ...]]) -> Module:
    signals = {port: port_signal(port, config) for port in stage.nets}
    files = file_parameters(stage).items()
    contents = stage.contents(
        {name: Table(tables[name], file, number_parameter(file)) for file, name in files}
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", myhdl.ToVerilogWarning)
        instance = stage.block(*signals.values(), config, *contents.values())
        instance.convert(
            hdl="Verilog", path=folder, name="stage", testbench=False, no_myhdl_header=True
        )
        text = (Path(folder) / "stage.v").read_text()

    ports = []
    for name in signals:
        output = re.search(rf"^output .*\b{name};\n(reg|wire) ", text, re.MULTILINE)
        direction, storage = ("output", output[1]) if output else ("input", "wire")
        meaning = port_kind(name, config).meaning
        ports.append(Port(name, direction, storage, shape(name, config), meaning))
    *_, last = re.finditer(r"^(input .*|output .*\n.*);\n", text, re.MULTILINE)
    body = text[last.end() : text.rindex("endmodule")]
    description = (inspect.getdoc(stage.block) or "").splitlines()
    return Module(description, ports, _tidy(body))


def _tidy(body: str) -> str:
    body = re.sub(r"\[(\d+)-1:", lambda m: f"[{int(m[1]) - 1}:", body)
    body = re.sub(r":(\d+)-1\]", lambda m: f":{int(m[1]) - 1}]", body)
    body = re.sub(r"\((\w+) << 0\)", r"\1", body)
    # MyHDL lists inputs, declarations and reset values in an order that changes from run to run.
    body = re.sub(r"\A\s*(?:(?:reg|wire) .*;\n)+", _sorted_by_name, body)
    body = re.sub(r"(?<=if \(rst == 1\) begin\n)(?:.* <= .*;\n)+", _sorted_lines, body)
    body = re.sub(r"always @\((?!posedge)[^)]*\)", "always @*", body)
    body = re.sub(r"begin: (\w+)", lambda m: f"begin : {m[1].upper()}", body)
    body = re.sub(r"if \(rst == 1\)", "if (rst)", body)
    body = re.sub(r"\bend\n\s*else\b", "end else", body)
    body = re.sub(r"\bif (\(.*\)) begin", lambda m: f"if ({_unwrapped(m[1])}) begin", body)
    body = re.sub(r"( <?= )(\(.*\));", lambda m: f"{m[1]}{_unwrapped(m[2])};", body)
    body = re.sub(r"(?<!if )\((![\w\[\]]+|-\d+)\)", r"\1", body)
    body = re.sub(r"[ \t]+\n", "\n", body)
    return re.sub(r"\n{3,}", "\n\n", body).strip()


def _sorted_lines(lines: re.Match[str]) -> str:
    return "".join(sorted(lines[0].splitlines(keepends=True)))


def _sorted_by_name(declarations: re.Match[str]) -> str:
    """Also lines the names up in a column."""
    rows = re.findall(r"(reg|wire) ((?:signed )?(?:\[\S+\] )?)(\w+.*)", declarations[0])
    rows.sort(key=lambda row: row[2])
    return "".join(f"{storage:4} {width:14}{name}\n" for storage, width, name in rows)


def _unwrapped(expression: str) -> str:
    """Without the parentheses that enclose all of it."""
    depth = 0
    for character in expression[:-1]:
        depth += {"(": 1, ")": -1}.get(character, 0)
        if depth == 0:
            return expression
    return _unwrapped(expression[1:-1]) if expression.startswith("(") else expression
