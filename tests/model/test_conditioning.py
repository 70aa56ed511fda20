"""The conditioner in the core, against scipy's filters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import chirpforge
from chirpforge.compiler.inputs import load_spec
from chirpforge.design.whitening.gate import gate_for
from chirpforge.fixed.conditioning import design_conditioning
from chirpforge.model.conditioner import FloatConditioner, strain_words
from chirpforge.model.integer_conditioner import IntegerConditioner
from support import design_psd, initial_psd, noise, small_spec

CURVES = {"iligo": initial_psd, "aLIGOZeroDetHighPower": design_psd}


def conditioned(design, psd="aLIGOZeroDetHighPower", f_low=30.0, rate=1024, **core):
    detector = {"psd": psd, "f_low": f_low, "sample_rate": rate}
    spec, detector, _ = load_spec(small_spec(detector=detector, core={"input": "strain", **core}))
    words = replace(design_conditioning(detector, spec), gate=gate_for(0, detector, 60))
    # Fine whitened words, so that the conditioner's own rounding shows.
    fine = replace(design.core.rates[0], sample_frac_bits=16)
    widths = replace(design.core.widths, input_bits=24)
    return replace(design.core, conditioning=words, rates=(fine,), widths=widths)


def whiten(core, strain):
    model = IntegerConditioner(core)
    return model.process(strain_words(strain, core)[0]) / 2**16, model


@pytest.mark.parametrize(
    ("psd", "f_low", "rate"), [("iligo", 40.0, 4096), ("aLIGOZeroDetHighPower", 10.0, 2048)]
)
def test_it_whitens_and_rounds_no_more_than_is_counted(design, psd, f_low, rate):
    core = conditioned(design, psd, f_low, rate)
    whitener = core.conditioning.whitener(rate)
    strain = noise(lambda f: CURVES[psd](f.clip(0.85 * f_low)), rate, 24) + 1e-18
    white, model = whiten(core, strain)
    passed = signal.sosfilt(whitener.highpass, strain - strain[0])
    expected = signal.fftconvolve(passed, whitener.taps)[whitener.settle : len(strain)]
    assert not white[: whitener.settle].any()
    assert (model.overflows, model.gated_samples) == (0, 0)
    white = white[whitener.settle :]
    frequency, level = signal.welch(white, rate, nperseg=rate // 2)
    _, error = signal.welch(white - expected, rate, nperseg=rate // 2)
    for low in f_low * 2 ** np.arange(4):
        octave = (frequency > low) & (frequency <= 2 * low)
        assert level[octave].mean() * rate / 2 == pytest.approx(1, rel=0.2)
        assert 0 < 2 * error[octave].mean() * rate / 2 < 1.2 * core.conditioning.added_noise < 2e-5


def test_no_input_overflows_the_high_pass(design):
    core = conditioned(design)
    model, largest = IntegerConditioner(core), 0
    ringing = np.sign(np.sin(2 * np.pi * 18 / 1024 * np.arange(600) - 0.1))
    for word in (ringing * (2**31 - 2)).astype(np.int64):
        model.process(np.array([word]))
        largest = max(largest, *map(abs, model.state.bands + model.state.lows))
    assert 2 ** (core.conditioning.section_bits - 6) < largest
    assert largest < 2 ** (core.conditioning.section_bits - 2)


@pytest.mark.parametrize("fault", ["glitch", "gap", "overload", "full scale"])
def test_it_recovers_by_itself(design, fault):
    core, clean = conditioned(design), noise(design_psd, 1024, 8)
    strain, rail = clean.copy(), 2**31 * core.conditioning.strain_scale
    burst = {"glitch": 1e-19, "gap": np.nan, "overload": 9 * rail, "full scale": 0.9 * rail}[fault]
    strain[2000:2040] += burst * np.cos(np.arange(40))
    (white, model), (expected, _) = whiten(core, strain), whiten(core, clean)
    assert not white[2001:2200].any()
    assert np.abs(white).max() < 10
    assert (model.invalid_samples > 0) == (fault in ("gap", "overload"))
    np.testing.assert_allclose(white[4000:], expected[4000:], atol=0.02)
    if fault in ("glitch", "gap"):
        host = FloatConditioner(core.conditioning.whitener(1024))
        pieces = [host.process(piece) for piece in np.array_split(strain, 83)]
        np.testing.assert_allclose(white, np.concatenate(pieces), atol=0.05)
        assert host.gated_samples == model.gated_samples


@pytest.mark.parametrize(("scale", "message"), [(1e-22, "too coarse"), (1e-32, "too fine")])
def test_a_scale_that_does_not_suit_the_noise_is_refused(design, scale, message):
    with pytest.raises(chirpforge.InputError, match=message):
        conditioned(design, strain_scale=scale)


@pytest.mark.parametrize("scale", [1e-24, 3e-28])
def test_a_given_scale_is_kept(design, scale):
    core = conditioned(design, strain_scale=scale)
    white, model = whiten(core, noise(design_psd, 1024, 8))
    assert core.conditioning.strain_scale == scale
    assert (white[1024:].std(), model.overflows) == (pytest.approx(1, abs=0.05), 0)
