"""Results of sim, synth and sweep join the page of their own build, and no other."""

import errno
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import chirpforge
from chirpforge.api.sweep import sweep_design
from chirpforge.compiler.build_files import write_build
from chirpforge.devices import ECP5
from chirpforge.eda import implementation, nextpnr
from chirpforge.report.results import BuildReport
from chirpforge.store import manifest
from support import contents, small_spec

CHECK = chirpforge.SimCheck(name="noise", passed=True, detail="<b>all</b> <!--end--> \\1 equal")
PASSED = chirpforge.SimResult(simulator="icarus", passed=True, checks=(CHECK,), waves=None)
SUMMARY = "pass: 1 of 1 checks pass in Icarus"


@pytest.fixture
def build(design, tmp_path, monkeypatch):
    """Write a build with a stand-in for the generated code, which takes seconds to make."""
    code = {"rtl/small_core.v": b"generated"}
    monkeypatch.setattr("chirpforge.compiler.build_files.project_files", lambda *_: code)
    write_build(design, tmp_path / "build")
    return tmp_path / "build"


def page_text(folder):
    html = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(re.sub(r"<[^>]*>", "", html).split())


def add_sim(folder, job="sim"):
    BuildReport.of(folder).add(job, result=PASSED, strain="<i>.hdf5")


def test_results_replace_their_own_kind_and_the_next_build_clears_them(build, design, caplog):
    before = contents(build)
    add_sim(build)
    once = contents(build)
    assert re.search(f"Simulation ?{SUMMARY} Synthesis ?not run", page_text(build))
    assert "&lt;b&gt;all&lt;/b&gt; &lt;!--end--&gt; \\1 equal" in page_text(build)
    assert "&lt;i&gt;.hdf5" in page_text(build)
    assert "edited" not in page_text(build)
    add_sim(build)
    assert contents(build) == once
    add_sim(build, "netlist")
    assert (page_text(build).count(SUMMARY), page_text(build).count("synthesised netlist")) == (
        4,
        2,
    )
    write_build(design, build)
    assert contents(build) == before
    assert "edited" not in caplog.text


def test_sim_reports_a_failure_of_edited_verilog(build):
    (build / "rtl/small_core.v").write_text("not Verilog")
    result = chirpforge.simulate(build)
    assert f"FAIL: 0 of {len(result.checks)} checks pass in Verilator" in page_text(build)
    assert "edited after build wrote it: small_core.v." in page_text(build)


@pytest.mark.parametrize(
    ("fmax", "failure", "summary"),
    [(41.26, None, "pass: routed at 41.3 MHz"), (None, "too large", "FAIL: too large")],
)
def test_synth_reports_what_the_tools_found(build, monkeypatch, fmax, failure, summary):
    sites = ECP5.lut_site, ECP5.flip_flop_cell, ECP5.multiplier_cell, ECP5.block_ram_cell
    done = nextpnr.Routing(dict(zip(sites, (4321, 1234, 17, 9), strict=True)), fmax, failure)
    mapper = SimpleNamespace(folder=build / "none", netlist=None, ecp5=dict, other=lambda _: {})
    monkeypatch.setattr(implementation, "find", lambda tool: "1.0")
    monkeypatch.setattr(implementation.Mapper, "of", lambda *_: mapper)
    monkeypatch.setattr(nextpnr, "route", lambda *_: done)
    chirpforge.synthesise(build)
    assert page_text(build).count(summary) == 2
    assert re.search(r"\(logic\)4,321.*\(registers\)1,234", page_text(build))
    assert ("below core.clock_mhz" in page_text(build)) == (fmax is not None)


def test_a_sweep_of_the_same_spec_joins(build):
    swept = chirpforge.sweep(small_spec(), build, coefficient_bits=[8, 16], state_bits=[20])
    assert "1 of 2 pairs of word lengths within max_loss" in page_text(build)
    assert all(f"{point.match_loss:.2e}" in page_text(build) for point in swept.points)


def test_a_sweep_of_other_chains_does_not(build, design, caplog):
    before = page_text(build)
    chains = tuple(chain.scaled(1j) for chain in design.bank.chains)
    other = replace(design, bank=replace(design.bank, chains=chains))
    assert sweep_design(other, build, [16], [20]).csv.exists()
    assert page_text(build) == before
    assert "another design" in caplog.text


def test_a_build_that_came_meanwhile_gets_no_results(build, design, caplog):
    report = BuildReport.of(build)
    write_build(design.subset(np.array([1])), build)
    report.add("sim", result=PASSED, strain=None)
    assert SUMMARY not in page_text(build)
    assert "another design" in caplog.text


def test_an_edited_page_is_left_alone_and_still_spared(build, design, caplog):
    edited = (build / "report.html").read_bytes() + b"<p>my note"
    (build / "report.html").write_bytes(edited)
    add_sim(build)
    assert "has been edited" in caplog.text
    write_build(design, build)
    assert (build / "report.html.edited").read_bytes() == edited


def test_a_users_own_report_stops_a_build_before_it_starts(tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("mine")
    monkeypatch.setattr("chirpforge.api.build.compile_design", None)
    with pytest.raises(chirpforge.InputError, match=r"report\.html, which no build wrote"):
        chirpforge.build(small_spec(), tmp_path)


def test_a_folder_that_cannot_be_written_only_gets_a_warning(build, monkeypatch, caplog):
    def refuse(*_):  # File permissions would not stop root.
        raise OSError(errno.EROFS, "Read-only file system")

    before = contents(build)
    monkeypatch.setattr(manifest, "_move", refuse)
    add_sim(build)
    assert contents(build) == before
    assert "Read-only file system" in caplog.text


def test_a_split_build_has_a_page_for_each_core_and_for_the_bank(build, design, monkeypatch):
    monkeypatch.setattr(
        "chirpforge.compiler.build_files.partition", lambda *_: np.array([[0], [1]])
    )
    settings = design.spec.core.model_copy(update={"split": True})
    split = replace(design, spec=design.spec.model_copy(update={"core": settings}))
    built = write_build(split, build)
    assert 'href="core1/report.html"' in (build / "report.html").read_text(encoding="utf-8")
    for folder, match in zip(("core0", "core1"), design.metrics.match_fixed, strict=True):
        assert f"Match {match:.5f}" in page_text(build / folder)
    assert f"Match {built.match.fixed:.5f}" in page_text(build)

    (build / "core1/rtl/small_core.v").write_text("edited")
    add_sim(build / "core1")
    assert re.search(rf"core0.*not run.*core1.*{SUMMARY} \(edited Verilog\)", page_text(build))
    assert page_text(build).count(SUMMARY) == 1
    assert SUMMARY in page_text(build / "core1")
    assert SUMMARY not in page_text(build / "core0")
    sweep_design(split, build, [16], [20])
    assert "1 of 1 pair of word lengths" in page_text(build)
    write_build(design, build)
    assert [path.name for path in build.rglob("*.edited")] == ["small_core.v.edited"]
