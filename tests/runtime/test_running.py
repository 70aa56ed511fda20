import re
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

import chirpforge
from chirpforge.design.whitening.whitener import Gate
from chirpforge.engines import base
from chirpforge.fixed.core import Widths
from chirpforge.fixed.quantise import quantise
from chirpforge.runtime.noise_meter import NoiseMeter
from chirpforge.store.design_file import design_bytes
from generated_c import write_c
from random_banks import recombined
from support import START, design_psd, noise, write_strain


@pytest.fixture
def samples(small_strain):
    with h5py.File(small_strain) as file:
        return file["strain/Strain"][:]


@pytest.mark.parametrize("engine", ["float", "fixed", "c", "c-float", "c-plain"])
def test_the_snr_file(small_build, small_strain, tmp_path, engine):
    whole = chirpforge.run(small_build, small_strain, engine=engine, keep_snr=True, block=1e30)
    assert (whole.peak.template, whole.peak.time) == (0, pytest.approx(START + 6, abs=0.002))
    assert whole.peak.snr == pytest.approx(29, abs=2.5)
    options = {"engine": engine, "snr": tmp_path / "snr.h5", "block": 0.037, "templates": [1]}
    assert chirpforge.run(small_build, small_strain, **options).peak.template == 1
    with h5py.File(tmp_path / "snr.h5") as file:
        np.testing.assert_array_equal(file["snr"], whole.snr[1:])
        assert dict(file["snr"].attrs) == {"dt": 1 / 512, "t0": START - 20 / 1024}


@pytest.fixture(scope="module")
def wide_build(design, tmp_path_factory):
    """What `run` needs of a build, with 300 recombined templates."""
    groups = [1] * design.bank.rate_plan.levels
    bank = recombined(design.bank, np.random.default_rng(0), 300, groups, 9)
    wide = replace(design, bank=bank, core=quantise(bank, Widths.uniform(16, 16, 20, 18, 12), 1))
    folder = tmp_path_factory.mktemp("wide")
    (folder / "design.h5").write_bytes(design_bytes(wide))
    (folder / "c").mkdir()
    write_c(wide, folder / "c")
    return folder


@pytest.mark.parametrize("engine", ["float", "fixed", "c"])
def test_many_templates_are_filtered_in_pieces(wide_build, samples, tmp_path, monkeypatch, engine):
    strain = write_strain(tmp_path / "strain.hdf5", samples[-4096:], 1024)
    whole = chirpforge.run(wide_build, strain, engine=engine, keep_snr=True, block=1e30).snr
    monkeypatch.setattr(base, "_MOST_VALUES", 300 * 32)
    rows = list(range(299, 9, -1))
    options = {"engine": engine, "snr": tmp_path / "snr.h5", "templates": rows, "block": 1e30}
    tracemalloc.start()
    try:
        peak = chirpforge.run(wide_build, strain, **options).peak
        _, most_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert most_bytes < whole.nbytes
    assert 3 < peak.snr == pytest.approx(np.abs(whole[rows]).max())
    assert peak.snr == pytest.approx(np.abs(whole[peak.template]).max())
    with h5py.File(tmp_path / "snr.h5") as file:
        np.testing.assert_allclose(file["snr"], whole[rows], rtol=0, atol=1e-12)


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
    said, strain = [], noise(design_psd, 1024, 2048)
    strain[100 * 1024 :] *= 3
    for blocks in ([strain], np.array_split(strain, 999)):
        meter = NoiseMeter(design)
        assert sum(map(len, meter.watching(blocks))) == len(strain)
        said.append(meter.warning("strain"))
    first, second = said
    assert first == second
    assert 1.5 < float(re.search(r"is (\S+) times", first)[1]) < 3


def test_an_snr_series_without_room_is_refused_at_once(small_build, samples, tmp_path):
    path = tmp_path / "decades.hdf5"
    with h5py.File(path, "w") as file:  # chunks that were never written take no space
        strain = file.create_dataset("strain/Strain", (2**40,), float, chunks=(8192,))
        strain[:8192] = samples
        strain.attrs.update(Xstart=0, Xspacing=1 / 1024)
    with pytest.raises(chirpforge.InputError, match=r"takes 17,592\.2 GB, and the limit"):
        chirpforge.run(small_build, path, keep_snr=True)
    with pytest.raises(chirpforge.InputError, match="GB free"):
        chirpforge.run(small_build, path, snr=tmp_path / "snr.h5")


def test_a_failed_run_leaves_earlier_files(build_copy, small_strain, tmp_path):
    chirpforge.run(build_copy, small_strain, snr=tmp_path / "snr.h5")
    earlier = (tmp_path / "snr.h5").read_bytes()
    (build_copy / "c/small_tables.c").write_text("not C")
    with pytest.raises(chirpforge.CheckError, match="does not compile"):
        chirpforge.run(build_copy, small_strain, engine="c", snr=tmp_path / "snr.h5")
    assert [path.read_bytes() for path in tmp_path.glob("*.h5")] == [earlier]
    for other in (small_strain, build_copy / "templates.csv"):
        with pytest.raises(chirpforge.InputError, match="not an SNR file"):
            chirpforge.run(build_copy, small_strain, snr=other)


def test_a_missing_table_or_compiler_is_named(build_copy, small_strain, monkeypatch):
    min((build_copy / "rtl").glob("small_delays_0*.hex")).unlink()
    with pytest.raises(chirpforge.InputError, match=r"small_delays_0\w*\.hex is missing"):
        chirpforge.run(build_copy, small_strain, engine="verilog")
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(chirpforge.InputError, match="package gcc"):
        chirpforge.run(build_copy, small_strain, engine="c")
