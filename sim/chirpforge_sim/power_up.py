"""Chooses the values with which a simulated core's registers start."""

import operator
import os
import re
from pathlib import Path

SEED_VARIABLE = "CHIRPFORGE_SEED"
_SEEDS = range(1, 2**31)  # Verilator takes no others, and 0 would not be repeatable.

# With these, Verilator leaves initial values and reads outside an array to `verilator_arguments`.
VERILATOR_FLAGS = ("--x-initial", "unique", "--x-assign", "unique")

# This is a table's write enable as the first release wrote it, with no reset.
_UNRESET_ENABLE = re.compile(rb"_loading <= load\[")
_INSTANCE = re.compile(r"(?m)^(\w+) (?:#\(\n(?: .*\n)*\) )?(\w+) \($")
_CLOCKED_TARGET = re.compile(r"(?m)^\s*(?:\w+: )?(\w+)(?:\[.*\])? <= ")


def chosen_seed(seed: int | None = None) -> int:
    """Return `seed`, or else the environment's, or else 1. A bad one raises ValueError."""
    text = os.environ.get(SEED_VARIABLE) or "1"
    try:
        if (number := int(text) if seed is None else operator.index(seed)) in _SEEDS:
            return number
    except (TypeError, ValueError):
        pass
    name, given = (SEED_VARIABLE, text) if seed is None else ("the seed", seed)
    raise ValueError(f"{name} should be a whole number from 1 to {_SEEDS[-1]}, not {given}")


def verilator_arguments(seed: int) -> list[str]:
    """Return the arguments that start a Verilated core at random. Without them it has zeros."""
    return ["+verilator+rand+reset+2", f"+verilator+seed+{seed}"]


def has_power_up_fault(rtl: Path, top: str) -> bool:
    """Say whether this Verilog is from the first release, and so works only if it starts at 0."""
    sources = rtl.glob(f"{top.removesuffix('core')}*.v")
    return any(_UNRESET_ENABLE.search(path.read_bytes()) for path in sources if path.is_file())


def clocked_paths(rtl: Path, top: str) -> list[str]:
    """Return the dotted path of every register and RAM in the stages under the top module.

    They are found in the text, since a simulator does not tell them from combinational regs.
    """

    def text(module: str) -> str:
        path = rtl / f"{module}.v"
        return path.read_text(errors="replace") if path.is_file() else ""

    return [
        f"{instance}.{name}"
        for module, instance in _INSTANCE.findall(text(top))
        if module != "module"
        for name in sorted(set(_CLOCKED_TARGET.findall(text(module))))
    ]
