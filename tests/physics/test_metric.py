"""Checks the metric against the paper's figures and against a direct overlap."""

import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.physics.banks.metric import (
    chirp_mass_of,
    chirp_parameter,
    newtonian_metric,
    noise_weights,
)
from chirpforge.physics.noise import Detector, NoiseCurve, named_curve

INITIAL = Detector(named_curve("iligo", (40, 2000)), 4096, 40, 2000)


def test_one_to_three_solar_masses_span_the_known_range_of_a():
    assert chirp_parameter(2**-0.2) - chirp_parameter(3 * 2**-0.2) == pytest.approx(2.581e6, 1e-3)
    assert chirp_mass_of(chirp_parameter(1.2)) == pytest.approx(1.2)


def test_the_metric_gives_a_small_mismatch():
    frequency, step = np.arange(40, 2000, 0.25), 30
    power = frequency ** (-7 / 3) / INITIAL.noise.at(frequency)
    overlaps = np.fft.fft(power * np.exp(1j * step * frequency ** (-5 / 3)), 2**21) / power.sum()
    assert newtonian_metric(INITIAL) * step**2 == pytest.approx(1 - abs(overlaps).max(), rel=0.02)


def test_six_bands_widen_the_spacing_as_published():
    edges = [40, 53.7, 72.6, 99.6, 144.1, 249.5, 2000]
    banded = sum(newtonian_metric(INITIAL, *edges[i : i + 2]) for i in range(6))
    assert np.sqrt(newtonian_metric(INITIAL) / banded) == pytest.approx(26.1, rel=0.01)


@pytest.mark.parametrize("band", [(30, 100), (100, 100), (100, 3000)])
def test_a_sub_band_lies_in_the_band(band):
    with pytest.raises(InputError, match="no part of the band"):
        newtonian_metric(INITIAL, *band)


def test_a_line_on_a_coarse_grid_costs_only_its_own_width():
    frequency = np.array([10, 59.49, 59.5, 60.5, 60.51, 200])
    curve = NoiseCurve(frequency, np.array([1, 1, 1e9, 1e9, 1, 1]), logarithmic=False)
    weights = noise_weights(Detector(curve, 1024, 20, 100), np.array([20.0, 60, 100]))
    np.testing.assert_allclose(weights, [20, 39, 20], atol=0.03)
