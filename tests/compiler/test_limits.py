"""A limit stops a build before its long work, or else warns. No finished design is lost."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

import chirpforge
from chirpforge.compiler import limits
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import load_spec
from chirpforge.devices import DEVICES
from chirpforge.hardware.layout import clock_bound_mhz, least_clock_mhz
from chirpforge.spec import CoreSection
from chirpforge.store.build_folder import load_build
from support import command, contents, small_spec, spec_with

ROWS = [{"mass1": 30.0 + n / 10, "mass2": 20.0} for n in range(200)]
SLOW_MHZ = 0.01


@pytest.fixture
def slow_default(monkeypatch):
    """Make the default clock too slow for any core."""
    field = CoreSection.model_fields["clock_mhz"]
    with monkeypatch.context() as patch:
        patch.setattr(field, "default", SLOW_MHZ)
        for model in (CoreSection, chirpforge.spec.Spec):
            model.model_rebuild(force=True)
        yield
    for model in (CoreSection, chirpforge.spec.Spec):
        model.model_rebuild(force=True)


@pytest.mark.parametrize("simulated", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_core_too_slow_for_the_default_clock_still_gives_the_c(
    slow_default, small_strain, tmp_path, caplog, simulated
):
    built = chirpforge.build(small_spec(core={"gate": True}), tmp_path)
    assert not built.fits
    needs = f"needs a clock of {built.min_clock_mhz:.4g} MHz"
    for text in (caplog.text, *((tmp_path / n).read_text() for n in ("README.md", "report.html"))):
        assert needs in text
    period = re.search(r"-period (\S+)", (tmp_path / "synth/small.sdc").read_text())[1]
    assert float(period) == pytest.approx(1000 / built.min_clock_mhz)
    peak = chirpforge.run(tmp_path, small_strain, engine="c-plain").peak
    assert (peak.template, peak.snr) == (0, pytest.approx(30, abs=4))
    if simulated:
        # Another curve costs these short chains some match, so the spec's own curve comes first.
        spec = small_spec()
        same = chirpforge.retune(tmp_path, psd=spec["detector"]["psd"])
        assert same.match.fixed >= spec["filters"]["match"]
        retuned = chirpforge.retune(tmp_path, psd="aligo")
        assert retuned.match.fixed > retuned.match_before
        assert chirpforge.simulate(tmp_path).passed


def no_long_work(function, jobs):
    pytest.fail(f"{len(jobs)} chains were started")


@pytest.mark.parametrize(
    ("odd_row", "sections", "message"),
    [
        (None, {"core": {"clock_mhz": 0.5}}, r"200 templates need at least [\d.]+ MHz"),
        (None, {"core": {"split": True}}, r"alone, bank.templates\[0\] needs .* multipliers"),
        (None, {"fixed": {"state_bits": 8}}, r"bank.templates\[(0|199)\].*word lengths limit it"),
        ({"mass1": 90.0, "mass2": 90.0}, {"filters": {"latency_ms": -200}}, r"reach.*\[77\]"),
    ],
)
def test_a_limit_is_found_from_a_few_templates(odd_row, sections, message, monkeypatch):
    monkeypatch.setitem(DEVICES, "ecp5-85", replace(DEVICES["ecp5-85"], multipliers=1))
    rows = [*ROWS[:77], *[odd_row] * bool(odd_row), *ROWS[77:]]
    spec = spec_with({"waveform": "IMRPhenomD", "templates": rows}, **sections)
    with pytest.raises(chirpforge.ChirpforgeError, match=message):
        compile_design(*load_spec(spec), chain_workers=no_long_work)


def test_the_clocks_bound_refuses_no_core_that_keeps_up(design, interpolated_build):
    for core in (design.core, load_build(interpolated_build[0]).core):
        bound = clock_bound_mhz(core.subset(np.array([0])), core.templates)
        assert 0.3 * least_clock_mhz(core) < bound <= least_clock_mhz(core)


def test_the_least_clock_that_an_error_names_is_enough(design):
    with pytest.raises(chirpforge.CheckError, match="cannot keep up") as error:
        limits.check_clock(CoreSection(clock_mhz=SLOW_MHZ), design.core)
    least = float(re.search(r"is (\S+) MHz", str(error.value))[1])
    limits.check_clock(CoreSection(clock_mhz=least * 1.00001), design.core)
    with pytest.raises(chirpforge.CheckError):
        limits.check_clock(CoreSection(clock_mhz=least * 0.999), design.core)


def test_a_users_file_in_the_way_is_found_before_design(tmp_path, monkeypatch):
    monkeypatch.setattr("chirpforge.api.build.compile_design", None)
    (tmp_path / "c").mkdir()
    (tmp_path / "c/main.c").touch()
    with pytest.raises(chirpforge.InputError, match=r"holds c/main\.c"):
        chirpforge.build(small_spec(), tmp_path)


def test_a_finished_design_outlives_a_failure_to_write_it(small_build, tmp_path, caplog):
    folder = tmp_path / "a build"
    (folder / "rtl").mkdir(parents=True)
    (folder / "rtl/small_sender.v").touch()
    with pytest.raises(chirpforge.InputError, match=r"holds rtl/small_sender\.v"):
        chirpforge.build(small_spec(), folder)
    (folder / "rtl/small_sender.v").unlink()
    remedy = re.search("its files: chirpforge (.*)", caplog.text)[1]
    assert command(*shlex.split(remedy)).returncode == 0
    assert contents(folder) == contents(small_build)
