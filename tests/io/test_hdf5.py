from pathlib import Path

import h5py
import numpy as np
import pytest

import chirpforge
from chirpforge.emit.hardware import lay_out
from chirpforge.emit.project import project_files
from chirpforge.io.design_file import read_design
from chirpforge.io.strain import open_strain
from support import contents, write_strain

FIXTURES = Path(__file__).parent.parent / "fixtures"


def test_a_design_regenerates_its_build(small_build):
    blueprint = read_design(small_build / "design.h5")
    again = project_files(blueprint, lay_out(blueprint.core, blueprint.spec.core.clock_mhz))
    stored = contents(small_build)
    assert len(again) > 40
    assert [name for name in again if again[name] != stored[name]] == []


def test_format_1_opens_and_still_finds_its_signal(small_strain):
    peak = chirpforge.run(FIXTURES / "format1", small_strain).peak
    assert peak.template == 0
    assert peak.snr == pytest.approx(29, abs=2.5)


def test_a_newer_or_damaged_design_is_refused(build_copy):
    path = build_copy / "design.h5"
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(chirpforge.InputError, match="upgrade"):
        read_design(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(chirpforge.InputError, match="damaged"):
        read_design(path)


def test_float32_strain_is_widened(tmp_path):
    path = write_strain(tmp_path / "s.hdf5", np.full(9, 1e-25, np.float32), 64, start=12.25)
    strain = open_strain(path, 64)
    assert strain.start == 12.25
    np.testing.assert_allclose(strain.read() ** 2, 1e-50, rtol=1e-6)


@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [
        (np.zeros(9), 128, "sampled at 128 Hz"),
        (np.zeros(9), 64.5, "no whole number"),
        (np.zeros(0), 64, "not empty"),
        (np.zeros((2, 9)), 64, "one row"),
        (np.zeros(9, complex), 64, "real numbers"),
    ],
)
def test_bad_strain(tmp_path, samples, rate, message):
    with pytest.raises(chirpforge.InputError, match=message):
        open_strain(write_strain(tmp_path / "s.hdf5", samples, rate), 64)


def test_files_of_the_wrong_kind(small_build):
    for name, message in [
        ("design.h5", "no dataset"),
        ("templates.csv", "not an HDF5 file"),
        ("absent", "no strain file"),
    ]:
        with pytest.raises(chirpforge.InputError, match=message):
            open_strain(small_build / name, 64)
