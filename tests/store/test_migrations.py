"""Older versions of design.h5 are brought up to date, and newer or damaged files are refused."""

import h5py
import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.store import migrations
from chirpforge.store.design_file import design_bytes, read_design
from chirpforge.store.tree import Text, read_tree, write_tree
from release_record import unpack


@pytest.fixture
def path(tmp_path):
    """Give a design file of format 1."""
    unpack("separate", tmp_path)
    return tmp_path / "build" / "design.h5"


def set_version(path, version):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = version


@pytest.mark.parametrize(("version", "steps"), [(1, "ab"), (2, "b"), (3, "")])
def test_only_the_later_steps_run_and_in_order(version, steps, monkeypatch):
    def step(letter):
        return lambda tree: {"steps": tree["steps"] + letter}

    monkeypatch.setattr(migrations, "MIGRATIONS", (step("a"), step("b")))
    assert migrations.current_version() == 3
    assert migrations.migrated({"steps": ""}, version) == {"steps": steps}


def test_an_old_file_is_migrated_once_and_left_as_it_is(path, tmp_path, monkeypatch):
    def double_the_psd(tree):
        tree["detector"]["noise"]["psd"] *= 2
        return tree

    stored, psd = path.read_bytes(), read_design(path).detector.noise.psd
    monkeypatch.setattr(migrations, "MIGRATIONS", (*migrations.MIGRATIONS, double_the_psd))
    design = read_design(path)
    assert np.array_equal(design.detector.noise.psd, 2 * psd)
    assert path.read_bytes() == stored

    newer = tmp_path / "newer.h5"
    newer.write_bytes(design_bytes(design))
    assert np.array_equal(read_design(newer).detector.noise.psd, 2 * psd)
    monkeypatch.undo()
    with pytest.raises(InputError, match="upgrade Chirpforge"):
        read_design(newer)


def test_format_1_opens_with_a_warning_if_its_approximant_cannot_be_made(path, caplog):
    with h5py.File(path, "r+") as file:
        file["templates/waveform"][1] = "EOBNRv2"
        file["templates/spin1z"][1] = 0.5  # That model has no spins.
    assert read_design(path).metrics.time_offset.tolist() == [0, 0]
    assert "times and phases of 1 of its templates cannot be corrected" in caplog.text


def test_a_tree_keeps_every_kind_of_value(tmp_path):
    plain = {"absent": None, "count": 3, "widths": (4, 5), "name": Text("ünï"), "empty": {}}
    arrays = {"poles": np.array([1j, 2]), "none": np.zeros((0, 2), np.int64)}
    with h5py.File(tmp_path / "tree.h5", "w") as file:
        write_tree(file, {"plain": plain, "arrays": arrays, "names": Text(["a", "b"])})
        tree = read_tree(file)
    assert (tree["plain"], tree["names"]) == (plain, Text(["a", "b"]))
    for name, array in arrays.items():
        np.testing.assert_array_equal(tree["arrays"][name], array, strict=True)


def test_a_newer_file_is_refused_before_its_contents_are_read(path):
    set_version(path, 99)
    with h5py.File(path, "r+") as file:
        del file["core"]
    with pytest.raises(InputError, match=r"has format version 99, .* upgrade Chirpforge"):
        read_design(path)


@pytest.mark.parametrize("version", [0, -1, "one", 1.5, [1, 2]])
def test_a_version_that_never_existed_is_refused(path, version):
    set_version(path, version)
    with pytest.raises(InputError, match=r"design\.h5 is damaged"):
        read_design(path)


@pytest.mark.parametrize("name", ["spec", "core", "detector/noise/psd"])
def test_a_missing_part_is_named(path, name):
    with h5py.File(path, "r+") as file:
        del file[name]
    with pytest.raises(InputError, match=f"is damaged.* lacks '{name.split('/')[-1]}'"):
        read_design(path)


@pytest.mark.parametrize("name", ["spec", "core", "templates", "detector/noise/psd"])
@pytest.mark.parametrize("replacement", [7, "text"])
def test_a_part_of_the_wrong_kind_is_refused(path, name, replacement):
    with h5py.File(path, "r+") as file:
        del file[name]
        file[name] = replacement
    with pytest.raises(InputError, match=r"design\.h5 is damaged"):
        read_design(path)


@pytest.mark.parametrize("length", [0, 5000, -1])
def test_a_truncated_file_is_refused(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match=r"design\.h5 is damaged"):
        read_design(path)


def test_one_changed_bit_in_an_array_is_noticed(path):
    with h5py.File(path) as file:
        offset = file["detector/noise/psd"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"design\.h5 is damaged"):
        read_design(path)


def test_another_programs_hdf5_file_is_refused(tmp_path):
    with h5py.File(tmp_path / "design.h5", "w") as file:
        file["strain"] = np.zeros(4)
    with pytest.raises(InputError, match="not a Chirpforge design"):
        read_design(tmp_path / "design.h5")
