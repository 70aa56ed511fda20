from dataclasses import replace

import numpy as np
import pytest

from chirpforge.design.mapping import OneToOne
from chirpforge.fixed.error import error_budget
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.widths import Widths
from chirpforge.fixed.words import to_complex
from chirpforge.model.conditioner import input_words
from chirpforge.model.integer import IntegerModel
from chirpforge.model.reference import FloatModel
from random_banks import recombined


@pytest.fixture(scope="module")
def bank(design):
    groups = [0, 2, 3, 1][: design.bank.rate_plan.levels]
    return recombined(design.bank, np.random.default_rng(0), 5, groups, 9)


def test_terms_do_what_delayed_and_weighted_filters_would(bank):
    noise = np.random.default_rng(1).normal(size=3000)
    model = FloatModel(bank)
    snr = np.hstack([model.process(block) for block in np.split(noise, [1, 1, 4, 777])])
    chains = [bank.chain_for(template) for template in range(5)]
    chains = tuple(replace(chain, group=0 * chain.group) for chain in chains)
    plain = FloatModel(replace(bank, chains=chains, mapping=OneToOne()))
    np.testing.assert_allclose(snr, plain.process(noise), atol=1e-12)
    assert np.abs(snr).max(axis=1).min() > 0.5


@pytest.mark.parametrize(("snr_bits", "term_bits"), [(22, 6), (13, 16)])
def test_the_recombiners_predicted_error_is_the_measured_one(bank, snr_bits, term_bits):
    core = quantise(bank, Widths.uniform(16, 20, 24, snr_bits, term_bits), 1)
    noise = np.random.default_rng(1).normal(size=30 * 1024)
    fixed = to_complex(IntegerModel(core).process(input_words(noise, core)[0]), core.snr_frac_bits)
    error = np.mean(np.abs(fixed.T - FloatModel(bank).process(noise))[:, 2048:] ** 2, axis=1)
    budgets = [error_budget(bank, core, template) for template in range(5)]
    assert error == pytest.approx([b.coefficients + b.added_noise for b in budgets], rel=0.35)


def test_advancing_leaves_the_models_as_processing_does(bank):
    core = quantise(bank, Widths.uniform(16, 16, 18, 16, 10), 1)
    noise = np.random.default_rng(2).normal(size=2001)
    for make, samples in [
        (lambda: IntegerModel(core), input_words(noise, core)[0]),
        (lambda: FloatModel(bank), noise),
    ]:
        skipping, working = make(), make()
        skipping.advance(samples[:1501])
        for block in np.split(samples[:1501], [2, 2, 3, 700]):
            working.process(block)
        expected = working.process(samples[1501:])
        np.testing.assert_allclose(skipping.process(samples[1501:]), expected, atol=1e-12)


@pytest.mark.parametrize("shared", [False, True])
def test_a_subset_gives_its_templates_the_same_snr(design, bank, shared):
    whole = bank if shared else design.bank
    core, templates = quantise(whole, Widths.uniform(16, 16, 18, 16, 10), 1), np.array([1])
    noise = np.random.default_rng(3).normal(size=600)
    words = input_words(noise, core)[0]
    floats, integers = FloatModel(whole).process(noise), IntegerModel(core).process(words)
    assert not np.array_equal(integers[:, 0], integers[:, 1])
    for chains in [None, np.arange(core.chains)] if shared else [None]:
        part, part_core = whole.subset(templates, chains), core.subset(templates, chains)
        assert part_core.chains == len(part.chains) == (1 if chains is None else 2)
        np.testing.assert_allclose(FloatModel(part).process(noise), floats[templates], atol=1e-12)
        np.testing.assert_array_equal(
            IntegerModel(part_core).process(words), integers[:, templates]
        )
