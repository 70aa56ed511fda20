"""Checks noise curves against published ones, and PSD estimates against scipy's."""

import tracemalloc

import lalsimulation
import numpy as np
import pytest
from scipy import signal

from chirpforge import InputError
from chirpforge.physics import noise
from chirpforge.physics.noise import estimate_curve, find_curve_name, named_curve
from support import data

BAND = (20.0, 1600.0)


def test_initial_ligo_is_close_to_lals_fit_of_the_same_requirement():
    frequency = np.geomspace(45, 2000, 50)
    expected = [lalsimulation.SimNoisePSDiLIGOSRD(f) for f in frequency]
    np.testing.assert_allclose(named_curve("iligo", BAND).at(frequency), expected, rtol=0.3)


@pytest.mark.parametrize(
    ("name", "frequency", "psd"),
    [
        ("iligo", 150.0, 9e-46),
        ("aligo", 215.0, 1e-49 * (1 - 5 + 37)),
        ("et-b", 100.0, (1e-25 * 2.518) ** 2),
    ],
)
def test_paper_curves_at_their_reference_frequency(name, frequency, psd):
    np.testing.assert_allclose(named_curve(name, BAND).at(np.array([frequency])), psd, rtol=1e-5)


@pytest.mark.parametrize("name", ["aligozerodethighpower", "SimNoisePSDaLIGOZeroDetHighPowerGWINC"])
def test_lal_formulas_and_tables_give_the_published_design_curve(name):
    frequency, psd = np.loadtxt(data("psd/aLIGO_ZERO_DET_high_P_psd.txt"))[900:2200].T
    ratio = named_curve(find_curve_name(name), BAND).at(frequency) / psd
    assert np.median(ratio) == pytest.approx(1, abs=0.1)


def test_estimate_is_a_median_welch_of_two_second_segments():
    strain = np.random.default_rng(0).normal(size=20 * 4096) * 1e-21
    frequency, psd = signal.welch(strain, 4096, nperseg=8192, average="median")
    curve = estimate_curve([strain], 4096, BAND)
    np.testing.assert_allclose(curve.at(frequency[1:]), psd[1:], rtol=1e-9)


def test_estimate_leaves_gaps_out():
    strain = np.random.default_rng(0).normal(size=64 * 4096)
    strain[10 * 4096 : 40 * 4096] = np.nan
    assert estimate_curve([strain], 4096, BAND).psd.mean() == pytest.approx(2 / 4096, rel=0.03)


@pytest.mark.parametrize("strain", [np.zeros(32 * 4096), np.arange(3 * 4096.0)])
def test_estimate_needs_data(strain):
    with pytest.raises(InputError, match="at least 3"):
        estimate_curve([strain], 4096, BAND)


def test_a_long_stream_is_estimated_from_segments_all_along_it(monkeypatch):
    monkeypatch.setattr(noise, "MAX_WELCH_SEGMENTS", 64)
    strain = np.random.default_rng(0).normal(size=1000 * 64)
    strain[: 100 * 64] *= 100
    strain[-100 * 64 :] /= 100
    tracemalloc.start()
    try:
        curve = estimate_curve(np.array_split(strain, 333), 64, (5, 25))
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert curve.psd.mean() == pytest.approx(2 / 64, rel=0.1)
    assert peak_bytes < strain.nbytes / 2
