"""Reported times and phases are those of injections made directly with LALSimulation."""

import re

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from igwn_ligolw import lsctables, utils

import chirpforge
from chirpforge.report.snr_plot import SnrPlot
from chirpforge.store.build_folder import load_build
from release_record import FIXTURES, LATE_SPEC, OTHER_NOISE, unpack_design
from support import (
    SMALL_BANK,
    START,
    data,
    design_psd,
    injections,
    template_rows,
    triggers_in,
    write_strain,
)

RATE, SECONDS, COALESCENCE, PHASE = 1024, 16, 13.0, 1.0
# An output sample may be 0.5 ms from the peak, in which a signal at 120 Hz turns by 0.4 radians.
TIME_TOLERANCE, PHASE_TOLERANCE = 0.001, 0.45
LATE, ORDINARY = LATE_SPEC["bank"]["templates"]


def late_spec(**sections):
    return LATE_SPEC | sections


def signal(binary, approximant="TaylorF2", f_low=50.0, f_high=409.6):
    events = [(30, COALESCENCE, PHASE)]
    return injections(approximant, binary, design_psd, (f_low, f_high), RATE, SECONDS, events)


def assert_recovered(time, phase):
    assert abs(time - START - COALESCENCE) < TIME_TOLERANCE
    assert abs(np.angle(np.exp(1j * (phase - PHASE)))) < PHASE_TOLERANCE


def peak_of(folder, samples, scratch, **options):
    path = write_strain(scratch / "strain.hdf5", samples, RATE)
    return chirpforge.run(folder, path, **options).peak


@pytest.fixture(params=["new", "format 1", "format 1, retuned"])
def folder(request, shared_build, tmp_path):
    if request.param == "new":
        return shared_build(LATE_SPEC)[0]
    old = unpack_design(FIXTURES / "late.h5.xz", tmp_path / "old")
    if request.param == "format 1":
        return old
    chirpforge.retune(old, psd=OTHER_NOISE, output=tmp_path / "retuned")
    return tmp_path / "retuned"


def test_every_output_has_lals_time_and_phase(folder, tmp_path, monkeypatch):
    figures, draw = [], SnrPlot.figure
    monkeypatch.setattr(SnrPlot, "figure", lambda *a: figures.append(draw(*a)) or figures[-1])
    csv, xml, snr = (tmp_path / name for name in ("a.csv", "a.xml", "snr.h5"))
    for template, binary in enumerate([LATE, ORDINARY]):
        samples = signal(binary)
        peak = peak_of(folder, samples, tmp_path, triggers=csv, snr=snr, templates=[1, 0])
        assert peak.template == template
        assert_recovered(peak.time, peak.phase)

        rows = triggers_in(csv)
        assert_recovered(*(rows[name][rows["snr"].argmax()] for name in ("time", "phase")))

        with h5py.File(snr) as file:
            series, attributes = file["snr"][1 - template], file["snr"].attrs
            top = np.abs(series).argmax()
            assert_recovered(
                attributes["t0"] + top * attributes["dt"] + file["time_offset"][1 - template],
                np.angle(series[top]) + file["phase_offset"][1 - template],
            )

        stream = chirpforge.Stream(folder, engine="fixed", templates=[template], start=START)
        result = stream.push(samples)
        loudest = max(result.triggers, key=lambda trigger: trigger.snr)
        assert_recovered(loudest.time, loudest.phase)
        assert_recovered(
            stream.t0 + top * stream.dt + stream.time_offset[0],
            np.angle(result.snr[0, top]) + stream.phase_offset[0],
        )

    peak_of(folder, signal(LATE), tmp_path, triggers=xml, plot=tmp_path / "snr.svg")
    events = lsctables.SnglInspiralTable.get_table(utils.load_filename(str(xml)))
    loudest = max(events, key=lambda event: event.snr)
    assert_recovered(float(loudest.end), loudest.coa_phase)
    [axes] = figures[-1].axes
    assert_recovered(float(re.search(r"GPS (\S+)", axes.texts[0].get_text())[1]), PHASE)
    times, values = axes.lines[1].get_data()
    assert abs(times[values.argmax()] - COALESCENCE) < 0.008  # That is the width of a bin.


def test_the_bare_cores_words_need_only_the_listed_time_offset(shared_build, tmp_path):
    folder, built = shared_build(LATE_SPEC)
    late, ordinary = template_rows(folder)
    assert (late["phase_offset"], ordinary["time_offset"]) == ("0.0", "0.0")
    stream = chirpforge.Stream(folder, engine="fixed", templates=[0])
    [words] = stream.push(signal(LATE)).snr
    sample, latency = np.abs(words).argmax(), 20 * RATE // 1000
    time = START + (sample - latency) / RATE + float(late["time_offset"])
    assert_recovered(time, np.angle(words[sample]))
    assert built.latency_ms == pytest.approx(1000 * (sample / RATE - COALESCENCE), abs=1)
    assert f"<strong>{built.latency_ms:.2f} ms" in (folder / "report.html").read_text()


def test_the_searched_time_ends_with_the_last_coalescence_that_all_could_see(
    shared_build, tmp_path
):
    folder, built = shared_build(LATE_SPEC)
    peak_of(folder, signal(LATE), tmp_path, triggers=tmp_path / "a.xml")
    document = utils.load_filename(str(tmp_path / "a.xml"))
    last = lsctables.SearchSummaryTable.get_table(document)[-1]
    wait = built.latency_ms / 1000 + 25 / RATE  # A peak is a trigger only after a window of 25 ms.
    assert float(last.out_end - START) == pytest.approx(SECONDS - wait, abs=1e-6)


def test_early_warning_reports_coalescence(shared_build, tmp_path):
    bank, filters = {"templates": [LATE]}, {"match": 0.95, "latency_ms": -250.0}
    folder, built = shared_build(late_spec(bank=bank, filters=filters))
    peak = peak_of(folder, signal(LATE), tmp_path)
    assert_recovered(peak.time, peak.phase)
    assert built.latency_ms == pytest.approx(-250 + 91, abs=1)


def test_templates_that_share_a_chain_have_their_own_offsets(shared_build, tmp_path):
    binaries = [LATE | {"spin1z": spin} for spin in (-0.9, -0.88)]
    filters = {"match": 0.95, "interpolate": True}
    folder, built = shared_build(late_spec(bank={"templates": binaries}, filters=filters))
    assert built.chains == 1
    assert np.diff([float(row["time_offset"]) for row in template_rows(folder)]).min() > 0.002
    for template, binary in enumerate(binaries):
        peak = peak_of(folder, signal(binary), tmp_path, templates=[template])
        assert_recovered(peak.time, peak.phase)


def test_the_filters_wait_for_the_end_of_a_users_function(tmp_path):
    def taylorf2(f, mass1, mass2, spin1z, spin2z):
        points = lal.CreateREAL8Vector(len(f))
        points.data = f
        plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
            *(0, mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI, 0, 0, spin1z, 0, 0, spin2z),
            *(0, 1e6 * lal.PC_SI, 0, None, lalsimulation.TaylorF2, points),
        )
        return plus.data.data

    bank = {"waveform": taylorf2, "templates": [LATE | {"f_final": 385.0}]}
    assert chirpforge.build(late_spec(bank=bank), tmp_path / "core").latency_share > 0.99
    peak = peak_of(tmp_path / "core", signal(LATE), tmp_path)
    assert_recovered(peak.time, peak.phase)


def test_a_displaced_peak_is_allowed_for_in_both_formats(tmp_path):
    binary = {"mass1": 150.0, "mass2": 150.0, "spin1z": -0.9, "spin2z": -0.9}
    detector, folder = LATE_SPEC["detector"] | {"f_low": 30.0}, tmp_path / "core"
    bank = {"waveform": "IMRPhenomD", "templates": [binary]}
    chirpforge.build(late_spec(detector=detector, bank=bank, filters={"match": 0.93}), folder)
    assert float(template_rows(folder)[0]["time_offset"]) < -0.005
    samples = signal(binary, "IMRPhenomD", 30.0)
    peak = peak_of(folder, samples, tmp_path, engine="float")
    assert_recovered(peak.time, peak.phase)

    with h5py.File(folder / "design.h5", "r+") as file:
        file.attrs["format_version"] = 1
        del file["figures/time_offset"], file["figures/phase_offset"]
    peak = peak_of(folder, samples, tmp_path, engine="float")
    assert_recovered(peak.time, peak.phase)


def test_a_peak_that_wanders_with_the_signals_phase_is_reported(tmp_path, caplog):
    binary, detector = {"mass1": 40.0, "mass2": 40.0}, LATE_SPEC["detector"] | {"f_low": 30.0}
    spec = late_spec(detector=detector, bank={"templates": [binary]}, filters={"match": 0.93})
    chirpforge.build(spec, tmp_path / "core")
    reported = float(re.search(r"phase can move its time by (\S+) ms", caplog.text)[1])
    events = [(30, 2 + 1.5 * n, n * np.pi / 32) for n in range(32)]
    stream = chirpforge.Stream(tmp_path / "core", engine="float", templates=[0])
    strain = injections("TaylorF2", binary, design_psd, (30, 400), RATE, 52, events)
    snr = np.abs(stream.push(strain).snr[0])
    times = stream.t0 + np.arange(len(snr)) * stream.dt + stream.time_offset[0]
    errors = [times[np.argmax(snr * (abs(times - t) < 0.5))] - t for _, t, _ in events]
    assert 1000 * np.abs(errors).max() == pytest.approx(reported, abs=0.5)


def test_a_template_ends_at_its_f_final(shared_build, tmp_path):
    binary = {"mass1": 6.0, "mass2": 5.0}
    folder, built = shared_build(late_spec(bank={"templates": [binary | {"f_final": 90.0}]}))
    [row] = template_rows(folder)
    assert float(row["f_final"]) == 90
    # A signal below f_final gives its SNR, and one that lies wholly above it is not seen.
    peak = peak_of(folder, signal(binary, f_high=90.0), tmp_path)
    assert 0.95 * built.latency_share * 30 < peak.snr < 30.1
    assert_recovered(peak.time, peak.phase)
    assert peak_of(folder, signal(binary, f_low=120.0), tmp_path).snr < 2


def test_a_bank_files_tides_are_built_listed_and_stored(tmp_path):
    binary = {"mass1": 1.6, "mass2": 1.4, "lambda1": 3000.0, "lambda2": 5000.0}
    (tmp_path / "bank.csv").write_text(f"{','.join(binary)}\n{','.join(map(str, binary.values()))}")
    detector = LATE_SPEC["detector"] | {"f_low": 90.0}
    bank = {"file": tmp_path / "bank.csv"}
    built = chirpforge.build(late_spec(detector=detector, bank=bank), tmp_path / "core")
    [row], [stored] = template_rows(tmp_path / "core"), load_build(tmp_path / "core").templates
    assert {key: float(row[key]) for key in binary} == binary
    assert (stored.lambda1, stored.lambda2) == (3000, 5000)
    peak = peak_of(tmp_path / "core", signal(binary, f_low=90.0), tmp_path)
    assert peak.snr > 30 * built.match.fixed * built.latency_share * (1 - built.output_rate_loss)
    assert_recovered(peak.time, peak.phase)


@pytest.mark.long
def test_rows_of_a_public_bank_have_lals_time_and_phase(tmp_path):
    with h5py.File(data(f"{SMALL_BANK}.hdf")) as file:
        columns = {name: file[name][()].tolist() for name in ("mass1", "mass2", "spin1z", "spin2z")}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    light = [row for row in rows if 6 < row["mass1"] + row["mass2"] < 12]
    binaries = sorted(light, key=lambda row: row["spin1z"])[:: len(light) // 7]
    chirpforge.build(late_spec(bank={"templates": binaries}), tmp_path / "core")
    assert sum(float(row["time_offset"]) < -0.001 for row in template_rows(tmp_path / "core")) > 1
    for template, binary in enumerate(binaries):
        peak = peak_of(tmp_path / "core", signal(binary), tmp_path, templates=[template])
        assert_recovered(peak.time, peak.phase)
