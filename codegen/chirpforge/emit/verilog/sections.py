"""Lays out a module's body. Each MyHDL block is a section: declarations, logic, sub-blocks."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from myhdl import SignalType

from chirpforge.emit.verilog.processes import LINE_LENGTH
from chirpforge.emit.verilog.source_comments import Comments, local_comments
from chirpforge.emit.verilog.symbols import Symbols, shape_of
from chirpforge_hdl.lib.primitives import Wire

# These attributes keep a synchroniser's registers whole and close together. They are those of
# Yosys, Vivado and Quartus, in that order.
_SYNCHRONISER = (
    '(* keep = "true", ASYNC_REG = "TRUE", preserve,',
    '   altera_attribute = "-name SYNCHRONIZER_IDENTIFICATION FORCED_IF_ASYNCHRONOUS" *)',
)


@dataclass
class Section:
    block: Any
    depth: int  # 0 for the stage itself
    signals: dict[str, Wire]  # those that no earlier section declares, by their Python names
    arrays: dict[str, Any]  # the same, for lists of signals
    processes: list[list[str]] = field(default_factory=list)  # the lines of each
    children: list["Section"] = field(default_factory=list)

    def walk(self) -> Iterator["Section"]:
        yield self
        for child in self.children:
            yield from child.walk()


class _Declaration(NamedTuple):
    comments: Comments
    value: int  # orders constants that one line of the source defines
    code: str
    waiver: str = ""
    attributes: tuple[str, ...] = ()  # lines


def waiver_for(signal: Wire, stage: Section, symbols: Symbols) -> str:
    """Return which of a signal's bits are unread and why, or "" if it needs no lint waiver."""
    reasons = [
        reason
        for section in stage.walk()
        for name, reason in vars(section.block.func).get("ignored_bits", {}).items()
        if section.block.sigdict[name] is signal
    ]
    if not reasons or not (unread := symbols.unread_bits(signal)):
        return ""
    runs = [[bit for _, bit in run] for _, run in groupby(enumerate(unread), lambda p: p[1] - p[0])]
    spans = (f"[{run[-1]}:{run[0]}]" if run[1:] else f"[{run[0]}]" for run in reversed(runs))
    return f"Unused: {signal._name}{', '.join(spans)}. {' '.join(dict.fromkeys(reasons))}"


def body_text(stage: Section, symbols: Symbols) -> str:
    def paragraphs(section: Section) -> Iterator[list[str]]:
        declarations = _constants(section.block, symbols) + _signals(section, stage, symbols)
        yield _heading(section)
        yield from _groups(declarations)
        yield from section.processes
        for child in section.children:
            yield from paragraphs(child)

    text = ""
    for lines in filter(None, [*_groups(_constants(None, symbols)), *paragraphs(stage)]):
        is_heading = all(line.startswith("//") for line in lines)
        text += "\n".join(lines) + ("\n" if is_heading else "\n\n")
    return text.strip()


def _heading(section: Section) -> list[str]:
    """Return the first paragraph of a block's docstring, with its actual arguments filled in."""
    block = section.block
    if section.depth == 0 or not block.func.__doc__:
        return []
    arguments = inspect.signature(block.func).bind(*block.args, **block.kwargs)
    arguments.apply_defaults()

    def actual(name: re.Match[str]) -> str:
        argument = arguments.arguments[name[1]]
        return str(argument._name if isinstance(argument, SignalType) else argument)

    text = re.sub(r"`(\w+)`", actual, inspect.cleandoc(block.func.__doc__).split("\n\n")[0])
    rule = [f"// {'-' * (LINE_LENGTH - 3)}"] if section.depth == 1 else []
    return rule + _comment(text.replace(" 1 cycles", " 1 cycle"))


def _constants(block: Any, symbols: Symbols) -> list[_Declaration]:
    declarations = []
    for constant in symbols.constants.values():
        if constant.block is block:
            shape, value = constant.declaration()
            code = f"localparam {shape:13} {constant.name} = {value};"
            declarations.append(_Declaration(constant.comments, constant.value, code))
    return declarations


def _signals(section: Section, stage: Section, symbols: Symbols) -> list[_Declaration]:
    declarations, synchroniser = [], vars(section.block.func).get("synchroniser", ())
    for name, signal in section.signals.items():
        assert signal._driven or not signal._read, f"nothing drives {signal._name}"
        if signal._driven:
            code = f"{signal._driven:10} {_range(signal):13} {signal._name};"
            comments = local_comments(section.block.func, name)
            waiver = waiver_for(signal, stage, symbols)
            attributes = _SYNCHRONISER if name in synchroniser else ()
            declarations.append(_Declaration(comments, 0, code, waiver, attributes))
    for name, array in section.arrays.items():
        code = f"{'reg':10} {_range(array.mem[0]):13} {array.name} [0:{array.depth - 1}];"
        declarations.append(_Declaration(local_comments(section.block.func, name), 0, code))
    return declarations


def _range(signal: Wire) -> str:
    return "" if isinstance(signal.val, bool) else str(shape_of(signal))


def _groups(declarations: list[_Declaration]) -> Iterator[list[str]]:
    """Yield each group's lines, in the order of the source, with the remarks in one column."""
    for heading, members in groupby(sorted(declarations), lambda item: item.comments.heading):
        group, lines = list(members), _comment(heading)
        column = max((len(item.code) for item in group if item.comments.remark), default=0)
        for comments, _, code, waiver, attributes in group:
            lines += attributes
            line = f"{code:{column}}  // {comments.remark}" if comments.remark else code
            if waiver:
                lines += [*_comment(waiver), "/* verilator lint_off UNUSEDSIGNAL */", line]
                lines.append("/* verilator lint_on UNUSEDSIGNAL */")
            else:
                lines.append(line)
        yield lines


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, LINE_LENGTH, initial_indent="// ", subsequent_indent="// ")
