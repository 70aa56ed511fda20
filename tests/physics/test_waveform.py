"""Checks spectra and phases against waveforms taken directly from LALSimulation."""

import lal
import lalsimulation
import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.physics.waveform import Template, approximants, end_wait, phasing, spectrum
from chirpforge.physics.waveform.template import POINTWISE_CUTOFFS
from support import lal_waveform


def overlap(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


def peak_time(values, bins, period):
    full = np.zeros(4096 * period, complex)
    full[bins] = values * np.clip((bins - bins[0]) / bins[0], 0, 1)
    return np.fft.fftfreq(len(full))[np.argmax(np.abs(np.fft.ifft(full)))] * period


def test_newtonian_is_taylorf2_at_leading_order():
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertPNPhaseOrder(options, 0)
    bins = np.arange(40 * 32, 1000 * 32)
    expected = lal_waveform("TaylorF2", {"mass1": 1.4, "mass2": 1.2}, 32, (40, 1000), options)
    ours = spectrum(Template("newtonian", 1.4, 1.2), bins, 32, 40)
    assert overlap(ours, expected[bins]) > 1 - 1e-9


def test_newtonian_has_lals_amplitude_at_one_mpc():
    bins, template = np.arange(40 * 32, 1000 * 32), Template("newtonian", 1.4, 1.2)
    expected = lal_waveform("newtonian", {"mass1": 1.4, "mass2": 1.2}, 32, (40, 1000))[bins]
    ours = template.scale_at_one_mpc * spectrum(template, bins, 32, 40)
    np.testing.assert_allclose(np.abs(ours), np.abs(expected), rtol=1e-6)


def test_duration_is_the_papers():
    seconds = Template("newtonian", 1.4, 1.4).newtonian_time(np.array([10.0, 3.0]))
    np.testing.assert_allclose(seconds, [1002, 24854], rtol=1e-3)


@pytest.mark.parametrize("approximant", list(POINTWISE_CUTOFFS))
@pytest.mark.parametrize("scale", [1, 12])
def test_sparse_bins_hold_the_values_of_lals_uniform_grid(approximant, scale, monkeypatch):
    template = Template(approximant, 5 * scale, 4 * scale, 0.3, 0.2)
    bins = np.arange(20 * 32, 1000 * 32, 7)
    sparse = spectrum(template, bins, 32, 20)
    monkeypatch.delitem(POINTWISE_CUTOFFS, approximant)
    uniform = spectrum(template, bins, 32, 20)
    # The two may differ in the last bin before the cutoff.
    assert np.count_nonzero(~np.isclose(sparse, uniform, rtol=1e-6, atol=0)) <= 1


def test_long_waveforms_take_another_route_to_the_same_values(monkeypatch):
    template, bins = Template("IMRPhenomXP", 5, 4, 0.3, -0.2), np.arange(30 * 16, 1000 * 16, 3)
    uniform = spectrum(template, bins, 16, 30)
    monkeypatch.setattr(approximants, "_MAX_UNIFORM_BINS", 1000)
    assert overlap(spectrum(template, bins, 16, 30), uniform) > 1 - 1e-6


@pytest.mark.parametrize(
    ("template", "f_low", "f_high", "period"),
    [
        (Template("newtonian", 1.4, 1.4), 3, 12, 2**16),
        (Template("TaylorF2", 1.4, 1.4), 3, 12, 2**16),
        (Template("TaylorF2", 1.4, 1.3), 10, 100, 2**12),
        (Template("TaylorF2", 30, 2, -0.5), 15, 1000, 128),
        (Template("IMRPhenomD", 1.6, 1.2), 30, 1600, 128),
        (Template("IMRPhenomD", 100, 2), 15, 1000, 64),
        (Template("newtonian", 5, 5, f_final=90), 30, 200, 32),
        (Template("TaylorF2", 10, 10, f_final=400), 30, 500, 32),
        (Template("IMRPhenomC", 20, 10, f_final=100), 20, 400, 32),
        (Template("IMRPhenomC", 20, 10), 20, 400, 32),
        (Template("SEOBNRv4", 30, 30), 20, 300, 16),
    ],
    ids=str,
)
def test_phasing_is_the_densely_unwrapped_spectrum(template, f_low, f_high, period):
    bins = np.arange(f_low * period, f_high * period + 1)
    dense = spectrum(template, bins, period, f_low)
    dense_phase = np.unwrap(np.angle(dense)) + 2 * np.pi * bins / period * end_wait(template, f_low)
    for points in 8, 300:
        chosen = np.unique(np.geomspace(bins[0], bins[-1], points).round().astype(int) - bins[0])
        amplitude, phase = phasing(template, bins[chosen] / period, f_low)
        assert np.isfinite(phase).all()
        np.testing.assert_allclose(amplitude, abs(dense[chosen]), rtol=5e-3)
        error = (phase - dense_phase[chosen])[amplitude > 0]
        np.testing.assert_allclose(error, error[0], atol=5e-3)


@pytest.mark.parametrize(
    ("approximant", "masses", "f_high"),
    [("IMRPhenomD", {"mass1": 100, "mass2": 2}, 500), ("TaylorF2", {"mass1": 30, "mass2": 2}, 137)],
)
def test_the_filters_wait_for_a_late_amplitude_peak(approximant, masses, f_high):
    bins = np.arange(15 * 64, f_high * 64)
    lal_peak = peak_time(lal_waveform(approximant, masses, 64, (15, f_high))[bins], bins, 64)
    assert lal_peak > 0.005
    # peak_time reads the peak on a grid of 1/4096 s, and this allows two steps.
    assert end_wait(Template(approximant, **masses), 15) == pytest.approx(lal_peak, abs=5e-4)


def test_a_signal_that_is_cut_short_needs_no_wait():
    assert end_wait(Template("TaylorF2", 10, 1.4, -0.9), 30) > 0.05
    assert end_wait(Template("TaylorF2", 10, 1.4, -0.9, f_final=60), 30) == 0


@pytest.mark.parametrize(
    "approximant",
    ["TaylorF2", "TaylorF2Ecc", "IMRPhenomD", "IMRPhenomPv2", "IMRPhenomXAS", "IMRPhenomXHM"],
)
@pytest.mark.parametrize("f_low", [30, 33.3])
def test_the_spectrum_has_lals_time_and_default_phase(approximant, f_low):
    binary, bins = {"mass1": 12, "mass2": 2, "spin1z": -0.8}, np.arange(34 * 16, 300 * 16)
    expected = lal_waveform(approximant, binary, 16, (f_low, 512))[bins]
    ours = spectrum(Template(approximant, **binary), bins, 16, f_low)
    np.testing.assert_allclose(ours, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "approximant", ["TaylorF2", "IMRPhenomD_NRTidalv2", "IMRPhenomXAS_NRTidalv3"]
)
def test_the_spectrum_has_lals_tides(approximant):
    # These stars touch before the last stable orbit, and their spins deform them too.
    binary = {"mass1": 1.5, "mass2": 1.2, "spin1z": 0.3, "lambda1": 2000, "lambda2": 4500}
    expected = lal_waveform(approximant, binary, 4, (100, 0))[400:8000]
    ours = spectrum(Template(approximant, **binary), np.arange(400, 8000), 4, 100)
    np.testing.assert_allclose(ours, np.pad(expected, (0, 7600 - len(expected))), rtol=1e-4)


@pytest.mark.parametrize("approximant", ["TaylorT4", "SpinTaylorT4", "SEOBNRv4_opt", "IMRPhenomT"])
@pytest.mark.parametrize("f_low", [25, 30])
def test_a_time_domain_approximant_has_the_time_and_phase_of_its_series(approximant, f_low):
    plus, _ = lalsimulation.SimInspiralChooseTDWaveform(
        *(12 * lal.MSUN_SI, 9 * lal.MSUN_SI, *[0] * 6, 1e6 * lal.PC_SI, *[0] * 5),
        *(1 / 4096, f_low, 0, None, getattr(lalsimulation, approximant)),
    )
    for low, high in (40, 70), (70, 150):
        bins = np.arange(low * 8, high * 8)
        expected = np.fft.rfft(plus.data.data, 8 * 4096)[bins]
        expected *= np.exp(-2j * np.pi * bins / 8 * float(plus.epoch))
        ours = spectrum(Template(approximant, 12, 9), bins, 8, f_low)
        assert abs(np.angle(np.vdot(ours, expected))) < 0.05


@pytest.mark.parametrize("approximant", ["newtonian", "TaylorF2", "IMRPhenomD", "IMRPhenomC"])
@pytest.mark.parametrize("f_final", [60, 300])  # The innermost stable orbit is at 220 Hz.
def test_a_waveform_ends_at_its_f_final(approximant, f_final):
    bins = np.arange(30 * 8, 400 * 8)
    values = spectrum(Template(approximant, 10, 10, f_final=f_final), bins, 8, 30)
    np.testing.assert_array_equal(values != 0, bins <= 8 * f_final)


def test_a_time_domain_approximant_peaks_at_zero():
    bins = np.arange(20 * 8, 1000 * 8)
    values = spectrum(Template("SEOBNRv4", 30, 30), bins, 8, 20)
    assert peak_time(values, bins, 8) == pytest.approx(0, abs=2e-3)


def test_a_refusal_from_lal_is_an_input_error():
    with pytest.raises(InputError, match="LALSimulation cannot make TaylorT3"):
        spectrum(Template("TaylorT3", 5, 5, 0.5), np.arange(320, 999), 8, 40)
