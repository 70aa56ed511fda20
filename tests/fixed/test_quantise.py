import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chirpforge.fixed.error import error_budget
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.rounding import round_poles
from chirpforge.fixed.widths import Widths
from chirpforge.fixed.words import to_complex
from chirpforge.model.conditioner import input_words
from chirpforge.model.integer import IntegerModel
from chirpforge.model.reference import FloatModel


@settings(derandomize=True, max_examples=300)
@given(st.floats(-12, 0), st.floats(0, 6.3), st.integers(5, 27))
def test_rounded_poles_are_stable_and_near(log_gap, angle, fraction):
    pole = np.array([(1 - 10**log_gap) * np.exp(1j * angle)])
    (rounded,) = round_poles(pole, fraction) * 2**fraction
    real, imaginary = int(rounded.real), int(rounded.imag)
    assert rounded == complex(real, imaginary)
    assert real**2 + imaginary**2 < 4**fraction
    assert abs(rounded - pole[0] * 2**fraction) < 1.5


def overflows(core, samples):
    words, clipped = input_words(samples, core)
    model = IntegerModel(core)
    model.process(words)
    return clipped + model.overflows


@pytest.mark.parametrize("input_bits", [10, 16])
def test_headroom_holds_an_snr_of_100_and_not_of_1000(design, input_bits):
    peak = design.metrics.peak_amplitude.max()
    core = quantise(design.bank, Widths.uniform(input_bits, 16, 18), peak)
    noise = np.random.default_rng(0).normal(size=4096)
    for template in range(2):
        signal = design.target(template).whitened_signal(4096, 512)
        for phase in (1, 1j, -1, -1j):
            assert overflows(core, noise + 100 * (phase * signal).real) == 0
        assert overflows(core, noise + 1000 * signal.real) > 0


def test_headroom_holds_the_signal_that_suits_each_filter_best(design):
    chain = design.bank.chains[0]
    for level, pole in zip(chain.level, chain.pole, strict=True):
        ringing = np.exp(np.log(pole) / 2**level * np.arange(1024)).real[::-1]
        signal = np.pad(100 * ringing / np.linalg.norm(ringing), (0, 3072))
        assert overflows(design.core, signal) == 0


@pytest.mark.parametrize("bits", [(16, 9, 22), (16, 20, 14), (9, 20, 22)])
def test_each_predicted_error_is_the_measured_one(design, bits):
    core = quantise(design.bank, Widths.uniform(*bits), design.metrics.peak_amplitude.max())
    noise = np.random.default_rng(1).normal(size=60 * 1024)
    fixed = to_complex(IntegerModel(core).process(input_words(noise, core)[0]), core.snr_frac_bits)
    error = np.abs(fixed.T - FloatModel(design.bank).process(noise))[:, 2048:] ** 2
    for template in range(core.templates):
        budget = error_budget(design.bank, core, template)
        # The prediction adds the levels' errors as if independent, and ignores the resamplers.
        predicted = budget.coefficients + budget.added_noise
        assert error[template].mean() == pytest.approx(predicted, rel=0.3)
