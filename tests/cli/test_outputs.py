"""No command's output replaces an input or another output, and a full disk is named plainly."""

import shutil

import h5py
import pytest

import chirpforge
from mishaps import reading, short_of_space
from support import START, command, contents, small_spec, spec_with, write_spec


@pytest.fixture
def work(small_build, small_strain, tmp_path, monkeypatch):
    """Enter a folder that holds a build, core, and a file of strain, s.hdf5."""
    shutil.copytree(small_build, tmp_path / "core")
    shutil.copy(small_strain, tmp_path / "s.hdf5")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_refused(work, message, job, *arguments, **options):
    before = contents(work)
    with pytest.raises(chirpforge.InputError, match=message):
        job(*arguments, **options)
    assert contents(work) == before


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
@pytest.mark.parametrize("target", ["s.hdf5", "core/design.h5", "core/c/small_core.h"])
def test_a_plot_replaces_no_input_through_a_link(work, link, target):
    getattr(work / "p.png", link)(work / target)
    message = f"p.png would replace an input, {target}"
    assert_refused(work, message, chirpforge.run, "core", "s.hdf5", plot="p.png")


def test_a_plot_replaces_no_strain_however_that_is_named(work):
    (work / "s.hdf5").rename("s.png")
    (work / "link.hdf5").symlink_to("s.png")
    (work / "s.lcf").write_text(f"H H1_TEST {START} 8 file://localhost{work}/s.png\n")
    for strain in ("core/../s.png", "link.hdf5", "s.lcf"):
        assert_refused(work, "replace an input", chirpforge.run, "core", strain, plot="s.png")
    with h5py.File("s.png") as file:
        file["strain/Strain"][:].tofile("raw.png")
    result = command("run", "core", "-", "--plot", "raw.png", main=reading("raw.png"))
    assert (result.returncode, "an input, standard input" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"snr": "out.png", "plot": "here/out.png"}, "two outputs are the same file"),
        ({"snr": "t.csv", "triggers": "./t.csv"}, "two outputs are the same file"),
        ({"snr": "t.csv.segments.txt", "triggers": "t.csv"}, "two outputs are the same file"),
    ],
)
def test_two_outputs_need_two_files(work, outputs, message):
    (work / "here").symlink_to(".")
    assert_refused(work, message, chirpforge.run, "core", "s.hdf5", **outputs)


def test_the_snr_does_not_replace_unfinished_triggers(work):
    outputs = {"snr": "t.partial.csv", "triggers": "t.csv"}
    assert_refused(work, "not an SNR file", chirpforge.run, "core", "s.hdf5", **outputs)


def test_a_build_does_not_replace_its_own_bank_or_curve(work):
    spec = write_spec(work / "spec.toml", spec_with({"file": "core/templates.csv"}))
    assert_refused(work, "an input, .*templates.csv", chirpforge.build, spec, "core")
    (work / "core/c/small_core.h").write_text("10 1e-46\n600 1e-46\n")
    assert_refused(work, "an input", chirpforge.retune, "core", psd="core/c/small_core.h")


def test_a_sweep_does_not_replace_its_bank(work):
    shutil.copy("core/templates.csv", "small_sweep.csv")
    spec = spec_with({"file": "small_sweep.csv"})
    assert_refused(work, "an input, small_sweep.csv", chirpforge.sweep, spec, ".")


def test_waveforms_do_not_replace_the_strain(work):
    (work / "core/sim/waves.vcd").symlink_to(work / "s.hdf5")
    options = {"strain": "s.hdf5", "waves": True}
    assert_refused(work, "an input, s.hdf5", chirpforge.simulate, "core", **options)


@pytest.mark.parametrize(
    ("line", "room", "file"),
    [
        ("init", 500, "bns.toml"),
        ("build spec.toml -o core", 2000, "core/.chirpforge-resume/"),
        ("retune core --psd aligo", 2000, "core/"),
        ("run core s.hdf5 --snr snr.h5", 500, "snr.h5"),
        ("run core s.hdf5 --plot snr.svg", 2000, "snr.svg"),
    ],
)
def test_a_full_disk_is_named_and_spoils_nothing(work, line, room, file):
    write_spec(work / "spec.toml", small_spec())
    before = contents(work)
    result = command(*line.split(), main=short_of_space(room))
    assert result.returncode == 2
    assert result.stderr.splitlines()[-1].startswith(f"error: cannot write {file}")
    assert result.stderr.endswith(": File too large\n")
    assert contents(work) == before
