"""Ordinary builds, split builds and other folders are told apart."""

import pytest

from chirpforge import InputError
from chirpforge.store.build_folder import holds_build, load_build, split_parent
from release_record import unpack


@pytest.fixture
def split(tmp_path):
    """Give a folder that holds a build as its core0."""
    unpack("separate", tmp_path)
    (tmp_path / "build").rename(tmp_path / "core0")
    return tmp_path


def test_a_split_build_is_opened_one_core_at_a_time(split):
    assert holds_build(split)
    assert holds_build(split / "core0")
    assert load_build(split / "core0").spec.name == "old"
    with pytest.raises(InputError, match=r"split into cores: give one, such as .*core0"):
        load_build(split)


def test_a_core_belongs_to_its_parent_unless_that_is_an_ordinary_build(split):
    assert split_parent(split / "core0") == split.resolve()
    assert split_parent(split / "core0" / "rtl") is None
    (split / "design.h5").touch()
    assert split_parent(split / "core0") is None


def test_any_other_folder_is_refused(tmp_path):
    (tmp_path / "core0").mkdir()
    assert not holds_build(tmp_path)
    with pytest.raises(InputError, match=r"is not a build folder: it has no design\.h5"):
        load_build(tmp_path)
