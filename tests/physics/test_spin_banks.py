"""Checks placement and coverage with spins against plain FFT overlaps of LAL's waveforms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from chirpforge import InputError
from chirpforge.physics.banks import coverage as coverage_module
from chirpforge.physics.banks import size, surrogate
from chirpforge.physics.banks.coverage import measure_coverage
from chirpforge.physics.banks.placement import place
from chirpforge.physics.banks.region import mass_region
from chirpforge.physics.banks.shortlist import likely_templates
from chirpforge.physics.custom import CustomWaveform
from chirpforge.physics.noise import Detector, named_curve
from chirpforge.physics.waveform import Template
from spin_overlaps import binaries_of, chirp_masses, fft_matches, signals_of

SOLAR_SECONDS = 4.925490947641267e-06
LONG = pytest.mark.long


def detector_of(f_low, f_high=512):
    return Detector(named_curve("aligo", (f_low, f_high)), 4096, f_low, f_high)


def uniform_binaries(mass_range, chirp_range, spin_range, count):
    random = np.random.default_rng(5)
    masses, spins = (random.uniform(*limits, (400_000, 2)) for limits in (mass_range, spin_range))
    least, most = chirp_range or (0, np.inf)
    inside = (chirp_masses(masses) > least) & (chirp_masses(masses) < most)
    return np.hstack([masses, spins])[inside][:count]


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(("IMRPhenomD", (14, 20), None, (-0.9, 0.9), 30), id="merging", marks=LONG),
        pytest.param(("TaylorF2", (2, 8), (3.0, 3.03), (0.1, 0.7), 50), id="unequal-one-sided"),
        pytest.param(("TaylorF2", (17, 25), None, (-0.5, 0.5), 30), id="ends-in-band", marks=LONG),
        pytest.param(("IMRPhenomD", (25, 90), None, (-1, 1), 20), id="heavy", marks=LONG),
        pytest.param(("IMRPhenomD", (1.3, 14), (3, 3.02), (-0.9, 0.9), 50), id="nsbh", marks=LONG),
        pytest.param(("TaylorF2", (3, 3.3), None, (0.3, 0.3001), 40), id="narrow", marks=LONG),
    ],
)
def bank(request):
    waveform, mass_range, chirp_range, spin_range, f_low = request.param
    detector = detector_of(f_low)
    templates = place(waveform, mass_range, chirp_range, 0.97, detector, spin_range)
    return templates, (mass_range, chirp_range, spin_range), detector


def true_matches(templates, signals, detector):
    waveform, bank = templates[0].waveform, binaries_of(templates)
    seconds = 8 if waveform == "TaylorF2" and bank.max() > 10 else 2  # Its end needs fine bins.
    return fft_matches(waveform, bank, signals, detector, seconds, 600)


def test_a_bank_is_sorted_and_in_range(bank):
    templates, (mass_range, chirp_range, spin_range), _ = bank
    binaries = binaries_of(templates)
    chirps = chirp_masses(binaries)
    assert (np.diff(chirps) > -1e-12).all()
    for values, (least, most) in [(binaries[:, :2], mass_range), (binaries[:, 2:], spin_range)]:
        assert least <= values.min() <= values.max() <= most
    least, most = chirp_range or (0, np.inf)
    assert least - 1e-9 <= chirps[0] <= chirps[-1] <= most + 1e-9


def test_a_bank_covers_its_range_without_waste(bank):
    templates, ranges, detector = bank
    matches = true_matches(templates, uniform_binaries(*ranges, 100), detector)
    assert np.mean(matches >= 0.97) >= 0.98
    assert 0.96 < matches.min() < 0.982


def test_the_extremes_of_spin_are_nearly_covered(bank):
    templates, ranges, detector = bank
    signals = uniform_binaries(*ranges, 24)
    signals[:, 2:] = 6 * list(itertools.product(ranges[2], repeat=2))
    assert true_matches(templates, signals, detector).min() > 0.95


@pytest.mark.parametrize("large_bank", [10_000, 0], ids=["every-template", "by-surrogates"])
def test_coverage_agrees_with_ffts_where_a_bank_has_holes(bank, large_bank, monkeypatch):
    monkeypatch.setattr(coverage_module, "_LARGE_BANK", large_bank)
    templates, (*ranges, spin_range), detector = bank
    templates = templates[::3]
    coverage = measure_coverage(templates, *ranges, 0.97, detector, 40, spin_range)
    expected = true_matches(templates, signals_of(coverage), detector)
    assert expected.min() < 0.97
    close = expected > 0.95
    np.testing.assert_allclose(coverage.match[close], expected[close], atol=2.5e-3)
    assert (coverage.match[~close] < 0.953).all()


def test_surrogates_find_a_signals_own_template_whichever_body_comes_first(bank):
    templates, (mass_range, chirp_range, spin_range), detector = bank
    swapped = [Template(t.waveform, t.mass2, t.mass1, t.spin2z, t.spin1z) for t in templates]
    step, region = len(templates) // 6, mass_region(mass_range, chirp_range)
    likely = likely_templates(swapped, templates[::step], region, spin_range, 0.03, detector)
    assert set(swapped[::step]) <= set(likely)
    assert len(likely) <= 3 * len(templates[::step])


def test_the_signals_spins_are_uniform_and_independent():
    template = Template("TaylorF2", 5, 5)
    coverage = measure_coverage([template], (4, 6), None, 0.97, detector_of(60), 300, (-0.2, 0.6))
    for spins in (coverage.spin1z, coverage.spin2z):
        assert stats.kstest(spins, stats.uniform(-0.2, 0.8).cdf).pvalue > 1e-3
    assert stats.pearsonr(coverage.spin1z, coverage.spin2z).pvalue > 1e-3


def with_spin_orbit(f, mass1, mass2, spin1z, spin2z):
    """Return the leading order, with a phase that is linear in the sum of the spins."""
    chirp = (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2 * SOLAR_SECONDS
    phase = -3 / 128 * (np.pi * chirp * f) ** (-5 / 3) - 300 * (spin1z + spin2z) * f ** (-2 / 3)
    return f ** (-7 / 6) * np.exp(1j * phase)


def test_a_users_function_is_covered(caplog):
    detector, ranges = detector_of(40, 200), ((6, 6.6), None, (-0.5, 0.5))
    templates = place(CustomWaveform(with_spin_orbit, 200), *ranges[:2], 0.97, detector, ranges[2])
    frequency = np.arange(40, 200, 0.5)

    def whitened(binaries):
        values = with_spin_orbit(frequency, *binaries.T[..., None])
        values /= np.sqrt(detector.noise.at(frequency))
        return values / np.linalg.norm(values, axis=1, keepdims=True)

    bank, signals = whitened(binaries_of(templates)), whitened(uniform_binaries(*ranges, 60))
    matches = np.array([abs(np.fft.fft(bank.conj() * one, 8192)).max() for one in signals])
    assert np.mean(matches >= 0.97) >= 0.98
    assert matches.min() < 0.982
    assert not caplog.text


def test_a_waveform_that_cannot_be_interpolated_gets_a_warning(caplog, monkeypatch):
    def stepped(f, mass1, mass2, spin1z, spin2z):
        return with_spin_orbit(f, mass1, mass2, np.sign(spin1z), 0)

    monkeypatch.setattr(surrogate, "_DEGREES", [(2, 1, 3, 1)])
    place(CustomWaveform(stepped, 200), (6, 6.1), None, 0.97, detector_of(40, 200), (-0.5, 0.5))
    assert "changes too abruptly" in caplog.text


def test_placement_repeats(monkeypatch):
    monkeypatch.setattr(surrogate, "_DEGREES", [(2, 2, 1, 1)])
    arguments = "TaylorF2", (3, 3.2), None, 0.97, detector_of(50), (-0.2, 0.2)
    assert place(*arguments) == place(*arguments)


@pytest.mark.parametrize(
    ("waveform", "spin_range", "words"),
    [
        ("newtonian", (0, 0.1), "has no spins"),
        ("TaylorF2", (0.1, 0), "rising"),
        ("TaylorF2", (0, 1.1), "from -1 to 1"),
        pytest.param("TaylorF2", (-0.9, 0.9), "spin_range need .* limit is 200,000", marks=LONG),
    ],
)
def test_an_impossible_bank_is_refused(waveform, spin_range, words):
    with pytest.raises(InputError, match=words):
        place(waveform, (0.5, 3), None, 0.97, detector_of(15), spin_range)


def test_too_many_templates_are_foreseen(monkeypatch):
    monkeypatch.setattr(size, "MAX_TEMPLATES", 100)
    monkeypatch.setattr("chirpforge.physics.banks.spin_placement._cover", None)
    with pytest.raises(InputError, match=r"bank\.spin_range need some .* narrow them"):
        place("TaylorF2", (3, 3.5), None, 0.97, detector_of(40), (-0.5, 0.5))


@LONG
def test_surrogates_leave_the_coverage_of_a_large_bank_without_spin_as_it_is(monkeypatch):
    detector = replace(detector_of(10, 1600), f_low=14)
    templates = place("TaylorF2", (1.2, 1.6), None, 0.97, detector)
    matches = []
    for large_bank in (np.inf, 0):
        monkeypatch.setattr(coverage_module, "_LARGE_BANK", large_bank)
        matches.append(measure_coverage(templates, (1.2, 1.6), None, 0.97, detector).match)
    np.testing.assert_allclose(*matches, rtol=0, atol=1e-9)
