"""Checks the resampler against tones, whose samples are known at any rate."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.io.resampling import resampled
from chirpforge.io.strain import open_strain
from strain_forms import gwosc_hdf5
from support import START


def tones(rate, *frequencies):
    return sum(np.cos(2 * np.pi * f * np.arange(10 * rate) / rate + 1) for f in frequencies)


@pytest.mark.parametrize("rate", [2048, 3072, 16384, 2500, 20_000])
def test_the_band_stays_on_time_and_nothing_aliases(tmp_path, rate):
    path = gwosc_hdf5(tmp_path / "s", tones(rate, 40, 500, 524, 1000), rate, START)
    strain = open_strain(path, 1024)
    assert (strain.start, strain.length, len(strain.read())) == (START, 10240, 10240)
    np.testing.assert_allclose(strain.read()[200:-200], tones(1024, 40, 500)[200:-200], atol=1e-5)


def test_decimation_neither_spreads_a_gap_nor_rings_at_its_edges(tmp_path):
    slow = np.cos(2 * np.pi * 5 * np.arange(40_003) / 4096 + 1)
    slow[16_001:17_002] = slow[30_001] = np.nan
    expected = slow[:40_000:4].copy()
    expected[[4000, 7500]] = np.nan
    strain = open_strain(gwosc_hdf5(tmp_path / "s", slow, 4096, START), 1024)
    np.testing.assert_allclose(strain.read(), expected, atol=1e-4)


def test_a_gap_at_a_fractional_ratio_takes_only_the_outputs_that_it_overlaps(tmp_path):
    slow, expected = tones(5000, 5), tones(1024, 5)
    slow[5000:10_000] = expected[1024:2048] = np.nan
    slow[15_004] = expected[3072:3074] = np.nan  # Its period spans outputs 3072.8 to 3073.02.
    strain = open_strain(gwosc_hdf5(tmp_path / "s", slow, 5000, START), 1024)
    np.testing.assert_allclose(strain.read(), expected, atol=1e-4)


@pytest.mark.parametrize(("ratio", "valid"), [(Fraction(1, 4), 724), (Fraction(2, 5), 1159)])
@pytest.mark.parametrize("size", [7, 250, 1001])
def test_live_resampling_waits_only_for_half_of_its_filter(size, ratio, valid):
    samples, taken, given = np.random.default_rng(0).normal(size=3001), [0], []
    samples[2001:2100] = samples[2400] = np.nan

    def arriving():
        for first in range(0, len(samples), size):
            assert taken[0] * ratio - sum(map(len, given)) <= 196
            taken[0] += size
            yield samples[first : first + size]

    for block in resampled(arriving(), ratio):
        given.append(block)
    whole = np.concatenate(list(resampled([samples], ratio)))
    assert np.isfinite(whole).sum() == valid  # The gaps cost 100 inputs, and one more output.
    np.testing.assert_array_equal(np.concatenate(given), whole)


def test_strain_before_damage_is_not_lost():
    def damaged():
        yield tones(160, 5)
        raise InputError("damaged")

    given = []
    with pytest.raises(InputError, match="damaged"):
        given.extend(resampled(damaged(), Fraction(2, 5)))
    assert sum(map(len, given)) == 640


def test_memory_does_not_grow_with_the_stream():
    chunk = np.random.default_rng(0).normal(size=1000)
    tracemalloc.start()
    try:
        assert sum(map(len, resampled([chunk] * 100, Fraction(2, 5)))) == 40_000
        assert tracemalloc.get_traced_memory()[1] < 50 * chunk.nbytes
    finally:
        tracemalloc.stop()
