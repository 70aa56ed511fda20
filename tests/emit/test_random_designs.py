"""Model, C and Verilog agree on designs that no fit would produce."""

import re
import subprocess

import numpy as np
import pytest

import chirpforge
from chirpforge.flows.building import write_build
from chirpforge_sim.tools import environment_for
from generated_c import SANITISED, modelled, quiet_and_overloaded
from random_designs import random_blueprint
from support import need


def declared_memory_bits(rtl):
    instances = re.findall(r"^(small_\w+) ", (rtl / "small_core.v").read_text(), re.MULTILINE)
    text = "".join((rtl / f"{module}.v").read_text() for module in instances)
    sizes = re.findall(r"\[(\d+):0\] \w+_memory \[0:(\d+)\]", text)
    return sum((int(top) + 1) * (int(last) + 1) for top, last in sizes)


def check_c(folder, core, seed):
    flags = f"CFLAGS={SANITISED}"
    subprocess.run(["make", "--silent", flags], cwd=folder / "c", check=True)
    for words in quiet_and_overloaded(core, seed):
        given, line = words.astype("<i4").tobytes(), [folder / "c/small_filter", folder / "found"]
        result = subprocess.run(line, input=given, capture_output=True, check=True)
        expected, listed, saturated, gated = modelled(core, words)
        assert result.stderr.decode() == "saturated\n" * saturated + f"gated {gated}\n" * (gated > 0)
        np.testing.assert_array_equal(np.frombuffer(result.stdout, "<i4"), expected.ravel())
        assert np.fromfile(folder / "found", sep=" ").tolist() == np.ravel(listed).tolist()
    assert listed
    assert expected.any()


@pytest.mark.parametrize(
    ("seed", "simulator"),
    [
        *((seed, "icarus") for seed in (0, 1, 2, 100, 101, 102)),
        (1, "verilator"),
        (103, "verilator"),
        *(
            pytest.param(seed, "icarus" if seed % 8 else "verilator", marks=pytest.mark.long)
            for seed in (*range(3, 48), *range(104, 130))
        ),
    ],
)
def test_random_design(blueprint, tmp_path, seed, simulator):
    need(simulator)
    design = random_blueprint(blueprint, seed)
    built = write_build(design, tmp_path, {})
    assert built.memory_bits == declared_memory_bits(tmp_path / "rtl")
    check_c(tmp_path, design.core, seed)
    lint = ["verilator", "--lint-only", "-Wall", *(tmp_path / "rtl").glob("*.v")]
    subprocess.run(lint, env=environment_for("verilator"), check=True)
    result = chirpforge.simulate(tmp_path, simulator=simulator)
    assert [check for check in result.checks if not check.passed] == []
