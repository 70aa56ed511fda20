"""design.h5 holds the whole design, and nothing in it can run as code."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import chirpforge
from chirpforge.compiler.build_files import project_files
from chirpforge.hardware.layout import lay_out
from chirpforge.report.slots import chains_key
from chirpforge.spec import Spec
from chirpforge.store.design_file import design_bytes, read_design
from support import contents, small_spec


def test_a_design_regenerates_its_build(small_build):
    design = read_design(small_build / "design.h5")
    again = project_files(design, lay_out(design.core, design.spec.core.clock_mhz))
    stored = contents(small_build)
    assert len(again) > 40
    assert [name for name in again if again[name] != stored[name]] == []


def test_a_name_in_a_design_cannot_become_code(build_copy, small_strain):
    with h5py.File(build_copy / "design.h5", "r+") as file:
        spec = json.loads(file["spec"][()]) | {"name": "small; int other"}
        del file["spec"]
        file["spec"] = json.dumps(spec)
    with pytest.raises(chirpforge.InputError, match=r"(?s)design\.h5 is damaged.*letters, digits"):
        chirpforge.run(build_copy, small_strain)


def test_a_design_holds_only_numbers_and_text(small_build):
    kinds = set()

    def note(name, item):
        values = [value for value in item.attrs.values() if not isinstance(value, h5py.Empty)]
        kinds.update(np.asarray(value).dtype.kind for value in values)
        if isinstance(item, h5py.Dataset):
            kinds.add("U" if h5py.check_string_dtype(item.dtype) else item.dtype.kind)

    with h5py.File(small_build / "design.h5") as file:
        file.visititems(note)
    assert set("fiU") <= kinds <= set("bcfiuU")


def test_a_pickle_is_never_loaded(build_copy, small_strain, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "strain.npy", np.array([Marker()]), allow_pickle=True)
    with pytest.raises(chirpforge.InputError, match="not plain numbers"):
        chirpforge.run(build_copy, tmp_path / "strain.npy")
    with h5py.File(build_copy / "design.h5", "r+") as file:
        del file["spec"]
        file["spec"] = np.void(pickle.dumps(Marker()))
    with pytest.raises(chirpforge.InputError, match="damaged"):
        chirpforge.run(build_copy, small_strain)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("core", [{}, {"clock_mhz": 50.0}])
def test_a_design_remembers_whether_its_spec_set_the_clock(design, core, tmp_path):
    spec = Spec.model_validate(small_spec(core=core))
    (tmp_path / "design.h5").write_bytes(design_bytes(replace(design, spec=spec)))
    stored = read_design(tmp_path / "design.h5").spec.core
    assert (stored.clock_mhz, stored.clock_is_set) == (50, bool(core))


def test_a_later_spec_key_changes_the_sweeps_slot_once_it_is_set(design):
    def key(**core):
        return chains_key(replace(design, spec=Spec.model_validate(small_spec(core=core))))

    assert key() == key(max_snr=100.0) != key(max_snr=200.0)
