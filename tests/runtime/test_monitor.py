"""Live time and warnings, under both `run` and `Stream`."""

import re
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from igwn_ligolw import lsctables
from igwn_ligolw.utils import load_filename

import chirpforge
from chirpforge.design.whitening.gate import Gate
from chirpforge.model.conditioner import FloatConditioner
from chirpforge.runtime.live_time import LiveTime
from chirpforge.runtime.noise_meter import NoiseMeter
from chirpforge.store.design_file import design_bytes
from support import START, design_psd, noise, write_strain


@pytest.fixture
def samples(small_strain):
    with h5py.File(small_strain) as file:
        return file["strain/Strain"][:]


@pytest.mark.parametrize("cuts", [0, 40])
def test_live_time_is_where_the_whitener_gives_samples(design, samples, cuts):
    whitener = replace(design.whitener, gate=Gate(), settle=100)
    random = np.random.default_rng(1)
    samples[[0, 101, 203, 3000, 3001, 8191]] = np.nan
    samples[random.integers(300, 8000, 30)] = 1.0
    conditioner = FloatConditioner(whitener)
    live = LiveTime(conditioner.limit, 100)
    for block in np.split(samples, np.sort(random.integers(0, len(samples), cuts))):
        live.add(block)
    assert live.stretches[0] == range(202, 203)
    given = np.flatnonzero(conditioner.process(samples))
    np.testing.assert_array_equal(np.concatenate(live.stretches), given)
    assert live.live_samples == len(given)


@pytest.mark.parametrize("bad", [np.nan, 1.0])
def test_a_gap_is_not_listed_as_searched(small_build, design, samples, tmp_path, bad):
    samples[2560:3072] = bad
    path = write_strain(tmp_path / "gap.hdf5", samples, 1024)
    result = chirpforge.run(small_build, path, triggers=tmp_path / "t.xml")
    table = lsctables.SearchSummaryTable.get_table(load_filename(str(tmp_path / "t.xml")))
    settle, latency = design.whitener.settle / 1024, design.latency_seconds
    for row, (first, last) in zip(table, [(0, 2.5), (3, 8)], strict=True):
        assert row.in_segment == (START + first, START + last)
        searched = [float(time - START) + latency for time in row.out_segment]
        assert searched == pytest.approx([first + settle, last], abs=1e-8)
    assert table[1].nevents == result.trigger_count - table[0].nevents > 0


def test_strain_that_never_reaches_the_filters_is_refused(small_build, samples, tmp_path):
    for strain, message in [(samples[:50], "to settle$"), (1e21 * samples, "check its units")]:
        path = write_strain(tmp_path / "s.hdf5", strain, 1024)
        with pytest.raises(chirpforge.InputError, match=message):
            chirpforge.run(small_build, path, triggers=tmp_path / "t.csv")
        assert not (tmp_path / "t.csv").exists()


def test_a_gap_is_reported_and_a_later_signal_found(small_build, samples, tmp_path, caplog):
    samples[1500:1600] = np.nan
    path = write_strain(tmp_path / "gap.hdf5", samples, 1024)
    result = chirpforge.run(small_build, path, keep_snr=True)
    assert np.isfinite(result.snr).all()
    assert result.peak.snr > 25
    assert "100 samples" in caplog.text


@pytest.mark.parametrize("engine", ["fixed", "c"])
@pytest.mark.parametrize("gain", [12, 1e4])
def test_saturation_is_reported(build_copy, design, samples, tmp_path, caplog, engine, gain):
    path = write_strain(tmp_path / "loud.hdf5", gain * samples, 1024)
    assert chirpforge.run(build_copy, path, engine=engine).gated_samples > 100
    assert "the gate turned" in caplog.text
    assert gain < 1e4 or "little of" in caplog.text
    ungated = replace(design, whitener=replace(design.whitener, gate=Gate()))
    (build_copy / "design.h5").write_bytes(design_bytes(ungated))
    assert chirpforge.run(build_copy, path, engine=engine).saturated
    assert "saturated" in caplog.text


@pytest.mark.parametrize("gain", [1e-6, 0.5, 2, 1e4])
def test_noise_far_from_the_designs_is_reported(small_build, samples, tmp_path, caplog, gain):
    chirpforge.run(small_build, write_strain(tmp_path / "right.hdf5", samples, 1024))
    assert not caplog.text
    chirpforge.run(small_build, write_strain(tmp_path / "other.hdf5", gain * samples, 1024))
    level = re.search(r"other.hdf5 is (\S+) times the design's curve.*retune", caplog.text)[1]
    assert float(level) == pytest.approx(gain, rel=0.1)


def test_noise_that_changes_late_in_a_long_stream_is_reported(design):
    powers, strain = [], noise(design_psd, 1024, 2048)
    strain[100 * 1024 :] *= 3
    for blocks in ([strain], np.array_split(strain, 999)):
        meter = NoiseMeter(design.detector, design.whitener)
        for block in blocks:
            meter.add(block)
        meter.end_stretch()
        powers.append(meter.mismatch())
    assert powers[0] == powers[1]
    assert 1.5 < np.sqrt(powers[0]) < 3


@pytest.mark.parametrize("block_samples", [64, 5120])
def test_a_stream_warns_once_and_counts_its_live_time(small_build, design, caplog, block_samples):
    strain = 2 * noise(design_psd, 1024, 45)
    strain[3000:3100] = np.nan
    stream = chirpforge.Stream(small_build)
    buffer = np.empty(block_samples)  # A caller may reuse one array for every block.
    for block in strain.reshape(-1, block_samples):
        buffer[:] = block
        stream.push(buffer)
    [level] = re.findall(r"so far, the noise in the stream is (\S+) times", caplog.text)
    assert float(level) == pytest.approx(2, rel=0.1)
    assert caplog.text.count("so far, 100 samples of the stream are invalid") == 1
    assert stream.live_seconds == 45 - (100 + 2 * design.whitener.settle) / 1024


def test_a_stream_of_the_designs_noise_gives_no_warning(small_build, caplog):
    chirpforge.Stream(small_build).push(noise(design_psd, 1024, 45))
    assert not caplog.text


def test_a_stream_does_not_remember_each_gap(small_build, design):
    block = noise(design_psd, 1024, 8)[: design.whitener.settle + 10]
    block[-1] = np.nan
    stream = chirpforge.Stream(small_build)
    tracemalloc.start()
    try:
        for _ in range(300):
            stream.push(block)
        assert stream.live_seconds == 300 * 9 / 1024
        snapshot = tracemalloc.take_snapshot()
    finally:
        tracemalloc.stop()
    held = snapshot.filter_traces([tracemalloc.Filter(True, "*/chirpforge/runtime/*")]).traces
    assert 0 < len(held) < 100  # Each gap that was remembered would be one allocation or more.
