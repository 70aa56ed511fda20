"""Checks placement and coverage against plain FFT overlaps of LAL's waveforms."""

import numpy as np
import pytest
from scipy import fft, stats

from chirpforge import InputError
from chirpforge.physics.banks.coverage import measure_coverage
from chirpforge.physics.banks.placement import place
from chirpforge.physics.banks.region import mass_region
from chirpforge.physics.noise import Detector, named_curve
from support import lal_waveform


def detector_of(curve, f_low, f_high=2000):
    return Detector(named_curve(curve, (f_low, f_high)), 4096, f_low, f_high)


def chirp_mass(mass1, mass2):
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def masses_of(templates):
    return np.array([(t.mass1, t.mass2) for t in templates]).T


def uniform_masses(mass_range, chirp_range, count):
    masses = np.random.default_rng(5).uniform(*mass_range, (2, 400_000))
    least, most = chirp_range or (0, np.inf)
    return masses[:, (chirp_mass(*masses) > least) & (chirp_mass(*masses) < most)][:, :count]


def fft_matches(templates, signals, detector, seconds, nearest):
    """Return each signal's best match with the `nearest` templates in chirp mass."""
    band = detector.f_low, detector.f_high
    bins = np.arange(band[0] * seconds, band[1] * seconds)
    asd = np.sqrt(detector.noise.at(bins / seconds))

    def whitened(mass1, mass2):
        masses = {"mass1": mass1, "mass2": mass2}
        values = lal_waveform(templates[0].waveform, masses, seconds, band)[bins] / asd
        if templates[0].waveform == "TaylorF2":
            # TaylorF2 ends at the innermost stable orbit.
            values[bins / seconds > 4397.17 / (mass1 + mass2)] = 0
        return (values / np.linalg.norm(values)).astype(np.complex64)

    masses = masses_of(templates)
    bank = np.array([whitened(*pair) for pair in masses.T]).conj()
    matches = []
    for pair in signals.T:
        near = np.argsort(abs(chirp_mass(*masses) - chirp_mass(*pair)))[:nearest]
        overlaps = abs(fft.ifft(bank[near] * whitened(*pair), 8 * len(bins), norm="forward"))
        row, peak = np.unravel_index(overlaps.argmax(), overlaps.shape)
        before, at, after = overlaps[row].take([peak - 1, peak, peak + 1], mode="wrap")
        matches.append(at + (after - before) ** 2 / (8 * (2 * at - before - after)))
    return np.array(matches)


@pytest.mark.parametrize(
    ("curve", "f_low", "count"), [("iligo", 40, 1448), ("aligo", 10, 5385), ("et-b", 3, 23905)]
)
def test_newtonian_banks_are_the_papers(curve, f_low, count):
    mass1, mass2 = masses_of(place("newtonian", (1, 3), None, 0.97, detector_of(curve, f_low)))
    assert len(mass1) == pytest.approx(count, rel=0.002)
    assert (mass1 == mass2).all()
    step = (1 - 3 ** (-5 / 3)) / len(mass1)
    np.testing.assert_allclose(mass1 ** (-5 / 3), 1 - step * (np.arange(len(mass1)) + 0.5))


@pytest.fixture(
    scope="module",
    params=[
        ("IMRPhenomD", (14, 26), None, 30, 4),
        ("TaylorF2", (17, 25), None, 30, 8),
        ("TaylorF2", (2, 8), (3.0, 3.05), 50, 4),
    ],
    ids=["merging", "ending-in-band", "narrow"],
)
def bank(request):
    waveform, mass_range, chirp_range, f_low, seconds = request.param
    detector = detector_of("aligo", f_low, 512)
    templates = place(waveform, mass_range, chirp_range, 0.97, detector)
    return templates, (mass_range, chirp_range), detector, seconds


def test_a_bank_is_sorted_and_in_range(bank):
    templates, (mass_range, chirp_range), _, _ = bank
    masses = masses_of(templates)
    chirps = chirp_mass(*masses)
    assert (np.diff(chirps) > -1e-12).all()
    assert mass_range[0] <= masses.min() <= masses.max() <= mass_range[1]
    least, most = chirp_range or (0, np.inf)
    assert least - 1e-9 <= chirps[0] <= chirps[-1] <= most + 1e-9


def test_a_bank_covers_its_range_without_waste(bank):
    templates, ranges, detector, seconds = bank
    matches = fft_matches(templates, uniform_masses(*ranges, 100), detector, seconds, 16)
    assert np.mean(matches >= 0.97) >= 0.99
    assert matches.min() < 0.978


def test_coverage_agrees_with_ffts_where_a_bank_has_holes(bank):
    templates, ranges, detector, seconds = bank
    templates = templates[::2]
    coverage = measure_coverage(templates, *ranges, 0.97, detector, count=40)
    signals = np.stack([coverage.mass1, coverage.mass2])
    expected = fft_matches(templates, signals, detector, seconds, 12)
    assert expected.min() < 0.97
    close = expected > 0.93
    np.testing.assert_allclose(coverage.match[close], expected[close], atol=2.5e-3)
    assert (coverage.match[~close] < 0.933).all()


def test_coverage_searches_the_whole_of_a_large_bank():
    detector = detector_of("iligo", 40)
    templates = place("newtonian", (1, 3), None, 0.97, detector)
    coverage = measure_coverage(templates[::-1], (1, 3), None, 0.97, detector, count=200)
    assert 0.97 < coverage.match.min() < 0.98


def test_placement_repeats():
    arguments = "TaylorF2", (1.38, 1.4), None, 0.95, detector_of("aligo", 80)
    assert place(*arguments) == place(*arguments)


@pytest.mark.parametrize("chirp_range", [None, (4, 6)])
def test_injections_are_uniform_in_both_masses(chirp_range):
    drawn = mass_region((1, 20), chirp_range).draw(8000, np.random.default_rng(0))
    expected = np.sort(uniform_masses((1, 20), chirp_range, 8000), axis=0)[::-1]
    for ours, theirs in zip(drawn, expected, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3


@pytest.mark.parametrize(
    ("waveform", "mass_range", "min_match", "words"),
    [
        ("newtonian", (0.1, 3), 0.97, "limit is 200,000"),
        ("TaylorF2", (0.3, 3), 0.97, "limit is 200,000"),
        ("TaylorF2", (3, 1), 0.97, "rising"),
        ("TaylorF2", (1, 3), 1, "min_match"),
        ("TaylorF2", (100, 300), 0.97, "ends below f_low"),
    ],
)
def test_an_impossible_bank_is_refused(waveform, mass_range, min_match, words):
    with pytest.raises(InputError, match=words):
        place(waveform, mass_range, None, min_match, detector_of("aligo", 10))


@pytest.mark.long
def test_neutron_stars_from_30_hz():
    detector = detector_of("aligo", 30, 1600)
    templates = place("TaylorF2", (1.2, 1.6), None, 0.97, detector)
    # The strip is so thin that one row of templates, as in a Newtonian bank, nearly covers it.
    assert len(templates) < 1.1 * len(place("newtonian", (1.2, 1.6), None, 0.97, detector))
    coverage = measure_coverage(templates, (1.2, 1.6), None, 0.97, detector)
    assert np.mean(coverage.match >= 0.97) >= 0.995
    # An overlap depends on a difference of phases, so the FFT may be far shorter than the chirps.
    signals = np.stack([coverage.mass1, coverage.mass2])
    expected = fft_matches(templates, signals, detector, 4, 12)
    np.testing.assert_allclose(coverage.match, expected, atol=5e-4)
    assert np.mean(expected >= 0.97) >= 0.995
