from itertools import combinations, pairwise

import numpy as np
import pytest

from chirpforge.design.interpolation.bands import Sketches, band_losses, best_edges, mismatches
from chirpforge.design.response.grid import bands_for, merge, merged_band
from chirpforge.physics.waveform import Template

FREQUENCY = np.geomspace(40, 400, 24)
POWER = np.hanning(26)[1:-1] / np.hanning(26).sum()
CHIRP = FREQUENCY ** (-5 / 3)


def test_a_bands_loss_is_half_its_misfit_from_a_straight_line():
    losses = band_losses(FREQUENCY, POWER, 1e4 * CHIRP)
    for band in (slice(0, 24), slice(3, 9), slice(20, 24)):
        line = np.polyfit(FREQUENCY[band], 1e4 * CHIRP[band], 1, w=np.sqrt(POWER[band]), full=True)
        assert losses[band.start, band.stop] == pytest.approx(line[1][0] / 2)


def test_no_edges_beat_the_best():
    losses = band_losses(FREQUENCY, POWER, 1e4 * CHIRP)

    def total(edges):
        return sum(losses[band] for band in pairwise(edges))

    best = min(([2, *inner, 22] for inner in combinations(range(3, 22), 3)), key=total)
    assert best_edges(losses, 2, 22, 4) == (best, pytest.approx(total(best)))


def test_the_fast_mismatch_is_that_of_a_search_over_each_bands_time():
    amplitude = np.sqrt([POWER, POWER * (FREQUENCY < 250) / POWER[FREQUENCY < 250].sum()])
    phase = np.array([2e6 * CHIRP, 2.005e6 * CHIRP + 0.3 * FREQUENCY])
    edges, times = [0, 8, 14, 24], np.linspace(-0.1, 0.1, 20001)
    products = amplitude[0] * amplitude[1] * np.exp(1j * (phase[0] - phase[1]))
    series = products * np.exp(2j * np.pi * np.outer(times, FREQUENCY))
    kept = sum(
        np.abs(series[:, a:b].sum(axis=1)).max() ** 2 / POWER[a:b].sum() for a, b in pairwise(edges)
    )
    sketches = Sketches(FREQUENCY, amplitude, phase)
    fast = mismatches(sketches, np.array([0]), np.array([0, 1]), edges, np.full(3, 1e9))
    assert 1 - np.sqrt(kept) > 0.02
    assert fast[0] == pytest.approx([0, 1 - np.sqrt(kept)], rel=0.05, abs=1e-9)  # second order


def test_merging_bands_keeps_the_series_near_time_zero():
    bands = bands_for(Template("newtonian", 1.4, 1.4), 25, 512, 2)
    random, times = np.random.default_rng(0), np.arange(-16, 17) / 64
    spectra = [random.normal(size=len(b.bins)) * (b.frequency > 20) + 0j for b in bands]
    expected = sum(
        np.exp(2j * np.pi * np.outer(times, band.frequency)) @ (spectrum * band.measure)
        for band, spectrum in zip(bands, spectra, strict=True)
    )
    assert len(bands) > 2
    merged = merged_band(bands).integrate(merge(bands, spectra), 64, -16, 33)
    np.testing.assert_allclose(merged, expected, atol=1e-7)
