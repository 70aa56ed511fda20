"""`run` on files: its SNR, its use of memory, and what it refuses."""

import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

import chirpforge
from chirpforge.engines import base
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.widths import Widths
from chirpforge.store.design_file import design_bytes
from generated_c import write_c
from random_banks import recombined
from support import START, write_strain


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
    """Return a folder with only what `run` needs, for 300 recombined templates."""
    groups = [1] * design.bank.rate_plan.levels
    bank = recombined(design.bank, np.random.default_rng(0), 300, groups, 9)
    wide = replace(design, bank=bank, core=quantise(bank, Widths.uniform(16, 16, 20, 18, 12), 1))
    metrics = {name: np.resize(column, 300) for name, column in vars(design.metrics).items()}
    wide = replace(wide, templates=design.templates * 150, metrics=replace(wide.metrics, **metrics))
    folder = tmp_path_factory.mktemp("wide")
    (folder / "design.h5").write_bytes(design_bytes(wide))
    (folder / "c").mkdir()
    write_c(wide, folder / "c")
    return folder


@pytest.mark.parametrize("engine", ["float", "fixed", "c"])
def test_many_templates_are_filtered_in_pieces(wide_build, samples, tmp_path, monkeypatch, engine):
    monkeypatch.setenv("CFLAGS", "-O0")  # Compiling this C takes longer than running it.
    strain = write_strain(tmp_path / "strain.hdf5", samples[-4096:], 1024)
    whole = chirpforge.run(wide_build, strain, engine=engine, keep_snr=True, block=1e30).snr
    monkeypatch.setattr(base, "_MAX_BLOCK_VALUES", 300 * 32)
    chosen = list(range(299, 9, -1))
    options = {"engine": engine, "snr": tmp_path / "snr.h5", "templates": chosen, "block": 1e30}
    tracemalloc.start()
    try:
        peak = chirpforge.run(wide_build, strain, **options).peak
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < whole.nbytes
    assert 3 < peak.snr == pytest.approx(np.abs(whole[chosen]).max())
    assert peak.snr == pytest.approx(np.abs(whole[peak.template]).max())
    with h5py.File(tmp_path / "snr.h5") as file:
        np.testing.assert_allclose(file["snr"], whole[chosen], rtol=0, atol=1e-12)


def test_an_snr_series_without_room_is_refused_at_once(small_build, samples, tmp_path):
    path = tmp_path / "decades.hdf5"
    with h5py.File(path, "w") as file:  # Chunks that were never written take no space.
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
    (build_copy / "c/small_core.h").write_text("not C")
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
