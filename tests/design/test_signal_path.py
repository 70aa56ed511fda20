"""Checks the half-band filter, the frequency grid, the whitener and the whitened template."""

import numpy as np
import pytest
from scipy import signal

from chirpforge.design.rates import PASSBAND, half_band_taps
from chirpforge.design.response.grid import Band, bands_for
from chirpforge.design.response.target import make_target
from chirpforge.design.whitening.whitener import design_whitener
from chirpforge.physics.noise import Detector, named_curve, usable_curve
from chirpforge.physics.waveform import Template
from support import data, design_psd, injections


def detector(name, f_low):
    return Detector(named_curve(name, (f_low, 1638.4)), 4096, f_low, 1638.4)


def test_half_band_passes_its_band_and_stops_its_images():
    band = np.linspace(0, PASSBAND / 2, 200)
    _, passed = signal.freqz(half_band_taps(), worN=band, fs=1)
    _, stopped = signal.freqz(half_band_taps(), worN=0.5 - band, fs=1)
    assert np.abs(np.abs(passed) - 1).max() < 7e-4
    assert np.abs(stopped).max() < 7e-4


@pytest.mark.parametrize("period", [1, 4096])
def test_band_transform_is_the_plain_sum(period):
    band, samples = Band(period, 5, 40, 0.0, None, None), np.random.default_rng(0).normal(size=99)
    kernel = np.exp(-2j * np.pi * np.outer(band.frequency, np.arange(99)) / 64)
    np.testing.assert_allclose(band.transform(samples, 64), kernel @ samples, atol=1e-9)


def test_bands_integrate_a_day_long_chirp_in_few_points():
    bands = bands_for(Template("newtonian", 1.4, 1.4), 3, 4096, 4)
    assert sum(len(band.bins) for band in bands) < 1e6
    integral = sum(np.sum(b.measure * b.frequency * np.exp(-b.frequency / 50)) for b in bands)
    assert integral == pytest.approx(50**2, rel=1e-5)


@pytest.mark.parametrize("curve", ["iligo", "aligo", "measured"])
def test_whitener_makes_the_band_white_and_leaves_no_more_outside(curve):
    if curve == "measured":
        frequency, asd = np.loadtxt(data("psd/aligo_O3actual_L1.txt")).T
        site = Detector(usable_curve(frequency, asd**2, (30, 1638.4)), 4096, 30, 1638.4)
    else:
        site = detector(curve, 40)
    whitener = design_whitener(site)
    frequency = np.arange(25, 2040, 0.125)
    _, highpass = signal.freqz_sos(whitener.highpass, frequency, fs=4096)
    taps = np.fft.rfft(whitener.taps, 8 * 4096)[(frequency * 8).astype(int)]
    level = site.noise.at(frequency) * np.abs(highpass * taps) ** 2 * 4096 / 2
    inside = (frequency >= site.f_low) & (frequency <= site.f_high)
    assert np.std(level[inside]) < 0.03
    assert np.mean(level[inside]) == pytest.approx(1, abs=0.005)
    assert np.mean(level[~inside]) < 1.05


def test_early_warning_share_is_the_snr_below_the_frequency_reached():
    site, template = detector("aLIGOZeroDetHighPower", 30), Template("newtonian", 1.4, 1.4)
    target = make_target(template, site, design_whitener(site), -10 * 4096)
    # This inverts the paper's duration formula.
    reached = (647013 / (10 * 1.2188 ** (5 / 3))) ** (3 / 8)
    frequency = np.arange(30, 1638.4, 0.02)
    power = frequency ** (-7 / 3) / design_psd(frequency)
    expected = np.sqrt(power[frequency < reached].sum() / power.sum())
    assert target.latency_share == pytest.approx(expected, abs=0.002)


def test_whitened_signal_is_the_injection_through_the_whitener():
    site, masses = detector("aLIGOZeroDetHighPower", 40), {"mass1": 2.0, "mass2": 1.5}
    whitener = design_whitener(site)
    strain = injections("TaylorF2", masses, design_psd, (40, 1256.3), 4096, 64, [(1, 40, 0)])
    expected = signal.fftconvolve(signal.sosfilt(whitener.highpass, strain), whitener.taps)
    target = make_target(Template("TaylorF2", **masses), site, whitener, 81)
    ours = target.whitened_signal(31 * 4096, 4096).real
    assert np.sum(ours**2) == pytest.approx(1, abs=0.003)
    assert np.sum((ours - expected[10 * 4096 : 41 * 4096]) ** 2) < 1e-3
