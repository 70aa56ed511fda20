"""Checks that GWOSC's masks invalidate bad seconds and locate hardware injections."""

import json
from fractions import Fraction

import numpy as np
import pytest

import chirpforge
from chirpforge.compiler.inputs import load_spec
from chirpforge.io.strain import open_strain
from chirpforge.runtime.inputs import StrainOrigin
from strain_forms import masked_frames, masked_hdf5
from support import GW150914_L1, START, command, data, small_spec

SAMPLES = np.random.default_rng(0).normal(size=512) * 1e-21
GOOD, NO_INJECTION = 127, 31


@pytest.mark.parametrize("write", [masked_hdf5, masked_frames])
def test_only_data_and_the_first_category_invalidate_a_second(tmp_path, caplog, write):
    quality = [GOOD, GOOD - 1, GOOD, GOOD - 2, 0, 3, GOOD - 16, GOOD]
    path = write(tmp_path / "s", SAMPLES, 64, START, quality, [NO_INJECTION] * 8)
    np.testing.assert_array_equal(open_strain(path, 64, ignore_quality=True).read(), SAMPLES)
    assert not caplog.text
    is_bad = np.isin(np.arange(512) // 64, [1, 3, 4])
    np.testing.assert_array_equal(open_strain(path, 64).read(), np.where(is_bad, np.nan, SAMPLES))
    assert "3 s of" in caplog.text
    np.testing.assert_array_equal(np.isnan(open_strain(path, 32, start=5).read()), is_bad[::2])


@pytest.mark.parametrize("write", [masked_hdf5, masked_frames])
@pytest.mark.parametrize("start", [START, 77])
def test_transient_injections_are_located(tmp_path, write, start):
    cbc, burst, detchar, continuous, stochastic = (NO_INJECTION - 2**bit for bit in range(5))
    injections = [NO_INJECTION, cbc, burst, continuous, detchar, stochastic, NO_INJECTION, cbc]
    path = write(tmp_path / "s", SAMPLES, 64, START, [GOOD] * 8, injections)
    strain = open_strain(path, 64, start=start)
    np.testing.assert_array_equal(strain.read(), SAMPLES)
    origin = StrainOrigin.of(strain)
    marked = [half / 2 for half in range(-1, 18) if origin.in_injection(start + Fraction(half, 2))]
    assert marked == [1, 1.5, 2, 2.5, 4, 4.5, 7, 7.5]


def test_bits_are_found_by_their_names(tmp_path):
    names = {
        "DQShortnames": ["DATA", "BURST_CAT1", "CBC_CAT1"],
        "InjShortnames": ["HW_CW", "HW_CBC"],
    }
    path = masked_hdf5(tmp_path / "s", SAMPLES, 128, START, [7, 5, 3, 7], [0, 1, 0, 2], **names)
    strain = open_strain(path, 128)
    assert np.isnan(strain.read()[::128]).tolist() == [False, False, True, False]
    assert strain.injections == ((START + 3, START + 4),)


def test_a_file_that_fails_throughout_names_the_option(tmp_path):
    path = masked_hdf5(tmp_path / "s", SAMPLES, 64, START, [1] * 8, [NO_INJECTION] * 8)
    with pytest.raises(chirpforge.InputError, match=r"no valid strain.*--ignore-quality"):
        open_strain(path, 64)


def test_public_strain_with_a_continuous_injection_is_unmarked(caplog):
    assert open_strain(data(GW150914_L1), 4096).injections == ()
    assert not caplog.text


def test_bad_seconds_stay_out_of_a_psd(tmp_path):
    strain = np.random.default_rng(0).normal(size=20 * 1024) * 1e-21
    strain[8 * 1024 :] *= 10
    path = masked_hdf5(tmp_path / "s", strain, 1024, START, [GOOD] * 8 + [1] * 12, [31] * 20)
    spec = small_spec() | {"detector": {"strain": str(path), "sample_rate": 1024}}
    assert load_spec(spec)[1].noise.psd.mean() / 1e-42 == pytest.approx(2 / 1024, rel=0.1)


def test_a_signal_in_a_bad_second_is_found_only_on_request(small_build, small_strain, tmp_path):
    samples, quality = open_strain(small_strain, 1024).read(), [GOOD] * 4 + [1] * 3 + [GOOD]
    path = masked_hdf5(tmp_path / "s", samples, 1024, START, quality, [NO_INJECTION] * 8)
    vetoed = chirpforge.run(small_build, path, engine="float")
    assert (vetoed.invalid_samples, vetoed.peak.above_threshold) == (3 * 1024, False)
    result = command("run", small_build, path, "--engine", "float", "--ignore-quality", "--json")
    assert json.loads(result.stdout)["peak"]["time"] == pytest.approx(START + 6, abs=0.002)
