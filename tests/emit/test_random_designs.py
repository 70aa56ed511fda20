"""Model, C and Verilog agree on designs that no fit would produce."""

import re
import subprocess

import numpy as np
import pytest

import chirpforge
from chirpforge.flows.building import write_build
from chirpforge.model.integer import IntegerModel
from chirpforge_sim.tools import environment_for
from random_designs import random_blueprint
from support import need

STRICT_AND_SANITISED = "-O1 -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"


def declared_memory_bits(rtl):
    instances = re.findall(r"^(small_\w+) ", (rtl / "small_core.v").read_text(), re.MULTILINE)
    text = "".join((rtl / f"{module}.v").read_text() for module in instances)
    sizes = re.findall(r"\[(\d+):0\] \w+_memory \[0:(\d+)\]", text)
    return sum((int(top) + 1) * (int(last) + 1) for top, last in sizes)


def check_c(folder, core, seed):
    flags = f"CFLAGS={STRICT_AND_SANITISED}"
    subprocess.run(["make", "--silent", flags], cwd=folder / "c", check=True)
    random = np.random.default_rng(seed)
    quiet = np.rint(random.normal(0, 2.0**core.input_fraction, 701))
    limit = 2 ** (core.widths.input_bits - 1)
    loud = np.repeat(random.choice([-limit, limit - 1, -(2**31), 2**31 - 1], 99), 5)
    for words in (quiet.astype(int), np.concatenate([quiet, loud, quiet]).astype(int)):
        given = words.astype("<i4").tobytes()
        result = subprocess.run([folder / "c/small_filter"], input=given, capture_output=True)
        model = IntegerModel(core)
        expected = model.process(words)
        assert (result.returncode, result.stderr) == (0, b"saturated\n" * (model.overflows > 0))
        np.testing.assert_array_equal(np.frombuffer(result.stdout, "<i4"), expected.ravel())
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
