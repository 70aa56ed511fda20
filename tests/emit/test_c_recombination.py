"""The generated C's types, rings and calls, on banks with recombination."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from chirpforge.design.bank import FilterBank
from chirpforge.design.chain import Chain
from chirpforge.design.rates import RatePlan
from chirpforge.fixed.mapping import Recombiner
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.widths import Widths
from chirpforge.model.integer import IntegerModel
from generated_c import SANITISED, check_vector_engine, vector_program, write_c
from random_banks import recombined
from random_designs import searching

USUAL = Widths.uniform(16, 16, 20, 16, 10)


def random_core(groups, output_level=0, templates=7, longest_shift=9, widths=USUAL, chains=3):
    random, filters = np.random.default_rng(0), 4 * len(groups)

    def chain():
        level = np.arange(filters) % len(groups)
        radius = random.uniform(0.5, 0.98, filters)
        angle, phase = np.exp(2j * np.pi * random.random((2, filters)))
        weight = phase * np.sqrt((1 - radius**2) * 2.0**level * 2 / filters)
        return Chain.ungrouped(level, random.integers(0, 20, filters), radius * angle, weight)

    rate_plan = RatePlan(1024, output_level, len(groups))
    bank = FilterBank(rate_plan, 20, tuple(chain() for _ in range(chains)))
    return quantise(recombined(bank, random, templates, groups, longest_shift), widths, 1)


def compiled(design, core, folder, flags=SANITISED):
    write_c(replace(design, core=core, bank=core.rounded), folder)
    subprocess.run(["make", "--silent", f"CFLAGS={flags}"], cwd=folder, check=True)
    return folder / "small_filter"


def saturates(program, core, words):
    """Check the program's words and flag against the model, and return whether it saturated."""
    words, model = np.rint(words).astype(np.int64), IntegerModel(core)
    expected = model.process(words)
    result = subprocess.run([program], input=words.astype("<i4").tobytes(), capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"saturated\n" * (model.overflows > 0))
    np.testing.assert_array_equal(np.frombuffer(result.stdout, "<i4"), expected.ravel())
    assert expected.any()
    return model.overflows > 0


def noise(core, samples):
    return np.random.default_rng(1).normal(0, 2.0**core.input_frac_bits, samples)


CORNERS = {
    "no groups at the fastest or slowest": {"groups": [0, 2, 5, 0], "output_level": 1},
    "no groups at the output": {"groups": [2, 1, 0, 3], "output_level": 2},
    "one word in all": {"groups": [1], "templates": 1, "chains": 1, "longest_shift": 0},
    "output at the slowest": {"groups": [2, 3], "output_level": 1, "longest_shift": 0},
    "narrowest words": {"groups": [2, 0, 2], "widths": Widths.uniform(4, 6, 8, 8, 3)},
    "widest words": {"groups": [3, 2, 2], "widths": Widths.uniform(24, 28, 30, 30, 18)},
}


@pytest.mark.parametrize("corner", CORNERS)
def test_corners_equal_the_model(design, tmp_path, corner):
    core = random_core(**CORNERS[corner])
    program, quiet = compiled(design, core, tmp_path), 4 * noise(core, 701)
    saturates(program, core, quiet)
    loud = np.sign(quiet).repeat(3) * 2.0**core.widths.input_bits
    assert saturates(program, core, np.concatenate([quiet, loud, quiet]))


@pytest.mark.long
@pytest.mark.parametrize("corner", CORNERS)
def test_the_vector_engine_equals_the_model_at_the_corners(design, tmp_path, corner):
    core = searching(random_core(**CORNERS[corner]), np.random.default_rng(0))
    drawn = replace(design, core=core, bank=core.rounded)
    check_vector_engine(vector_program(drawn, tmp_path, f"cc {SANITISED} -march=native"), core, 0)


def test_a_stored_sum_that_saturates_sets_the_flag(design, tmp_path):
    core = random_core([2, 2])
    # Finer sums with smaller weights: the same SNR, but only the sums run out of room.
    usual = core.mapping
    terms = tuple(replace(terms, weight=terms.weight >> 7) for terms in usual.terms)
    formats = usual.group_frac_bits + 7, usual.weight_frac_bits - 7
    finer = Recombiner.from_words(*formats, usual.chain, terms)
    for recombiner in (core.mapping, finer):
        changed = replace(core, mapping=recombiner)
        program = compiled(design, changed, tmp_path)
        assert saturates(program, changed, noise(core, 500)) == (recombiner is finer)


def test_a_big_bank_wraps_its_long_rings_on_a_small_stack(design, tmp_path):
    core = random_core([6, 2], templates=300, longest_shift=400, chains=40)
    assert core.group_depths(0).sum() > 2**16
    program = compiled(design, core, tmp_path, "-O2 -Werror -Wstack-usage=1024")
    assert not saturates(program, core, noise(core, 2000))


def test_a_core_without_a_recombiner_has_no_code_for_one(design, tmp_path):
    for core in (design.core, random_core([1, 2])):
        write_c(replace(design, core=core, bank=core.rounded), tmp_path)
        text = "".join(path.read_text() for path in tmp_path.glob("*.[ch]"))
        assert ("small_terms" in text) == (core is not design.core)
