"""A build replaces the last one whole or not at all, and never harms the user's files."""

import json
import os
from itertools import count
from pathlib import Path

import pytest

from chirpforge import InputError
from chirpforge.store.manifest import MANIFEST, install, recover
from support import contents

OLD = {"design.h5": b"old", "rtl/a.v": b"old a", "gone/b.v": b"old b"}
NEW = {"design.h5": b"new", "rtl/a.v": b"new a", "added/c.v": b"new c"}


@pytest.fixture
def folder(tmp_path):
    install(tmp_path / "build", OLD)
    (tmp_path / "build/rtl/mine.v").write_bytes(b"mine")
    return tmp_path / "build"


def visible(folder):
    return {name: data for name, data in contents(folder).items() if name != MANIFEST}


def test_a_new_build_replaces_only_the_old_one(folder):
    install(folder, NEW)
    assert visible(folder) == NEW | {"rtl/mine.v": b"mine"}
    assert not (folder / "gone").exists()


@pytest.mark.parametrize("name", ["rtl/mine.v", "rtl/mine.v/inner.v"])
def test_a_users_file_is_never_replaced(folder, name):
    before = contents(folder)
    with pytest.raises(InputError, match=r"rtl/mine\.v, which no build wrote"):
        install(folder, NEW | {name: b"generated"})
    assert contents(folder) == before


def test_edits_to_generated_files_are_kept(folder):
    for name in ("rtl/a.v", "gone/b.v"):
        (folder / name).write_bytes(b"edited")
    (folder / "rtl/a.v.edited").write_bytes(b"earlier")
    install(folder, NEW)
    kept = {
        "rtl/a.v.edited": b"earlier",
        "rtl/a.v.edited1": b"edited",
        "gone/b.v.edited": b"edited",
    }
    assert visible(folder) == NEW | kept | {"rtl/mine.v": b"mine"}


def test_a_spec_that_came_with_a_build_outlives_it(folder):
    install(folder, OLD | {"demo.toml": b"spec"})
    install(folder, NEW)
    assert (folder / "demo.toml").read_bytes() == b"spec"
    install(folder, OLD | {"demo.toml": b"spec again"})


def test_a_manifest_cannot_reach_outside(folder):
    (folder.parent / "precious").write_bytes(b"precious")
    (folder / MANIFEST).write_text(json.dumps({"../precious": ""}))
    with pytest.raises(InputError, match="outside"):
        install(folder, NEW)
    assert (folder.parent / "precious").exists()


def failing_at(step, fail):
    """Return a stand-in for `Path.replace` that calls `fail` at the given step."""
    calls, replace = count(), Path.replace
    return lambda *arguments: fail() if next(calls) == step else replace(*arguments)


RENAMES = 9  # One writes the journal, four move files aside, and four move files in.


@pytest.mark.parametrize("step", range(RENAMES))
def test_an_interruption_at_any_step_leaves_the_earlier_build(folder, step, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    before = contents(folder)
    monkeypatch.setattr(Path, "replace", failing_at(step, interrupt))
    with pytest.raises(KeyboardInterrupt):
        install(folder, NEW)
    assert contents(folder) == before


@pytest.mark.parametrize("step", range(1, RENAMES))
def test_a_killed_build_is_undone_by_the_next_command(folder, step):
    before = contents(folder)
    if (child := os.fork()) == 0:
        try:
            Path.replace = failing_at(step, lambda: os._exit(9))
            install(folder, NEW)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    recover(folder)
    assert contents(folder) == before
