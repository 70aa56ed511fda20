"""Checks of a build's generated files: repeatability, the C's symbols and the MyHDL copy."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from chirpforge.emit.c.plain import c_files
from chirpforge.emit.summary import summary_of
from chirpforge.hardware.layout import lay_out, least_clock_mhz
from chirpforge.model.integer import IntegerModel
from random_designs import random_design
from random_screens import screened_design
from support import command, contents, need, small_spec, write_spec


def test_builds_are_identical_whatever_the_hash_seed(small_build, tmp_path):
    spec = write_spec(tmp_path / "spec.toml", small_spec())
    # This process made small_build with a random hash seed, unless the environment sets one.
    seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    environment = os.environ | {"PYTHONHASHSEED": seed}
    assert command("build", spec, "-o", tmp_path / "again", env=environment).returncode == 0
    for part in ("rtl", "c"):
        assert contents(tmp_path / "again" / part) == contents(small_build / part)


def test_memory_bits_are_those_that_the_verilog_declares(small_build, design):
    text = "".join(path.read_text() for path in (small_build / "rtl").glob("*.v"))
    sizes = re.findall(r"\[(\d+):0\] \w+_memory \[0:(\d+)\]", text)
    declared = sum((int(top) + 1) * (int(last) + 1) for top, last in sizes)
    assert lay_out(design.core, 50).totals.memory_bits == declared


def test_lanes_follow_from_the_clock(design):
    one = lay_out(design.core, 50)
    assert one.config.lanes == lay_out(design.core, one.min_clock_mhz).config.lanes == 1
    assert lay_out(design.core, 0.99 * one.min_clock_mhz).config.lanes == 2
    least = least_clock_mhz(design.core)
    assert least <= lay_out(design.core, 0.01).min_clock_mhz <= 1.1 * least


def test_the_c_needs_no_library_and_keeps_no_state(build_copy):
    folder = build_copy / "c"
    subprocess.run(["cc", "-std=c99", "-c", *folder.glob("small_*.c")], cwd=folder, check=True)
    listing = subprocess.check_output(["nm", *folder.glob("*.o")], text=True)
    symbols = re.findall(r" (\w) (\w+)$", listing, re.MULTILINE)
    outside = {name for kind, name in symbols if kind.isupper() and not name.startswith("small_")}
    assert outside <= {"memset", "__stack_chk_fail"}
    assert not [name for kind, name in symbols if kind in "bBdD"]


@pytest.mark.parametrize(
    ("draw", "seed"), [(random_design, 2), (random_design, 102), (screened_design, 6)]
)
def test_no_name_of_a_design_can_collide_with_a_private_function(design, draw, seed):
    design = draw(design, seed)
    files = c_files(summary_of(design), design.core, design.bank)
    text = "".join(source for name, source in files.items() if name.endswith((".c", ".h")))
    text = re.sub(r"(?s)/\*.*?\*/|#include.*?\n", "", text)
    endings = tuple(set(re.findall(r"(?i)\bsmall(_\w+)", text)))
    private = re.findall(r"(?m)^(?:#define |(?:static|KERNEL|STEP) .*? \*?(?=\w+\()|} )(\w+)", text)
    assert {"resonate", "bundle", "LANES"} <= set(private)
    assert [n for n in private if n.endswith(endings) and not n.lower().startswith("small_")] == []


MYHDL_USER = """
import json, sys
from myhdl import StopSimulation, always, block, delay, instance
from small_core import make_ports, small_core

@block
def bench():
    ports = make_ports()
    clk, rst, data, _, valid, ready, snr, snr_valid, snr_ready, *_ = ports.values()

    @always(delay(1))
    def clock():
        clk.next = not clk

    @instance
    def source():
        snr_ready.next = valid.next = True
        for word in json.loads(sys.argv[1]):
            data.next = word
            yield clk.posedge
            while not ready:
                yield clk.posedge
        raise StopSimulation

    @always(clk.posedge)
    def sink():
        if snr_valid:
            print(int(snr[24:].signed()), int(snr[48:24].signed()))

    return small_core(**ports), clock, source, sink

bench().run_sim(quiet=1)
small_core(**make_ports()).convert(hdl="Verilog", name="flat")
"""


@pytest.mark.parametrize("samples", [64, pytest.param(160, marks=pytest.mark.long)])
def test_the_myhdl_module_simulates_and_converts(build_copy, design, samples):
    need("icarus")
    words = np.random.default_rng(0).integers(-2000, 2000, samples)
    arguments = [sys.executable, "-Werror::UserWarning", "user.py", str([*words.tolist(), 0])]
    (build_copy / "myhdl/user.py").write_text(MYHDL_USER)
    output = subprocess.check_output(arguments, cwd=build_copy / "myhdl", text=True)
    expected = IntegerModel(design.core).process(words)
    assert np.count_nonzero(expected) > 1.25 * samples
    assert list(map(int, output.split())) == expected.ravel().tolist()
    subprocess.run(["iverilog", "flat.v"], cwd=build_copy / "myhdl", check=True)
