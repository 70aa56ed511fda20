"""Inputs that would give a misleading result, or a traceback, if they were taken as they are."""

import gzip
import io
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import chirpforge
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import load_spec
from chirpforge.compiler.warnings import warn_of_missing_merger
from chirpforge.io.banks import read_bank
from chirpforge.io.kinds import form_of
from support import contents, small_spec


@pytest.fixture
def samples(small_strain):
    with h5py.File(small_strain) as file:
        return file["strain/Strain"][:]


def test_a_file_on_standard_input_is_not_taken_as_samples(
    small_build, small_strain, samples, monkeypatch
):
    with small_strain.open() as file:
        monkeypatch.setattr("sys.stdin", file)
        with pytest.raises(chirpforge.InputError, match="holds an HDF5 file"):
            chirpforge.run(small_build, "-")
    np.save(array := io.BytesIO(), samples)
    np.savetxt(text := io.BytesIO(), samples, header="strain")
    assert "npy" in form_of(array.getvalue())
    assert "text" in form_of(text.getvalue())
    assert "gzip" in form_of(gzip.compress(text.getvalue()))
    for kind in ("<f4", "<f8"):
        assert not any(form_of(samples[at:].astype(kind).tobytes()) for at in range(len(samples)))


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("run", {"strain": np.ones(9)}, "strain should be a path or a list of paths.*Stream"),
        ("run", {"strain": "s", "snr": True}, "snr should be a path or None"),
        ("run", {"strain": "s", "block": "1"}, "block should be a number"),
        ("run", {"strain": "s", "templates": 0}, "templates should be a list of numbers"),
        ("Stream", {"templates": "0"}, "templates should be a list of numbers"),
        ("retune", {"psd": np.ones(9)}, "psd should be a path"),
        ("simulate", {"channel": 1}, "channel should be a string"),
        ("paper", {"detectors": "iligo"}, "detectors should be a list of strings"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(small_build, function, options, message):
    with pytest.raises(chirpforge.InputError, match=message):
        getattr(chirpforge, function)(small_build, **options)


def test_paths_may_be_objects_or_come_from_a_glob(small_build, small_strain):
    spec = small_spec()
    del spec["detector"]["psd"]
    for given in (small_strain, [small_strain]):
        detector = load_spec(spec | {"detector": spec["detector"] | {"strain": given}})[0].detector
        assert Path(np.ravel(detector.strain)[0]) == small_strain
    assert chirpforge.run(small_build, small_strain.parent.glob(small_strain.name)).peak.snr > 25


def test_a_misspelt_column_is_reported(small_build, tmp_path, caplog):
    read_bank(small_build / "templates.csv")
    assert not caplog.text
    (tmp_path / "bank.csv").write_text("mass1,mass2,aproximant\n1,1,IMRPhenomD\n")
    read_bank(tmp_path / "bank.csv")
    assert "Did you mean approximant?" in caplog.text


def test_an_inspiral_waveform_for_heavy_binaries_is_reported(caplog):
    templates = [{"mass1": 5, "mass2": 5}, {"mass1": 11, "mass2": 11}]
    spec = small_spec() | {"bank": {"waveform": "TaylorF2", "templates": templates}}
    design = compile_design(*load_spec(spec))
    assert "11 + 11 stops at 200 Hz, before the merger" in caplog.text
    assert [template.mass1 for template in design.templates] == [5, 11]
    caplog.clear()
    warn_of_missing_merger([replace(each, waveform="IMRPhenomD") for each in design.templates])
    assert not caplog.text


def test_retuning_never_replaces_another_design(small_build, interpolated_build, build_copy):
    before = contents(build_copy)
    with pytest.raises(chirpforge.InputError, match="holds another design"):
        chirpforge.retune(interpolated_build[0], psd="aligo", output=build_copy)
    assert contents(build_copy) == before
    assert chirpforge.retune(small_build, psd="aligo", output=build_copy).reload.exists()
