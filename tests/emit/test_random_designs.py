"""Model, C and Verilog agree on designs that no fit would produce."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

import chirpforge
from chirpforge.design.bank import Chain, FilterBank
from chirpforge.design.rates import Ladder
from chirpforge.emit.hardware import lay_out
from chirpforge.fixed.quantise import quantise, widths_for
from chirpforge.flows.building import write_build
from chirpforge.model.integer import IntegerModel
from chirpforge_sim.tools import environment_for
from support import need

STRICT_AND_SANITISED = "-O1 -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
# Levels, output level, templates, filters in each, and input, coefficient and state bits.
CORNERS = {0: (1, 0, 1, 1, 4, 6, 8), 1: (4, 3, 4, 9, 24, 28, 30), 2: (2, 0, 2, 2, 24, 6, 8)}


def random_blueprint(blueprint, seed):
    random = np.random.default_rng(seed)
    levels = int(random.integers(1, 5))
    drawn = random.integers([0, 1, 1, 4, 6, 8], [levels, 5, 12, 25, 29, 31]).tolist()
    levels, output_level, templates, filters, *bits = CORNERS.get(seed, (levels, *drawn))

    def chain():
        level = random.integers(0, levels, filters)
        radius = 1 - 10 ** random.uniform(-2.5, -0.3, filters)
        angle, phase = np.exp(2j * np.pi * random.random((2, filters)))
        weight = phase * np.sqrt((1 - radius**2) * 2.0**level * 2 / filters)
        delay = random.integers(0, random.choice([1, 2, 17, 64]), filters)
        return Chain.ungrouped(level, delay, radius * angle, weight)

    chains = tuple(chain() for _ in range(templates))
    bank = FilterBank(Ladder(1024, output_level, levels), 20, chains)
    core = quantise(bank, widths_for(*bits), random.choice([0.02, 1]))
    clock = lay_out(core, 50).min_clock_mhz
    for _ in range(seed % 3):
        try:
            clock = lay_out(core, clock * 0.9999).min_clock_mhz
        except chirpforge.CheckError:
            break
    settings = blueprint.spec.core.model_copy(update={"clock_mhz": clock})
    figures = {name: np.resize(value, templates) for name, value in vars(blueprint.figures).items()}
    return replace(
        blueprint,
        spec=blueprint.spec.model_copy(update={"core": settings}),
        templates=blueprint.templates[:1] * templates,
        bank=bank,
        core=core,
        figures=replace(blueprint.figures, **figures),
    )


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
        *((seed, "icarus") for seed in range(6)),
        (1, "verilator"),
        *(
            pytest.param(seed, "icarus" if seed % 8 else "verilator", marks=pytest.mark.long)
            for seed in range(6, 48)
        ),
    ],
)
def test_random_design(blueprint, tmp_path, seed, simulator):
    need(simulator)
    design = random_blueprint(blueprint, seed)
    write_build(design, tmp_path, {})
    check_c(tmp_path, design.core, seed)
    lint = ["verilator", "--lint-only", "-Wall", *(tmp_path / "rtl").glob("*.v")]
    subprocess.run(lint, env=environment_for("verilator"), check=True)
    result = chirpforge.simulate(tmp_path, simulator=simulator)
    assert [check for check in result.checks if not check.passed] == []
