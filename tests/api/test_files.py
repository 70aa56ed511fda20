"""Files as people bring them, through the commands and the public API."""

import csv
import json
from decimal import Decimal

import h5py
import numpy as np
import pytest
from igwn_ligolw import lsctables
from igwn_ligolw import utils as ligolw_utils
from scipy import signal

import chirpforge
from chirpforge.compiler.inputs import load_spec
from chirpforge.io.strain import open_strain
from chirpforge.store.build_folder import load_build
from strain_forms import frames, gwosc_hdf5, gzipped_text
from support import GW150914_H1, SMALL_BANK, START, command, contents, data, design_psd, small_spec


@pytest.fixture(scope="module")
def samples(small_strain):
    with h5py.File(small_strain) as file:
        return file["strain/Strain"][:]


def spec_from(**detector):
    return small_spec() | {"detector": {"sample_rate": 1024} | detector}


def test_faster_files_in_a_row_give_the_same_snr(small_build, small_strain, samples, tmp_path):
    fast = signal.resample(samples, 4 * len(samples))
    fast += 1e-20 * np.sin(2 * np.pi * 924 * np.arange(len(fast)) / 4096)  # It aliases to 100 Hz.
    cut = 23_552  # This is in the middle of the chirp.
    early = gzipped_text(tmp_path / "a.txt.gz", fast[:cut], 4096, START)
    late = frames(tmp_path / "b.gwf", fast[cut:], 4096, START + cut / 4096)
    plain = chirpforge.run(small_build, small_strain, engine="float", keep_snr=True)
    joined = chirpforge.run(small_build, [late, early], engine="float", keep_snr=True, block=0.3)
    assert joined.peak.time == plain.peak.time == pytest.approx(START + 6, abs=0.002)
    np.testing.assert_allclose(joined.snr[:, 1024:-128], plain.snr[:, 1024:-128], atol=0.02)


def test_a_fractional_start_gives_exact_trigger_times(small_build, samples, tmp_path):
    paths, start = [tmp_path / "b.npy", tmp_path / "a.npy"], "1187008867.123456789"
    for path, half in zip(paths, np.split(samples, 2), strict=True):
        np.save(path, half)
    options = "--sample-rate", 1024, "--start", start, "--channel", "L1", "--json"
    result = command("run", small_build, *paths, *options, "--triggers", tmp_path / "t.csv")
    assert json.loads(result.stdout)["peak"]["time"] == pytest.approx(float(start) + 6, abs=0.002)
    assert "warning" not in result.stderr
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    for row in rows:  # The latency is 20 samples.
        exact = Decimal(start) + Decimal(int(row["sample"]) - 20) / 1024
        assert abs(Decimal(row["time"]) - exact) <= Decimal("0.5e-9")
    stated = {"sample_rate": 1024, "start": start, "channel": "L1"}
    chirpforge.run(small_build, paths, triggers=tmp_path / "t.xml", **stated)
    document = ligolw_utils.load_filename(str(tmp_path / "t.xml"))
    events = [(e.ifo, str(e.end)) for e in lsctables.SnglInspiralTable.get_table(document)]
    assert events == [("L1", row["time"]) for row in rows] != []


@pytest.mark.parametrize("write", [gwosc_hdf5, frames])
def test_float32_strain_gives_the_float64_result(small_build, samples, tmp_path, write):
    narrow = samples.astype(np.float32)
    paths = [write(tmp_path / s.dtype.name, s, 1024, START) for s in (narrow, np.float64(narrow))]
    np.testing.assert_array_equal(
        *(chirpforge.run(small_build, p, keep_snr=True).snr for p in paths)
    )
    curves = (load_spec(spec_from(strain=str(path)))[1].noise.psd for path in paths)
    np.testing.assert_array_equal(*curves)


def test_strain_too_short_for_a_psd_is_named(samples, tmp_path):
    path = gwosc_hdf5(tmp_path / "brief.hdf5", samples[:3000], 1024, START)
    with pytest.raises(chirpforge.InputError, match=r"brief\.hdf5: .*too short for a PSD"):
        chirpforge.build(spec_from(strain=str(path)), tmp_path / "out")


def test_retune_takes_several_faster_files(small_build, samples, tmp_path):
    paths = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for path, half in zip(paths, np.split(signal.resample(2 * samples, 16384), 2), strict=True):
        np.save(path, half)
    options = "--strain", paths[0], "--strain", paths[1], "--sample-rate", 2048
    assert command("retune", small_build, *options, "-o", tmp_path / "new").returncode == 0
    frequency, psd = signal.welch(2 * samples, 1024, nperseg=2048, average="median")
    found = load_build(tmp_path / "new").detector.noise.at(frequency[60:800])
    np.testing.assert_allclose(found, psd[60:800], rtol=0.01)


def test_names_and_paths_reach_no_generated_code(small_strain, tmp_path):
    odd = tmp_path / '=oddity $(x) `y` *\\ "q" [z] {w};\n#,%s <b>'
    odd.mkdir()
    frequency = np.arange(8.0, 513)
    np.savetxt(odd / "oddity.txt", np.column_stack([frequency, design_psd(frequency)]))
    (odd / "bank.csv").write_text("mass1,mass2,note\n30,20,=oddity()\n")
    spec = spec_from(psd=str(odd / "oddity.txt"), channel="*/ oddity")
    spec["bank"] = {"waveform": "IMRPhenomD", "file": str(odd / "bank.csv")}
    chirpforge.build(spec, odd / "out")
    files = contents(odd / "out")
    assert {name for name in files if b"oddity" in files[name]} - {"report.html"} == {"design.h5"}
    assert chirpforge.run(odd / "out", small_strain, engine="c").samples == 8 * 512


@pytest.mark.parametrize(
    ("name", "start", "seconds", "detector"),
    [
        *(
            (f"{d[0]}-{d}_GWOSC_4KHZ_R1-1187008867-32", 1187008867, 32, d)
            for d in ("H1", "L1", "V1")
        ),
        *((f"{d[0]}-{d}_LOSC_4_V2-1126259446-32", 1126259446, 32, d) for d in ("H1", "L1")),
        ("L1-1187008882-128", 1187008882, 128, None),
    ],
)
def test_public_strain(name, start, seconds, detector):
    strain = open_strain(data(f"strain/{name}.hdf5"), 4096)
    assert (strain.start, strain.detector) == (start, detector)
    assert np.count_nonzero(np.abs(strain.read()) < 1e-16) == seconds * 4096


def test_a_public_frame_holds_what_its_hdf5_twin_does():
    strain = open_strain(data(GW150914_H1.replace("hdf5", "gwf")), 4096)
    assert (strain.start, strain.detector) == (1126259446, "H1")
    with h5py.File(data(GW150914_H1)) as file:
        np.testing.assert_array_equal(strain.read(), file["strain/Strain"])


@pytest.mark.parametrize(
    ("key", "name", "channel", "frequency", "psd"),
    [
        ("psd", "ET_D_psd.txt", None, 100.15367, 1.545170e-49),
        ("asd", "aligo_O3actual_L1.txt", None, 100, 5.049623e-24**2),
        ("psd", "H1_psd-0.hdf", None, 30, 1.20457050e-45),
        ("psd", "2019-05-09-H1L1V1psd_new.xml.gz", "L1", 100, 2.350506e-47),
        ("psd", "2019-05-09-H1L1V1psd_new.xml.gz", "H1", 100, 4.872971e-47),
        ("psd", "2019-05-09-H1L1V1psd_new.xml.gz", "V1", 100, 1.250005e-44),
    ],
)
def test_public_curves(key, name, channel, frequency, psd):
    detector = load_spec(spec_from(**{key: str(data(f"psd/{name}")), "channel": channel}))[1]
    np.testing.assert_allclose(detector.noise.at(np.array([frequency])), psd, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        (f"{SMALL_BANK}.hdf", 1038),
        ("banks/gw170817_single_template.hdf", 1),
        ("banks/H1bank.xml", 1),
    ],
)
def test_public_banks(name, count):
    assert len(load_spec(small_spec() | {"bank": {"file": str(data(name))}})[2]) == count
