"""Checks the closed-form responses and matches against plain sums over samples and phases."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from chirpforge.design.response.score import Scorer
from chirpforge.errors import CheckError
from chirpforge.reproduction.published import PUBLISHED, SAMPLE_RATE
from chirpforge.reproduction.response import Overlaps
from chirpforge.reproduction.setting import SINGLE_RATE, setting_for
from chirpforge.reproduction.spacing import measure_spacing


@pytest.fixture(scope="module")
def setting():
    return setting_for(PUBLISHED["iligo"])


def test_spectra_are_those_of_the_recursion(setting):
    chain, count = setting.chain.select(np.arange(189, 200)), 4 * SAMPLE_RATE
    impulse = sum(
        signal.lfilter([weight], [1, -pole], signal.unit_impulse(count, delay))
        for delay, pole, weight in zip(chain.delay, chain.pole, chain.weight, strict=True)
    )
    expected = []
    for piece in setting.overwhitened.pieces:
        band, inside = piece.band, piece.strain != 0
        both = np.fft.fft([impulse, impulse.conj()], band.period * SAMPLE_RATE)[:, band.bins]
        expected.append((both * np.sqrt(band.measure * piece.noise))[:, inside])
    expected = np.hstack(expected)
    error = Overlaps(setting.overwhitened).spectra(chain) - expected
    assert np.linalg.norm(error) < 1e-6 * np.linalg.norm(expected)


def test_the_worst_phase_is_the_least_over_all_phases(setting):
    overlaps = Overlaps(setting.overwhitened)
    ideal = overlaps.exact_template()[0]
    # The response at negative frequency has a part along the chirp and a part across it, so that
    # the match depends on the phase.
    stray = ideal * np.exp(2j * np.pi * np.random.default_rng(1).random(len(ideal)))
    plus, minus = ideal + 0.2 * stray, 0.3 * ideal + 0.3j * stray
    outputs = np.array([plus + minus, 1j * (plus - minus)])
    basis, _ = np.linalg.qr(outputs.view(float).T)
    chirps = np.exp(1j * np.linspace(0, np.pi, 100))[:, None] * ideal
    matches = np.linalg.norm(chirps.view(float) @ basis, axis=1)
    assert np.ptp(matches) > 0.05
    assert overlaps.match(np.array([plus, minus])) == pytest.approx(matches.min(), abs=2e-4)


def test_a_spoilt_chain_loses_as_much_as_the_scorer_says(setting):
    target, chain = setting.overwhitened, setting.chain
    turns = np.exp(0.7j * np.random.default_rng(2).normal(size=len(chain)))
    spoilt, overlaps = replace(chain, weight=chain.weight * turns), Overlaps(target)
    score = Scorer(target, SINGLE_RATE)(spoilt)
    assert score.match() < 0.95
    scored = score.match() * score.latency_share
    assert overlaps.match(overlaps.spectra(spoilt)) == pytest.approx(scored, abs=3e-3)


def test_a_spacing_is_half_the_range_that_keeps_the_match():
    assert measure_spacing(
        lambda offset: 1 - 0.03 * ((offset - 2) / 10) ** 2, 4
    ).spacing == pytest.approx(10, rel=2e-3)


@pytest.mark.parametrize("match", [0.9, 0.99])
def test_a_match_that_never_crosses_the_bank_match_is_an_error(match):
    with pytest.raises(CheckError, match="does not fall through"):
        measure_spacing(lambda offset: match, 1)
