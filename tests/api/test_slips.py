"""Inputs that would give a misleading result, or a traceback, if they were taken as they are."""

import gzip
import io
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from igwn_ligolw import lsctables
from igwn_ligolw import utils as ligolw_utils

import chirpforge
from chirpforge.compiler.inputs import load_spec
from chirpforge.design.whitening.whitener import Gate
from chirpforge.io.banks import read_bank
from chirpforge.io.kinds import form_of
from chirpforge.model.conditioner import FloatConditioner
from chirpforge.model.live_time import LiveTime
from support import START, command, contents, small_spec, template_rows, write_strain


@pytest.fixture
def samples(small_strain):
    with h5py.File(small_strain) as file:
        return file["strain/Strain"][:]


@pytest.mark.parametrize("cuts", [0, 40])
def test_live_time_is_where_the_whitener_gives_samples(design, samples, cuts):
    whitener, random = (
        replace(design.whitener, gate=Gate(), settle=100),
        np.random.default_rng(1),
    )
    samples[[0, 101, 203, 3000, 3001, 8191]] = np.nan
    samples[random.integers(300, 8000, 30)] = 1.0
    conditioner = FloatConditioner(whitener)
    live = LiveTime(conditioner.limit, 100)
    for block in np.split(samples, np.sort(random.integers(0, len(samples), cuts))):
        live.add(block)
    assert live.stretches[0] == range(202, 203)
    given = np.flatnonzero(conditioner.process(samples))
    np.testing.assert_array_equal(np.concatenate(live.stretches), given)


@pytest.mark.parametrize("bad", [np.nan, 1.0])
def test_a_gap_is_not_listed_as_searched(small_build, design, samples, tmp_path, bad):
    samples[2560:3072] = bad
    path = write_strain(tmp_path / "gap.hdf5", samples, 1024)
    result = chirpforge.run(small_build, path, triggers=tmp_path / "t.xml")
    table = lsctables.SearchSummaryTable.get_table(
        ligolw_utils.load_filename(str(tmp_path / "t.xml"))
    )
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


def test_a_file_on_standard_input_is_not_taken_as_samples(small_build, small_strain, samples):
    with small_strain.open() as file:
        result = command("run", small_build, "-", stdin=file)
    assert result.returncode == 2
    assert "holds an HDF5 file" in result.stderr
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


def test_an_inspiral_waveform_for_heavy_binaries_is_reported(tmp_path, caplog):
    for waveform, warned in [("IMRPhenomD", False), ("TaylorF2", True)]:
        templates = [{"mass1": 5, "mass2": 5}, {"mass1": 11, "mass2": 11}]
        spec = small_spec() | {"bank": {"waveform": waveform, "templates": templates}}
        chirpforge.build(spec, tmp_path)
        assert ("11 + 11 stops at 200 Hz, before the merger" in caplog.text) == warned
    assert [row["template"] for row in template_rows(tmp_path)] == ["0", "1"]


def test_retuning_never_replaces_another_design(small_build, interpolated_build, build_copy):
    before = contents(build_copy)
    with pytest.raises(chirpforge.InputError, match="holds another design"):
        chirpforge.retune(interpolated_build[0], psd="aligo", output=build_copy)
    assert contents(build_copy) == before
    assert chirpforge.retune(small_build, psd="aligo", output=build_copy).reload.exists()
