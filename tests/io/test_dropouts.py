"""Checks that dropouts in noise are invalid, and that nothing else is."""

import sys

import lal
import lalsimulation
import numpy as np
import pytest
from scipy import signal

import chirpforge
from chirpforge.compiler.inputs import load_spec
from chirpforge.io.dropouts import DropoutMarker
from chirpforge.io.strain import open_strain
from support import GW150914_H1, data, design_psd, injections, noise, small_spec, write_strain

RATE = 1024
NOISE = noise(design_psd, RATE, 8)
# Raw strain is dominated by slow motion like this, so a zero is a large jump.
RUMBLING = NOISE + 1e-18 * (2 + np.sin(2 * np.pi * np.arange(len(NOISE)) / RATE))


def detector_at(rate):
    return load_spec(small_spec(detector={"sample_rate": rate}))[1]


def invalid_in(strain, size=10**9, rate=RATE):
    marker = DropoutMarker("strain", rate, detector_at(rate))
    blocks = [marker.marked(strain[at : at + size]) for at in range(0, len(strain), size)]
    return np.flatnonzero(np.isnan(np.concatenate(blocks))).tolist()


def filled(strain, start, stop, value=0.0):
    strain = strain.copy()
    strain[start:stop] = value
    return strain


@pytest.mark.parametrize("size", [1, 7, 1000, 10**9])
def test_dropouts_are_invalid_whatever_the_block_size(size):
    strain = filled(RUMBLING[:4000], 2000, 2500)
    strain[2999] = 0
    strain[3200:3300], strain[3500:3504] = 1e-18, [np.nan, 0, 0, 0]
    strain[3700:3800] = strain[3700]
    before = strain.copy()
    found = invalid_in(strain, size)
    assert found == invalid_in(strain)
    certain = {*range(2000, 2500), 2999, *range(3201, 3300), *range(3500, 3504), *range(3707, 3800)}
    assert certain <= set(found) <= {*certain, *range(3701, 3707)}
    np.testing.assert_array_equal(strain, before)


def test_zeros_that_start_without_a_jump_are_invalid_from_the_eighth():
    white = np.random.default_rng(0).normal(size=4000) * 1e-21
    assert invalid_in(filled(white, 3000, 3100)) == list(range(3007, 3100))


def test_chance_zeros_and_repeats_in_rounded_noise_are_valid():
    strain = noise(design_psd, RATE, 60)
    step = np.diff(strain).std() / 10
    rounded = np.round(strain / step) * step
    assert min(np.sum(rounded == 0), np.sum(np.diff(rounded) == 0)) > 100
    assert invalid_in(rounded) == []


@pytest.mark.parametrize("rate", [1024, 4096])
@pytest.mark.parametrize("megaparsecs", [0.1, 400])
@pytest.mark.parametrize(
    ("name", "mass"), [("TaylorT4", 3), ("IMRPhenomD", 30), ("IMRPhenomT", 60), ("IMRPhenomT", 10)]
)
def test_injections_without_noise_are_valid(caplog, name, mass, megaparsecs, rate):
    plus, _ = lalsimulation.SimInspiralChooseTDWaveform(
        *(mass * lal.MSUN_SI, mass * lal.MSUN_SI, *[0] * 6, megaparsecs * 1e6 * lal.PC_SI),
        *(*[0] * 5, 1 / 4096, 30, 30, None, getattr(lalsimulation, name)),
    )
    chirp = np.float64(np.float32(plus.data.data[:: 4096 // rate]))
    assert invalid_in(np.tile(np.pad(chirp, 1000), 3), rate=rate) == []
    assert not caplog.text


def test_a_padded_injection_from_the_frequency_domain_is_valid():
    masses = {"mass1": 4, "mass2": 4}
    chirp = injections("TaylorF2", masses, design_psd, (30, 300), RATE, 16, [(1000, 14, 0)])
    assert invalid_in(np.pad(chirp, 3000)) == []


def test_only_a_file_can_drop_out_before_its_first_noise(tmp_path, caplog):
    strain = filled(RUMBLING, 0, 2000)
    assert invalid_in(strain, 100) == []
    assert caplog.text.count("before it had shown any noise") == 1
    source = open_strain(write_strain(tmp_path / "s", strain, RATE), RATE, noise=detector_at(RATE))
    assert np.flatnonzero(np.isnan(source.read())).tolist() == list(range(7, 2000))


@pytest.mark.parametrize("rate", [4096, 5000])
def test_dropouts_are_found_before_resampling(tmp_path, rate):
    fast = signal.resample(RUMBLING, 8 * rate)
    paths = [
        write_strain(tmp_path / f"{fill}", filled(fast, 3 * rate, 4 * rate, fill), rate)
        for fill in (0.0, np.nan)
    ]
    zeros, gap = (open_strain(path, RATE, noise=detector_at(RATE)).read() for path in paths)
    assert np.isnan(zeros).sum() == RATE
    np.testing.assert_array_equal(zeros, gap)


def test_real_strain_drops_out_only_where_it_is_made_to():
    strain = np.float64(np.float32(open_strain(data(GW150914_H1), 4096).read()))
    assert invalid_in(filled(strain, 90_112, 106_496), rate=4096) == list(range(90_112, 106_496))


@pytest.mark.parametrize("length", [1, 3, 100])
def test_a_held_value_is_invalid_before_it_is_loud(length):
    # Strain like this, with a line far above white noise of unit size, is seldom still.
    strain = np.random.default_rng(0).normal(size=1000) + 1e4 * np.sin(np.arange(1000) / 20)
    for start in range(500, 563):
        held = filled(strain, start, start + length, strain[start - 1])
        marked = DropoutMarker("strain", RATE, None).marked(held)
        assert np.nanmax(np.abs(marked - strain)) < 15
        assert np.isfinite(np.delete(marked, range(start, start + length))).all()


def test_a_dropout_is_a_gap_in_files_streams_and_standard_input(small_build, tmp_path, monkeypatch):
    strain, options = filled(RUMBLING, 3000, 4000), {"engine": "float", "keep_snr": True}
    gap = write_strain(tmp_path / "gap", filled(RUMBLING, 3000, 4000, np.nan), RATE)
    expected = chirpforge.run(small_build, gap, **options).snr

    from_file = chirpforge.run(small_build, write_strain(tmp_path / "s", strain, RATE), **options)
    np.testing.assert_array_equal(from_file.snr, expected)

    stream = chirpforge.Stream(small_build, engine="float", templates=None)
    pushed = [stream.push(block).snr for block in np.split(strain, 8)]
    assert [snr.shape[1] for snr in pushed] == [RATE // 2] * 8
    np.testing.assert_allclose(np.hstack(pushed), expected, atol=1e-9)

    strain.tofile(tmp_path / "raw")
    with (tmp_path / "raw").open("rb") as raw:
        monkeypatch.setattr(sys, "stdin", raw)
        piped = chirpforge.run(small_build, "-", engine="float")
    assert from_file.invalid_samples == stream.invalid_samples == piped.invalid_samples == 1000


@pytest.mark.parametrize("value", [0.0, 1e-21])
def test_dropouts_stay_out_of_a_psd(tmp_path, value):
    strain = np.random.default_rng(0).normal(size=32 * RATE) * 1e-21
    for second in range(8, 32):
        strain[second * RATE + 100 :][:800] = value
    detector = {"strain": str(write_strain(tmp_path / "s", strain, RATE)), "sample_rate": RATE}
    psd = load_spec(small_spec() | {"detector": detector})[1].noise.psd
    assert psd.mean() / 1e-42 == pytest.approx(2 / RATE, rel=0.1)
