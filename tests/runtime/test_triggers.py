"""Triggers and chi-squared, against LAL's waveforms and closed forms."""

import csv
import math

import lal
import lalmetaio
import numpy as np
import pytest
from igwn_ligolw import lsctables
from igwn_ligolw import utils as ligolw_utils
from scipy import stats

import chirpforge
from chirpforge.compiler.build_files import write_build
from chirpforge.compiler.partition import part
from chirpforge.model.clustering import Candidate, Clusterer
from chirpforge.store.build_folder import load_build
from support import (
    START,
    command,
    design_psd,
    injections,
    interpolated_spec,
    lal_waveform,
    noise,
    small_spec,
    template_rows,
    triggers_in,
    write_strain,
)

RATE, BAND = 1024, (30, 300)
LOW = {"threshold": 3.75}


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    spec = small_spec(core={"input": "strain"}, triggers=LOW, filters={"output_rate": RATE})
    spec["detector"]["f_high"] = 300.0
    spec["bank"] = {"waveform": "TaylorF2", "templates": [{"mass1": 4.0, "mass2": 4.0}]}
    folder = tmp_path_factory.mktemp("single")
    chirpforge.build(spec, folder)
    return folder


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bank")
    chirpforge.build(interpolated_spec(core={"input": "strain"}, triggers=LOW), folder)
    return folder


def signals(folder, template, seconds, events):
    row = template_rows(folder)[template]
    masses = {key: float(row[key]) for key in ("mass1", "mass2")}
    return injections("TaylorF2", masses, design_psd, BAND, RATE, seconds, events)


def search(folder, strain, scratch, engine="c", **options):
    path, listing = write_strain(scratch / "strain.hdf5", strain, RATE), scratch / "found.csv"
    result = chirpforge.run(folder, path, engine=engine, triggers=listing, **options)
    return result, triggers_in(listing)


def power_spectrum(masses):
    frequency = np.arange(16 * BAND[1] + 1) / 16
    strain = lal_waveform("TaylorF2", masses, 16, BAND)[: len(frequency)]
    return frequency, 4 / 16 * np.abs(strain) ** 2 / design_psd(frequency)


@pytest.fixture(scope="module")
def single_noise(single, tmp_path_factory):
    return search(single, noise(design_psd, RATE, 4000), tmp_path_factory.mktemp("noise"))[1]


def assert_chi_squared_distributed(found):
    """Nearly: these are peaks, and at so low a threshold that choice lowers it a little."""
    print(f"{len(found['snr'])} triggers: {found['chisq'].mean():.2f}, {found['chisq_dof'][0]} dof")
    assert len(found["chisq"]) > 500
    assert found["chisq_dof"].min() >= 2
    assert found["chisq"].mean() == pytest.approx(found["chisq_dof"].mean(), rel=0.12)
    uniform = stats.chi2.cdf(found["chisq"], found["chisq_dof"])
    assert stats.kstest(uniform, "uniform").statistic < 0.05


def test_chi_squared_has_its_distribution_in_noise(single_noise):
    assert_chi_squared_distributed(single_noise)


def test_so_it_has_in_an_interpolated_bank(bank, tmp_path):
    """Choosing the loudest template fits up to two masses, which takes a degree from each."""
    write_build(part(load_build(bank), np.array([7])), tmp_path / "one")
    assert_chi_squared_distributed(
        search(tmp_path / "one", noise(design_psd, RATE, 4000), tmp_path)[1]
    )
    _, found = search(bank, noise(design_psd, RATE, 400), tmp_path)
    assert 0 < np.mean(found["chisq_dof"] - found["chisq"]) < 2


def test_noise_triggers_come_at_rices_rate(single_noise):
    """Rice counts every upward crossing, and a few of those share a window."""
    frequency, power = power_spectrum({"mass1": 4.0, "mass2": 4.0})
    bandwidth = math.sqrt(np.cov(frequency, aweights=power))
    for level in (3.75, 4.25):
        expected = 4000 * math.sqrt(2 * math.pi) * bandwidth * level * math.exp(-(level**2) / 2)
        count = np.count_nonzero(single_noise["snr"] >= level)
        print(f"above {level}: {count} triggers, and {expected:.0f} crossings by Rice")
        assert 0.8 * expected < count < expected + 2 * math.sqrt(expected)


@pytest.mark.parametrize(("build", "template"), [("single", 0), ("bank", 7), ("bank", 40)])
def test_chi_squared_stays_low_for_signals(build, template, request, tmp_path):
    folder, levels = request.getfixturevalue(build), np.repeat([8, 12, 20, 35, 50], 6)
    events = [(snr, 15 * (k + 1) + 0.37 * k / RATE, k) for k, snr in enumerate(levels)]
    strain = signals(folder, template, 460, events) + noise(design_psd, RATE, 460, seed=1)
    _, found = search(folder, strain, tmp_path)
    near = np.abs(found["time"] - START - np.array(events)[:, 1:2]) < 0.03
    loudest = np.argmax(near * found["snr"], axis=1)
    assert found["snr"][loudest] == pytest.approx(0.97 * levels, abs=4)
    reduced = (found["chisq"] / found["chisq_dof"])[loudest]
    print("mean chi-squared a degree of freedom:", reduced.reshape(-1, 6).mean(axis=1).round(2))
    assert reduced[levels <= 20].mean() < 1.4
    assert reduced[levels > 20].mean() < 2.5


def test_all_engines_list_the_same_triggers(bank, tmp_path):
    strain = signals(bank, 7, 14, [(20, 12, 1)]) + noise(design_psd, RATE, 14)
    strain[1000:1010] = np.nan
    strain[4000] += 3e-19
    runs = {
        engine: search(bank, strain, tmp_path, engine, keep_snr=True, templates=[7], block=block)
        for engine, block in [
            ("fixed", 0.037),
            ("c", 0.11),
            ("c-plain", 1),
            ("verilog", 1),
            ("float", 0.021),
            ("c-float", 1),
        ]
    }
    model, listed = runs["fixed"]
    assert (model.invalid_samples, model.saturated) == (10, False)
    assert 0.2 < model.gated_samples / RATE < 0.3
    assert model.trigger_count == len(listed["snr"]) > 10
    for engine in ("c", "c-plain", "verilog"):
        result, found = runs[engine]
        np.testing.assert_array_equal(result.snr, model.snr)
        np.testing.assert_equal(found, listed)
        assert result.gated_samples == model.gated_samples
    result, found = runs["float"]
    np.testing.assert_allclose(runs["c-float"][0].snr, result.snr, rtol=0, atol=1e-3)
    for column, values in runs["c-float"][1].items():
        relative = 1e-3 * (column == "chisq")
        np.testing.assert_allclose(values, found[column], rtol=relative, atol=1e-2)
    assert 0 < np.abs(result.snr - model.snr).max() < 0.15
    ours, theirs = np.argmax(listed["snr"]), np.argmax(found["snr"])
    assert listed["time"][ours] == found["time"][theirs] == pytest.approx(START + 12, abs=0.004)
    assert listed["chisq"][ours] == pytest.approx(found["chisq"][theirs], abs=0.5)


def test_a_trigger_comes_within_50_ms(single, tmp_path):
    strain = signals(single, 0, 12, [(9, 11, 1)])
    result, found = search(single, strain, tmp_path, "verilog", clock_mhz=2)
    assert found["time"] == pytest.approx([START + 11], abs=0.002)
    assert result.overruns == 0
    assert 40 < result.trigger_delay_ms <= 50
    assert search(single, strain[:999], tmp_path, "verilog", clock_mhz=0.2)[0].overruns > 900


def test_early_warning_triggers_ten_seconds_before_the_merger(tmp_path):
    masses = {"mass1": 1.4, "mass2": 1.4}
    spec = small_spec(core={"input": "strain"}, filters={"latency_ms": -10050, "output_rate": 256})
    spec["bank"] = {"waveform": "TaylorF2", "templates": [masses]}
    built = chirpforge.build(spec, tmp_path / "core")
    strain = injections("TaylorF2", masses, design_psd, (30, 409.6), RATE, 80, [(40, 75, 1)])
    strain = (strain + noise(design_psd, RATE, 80))[: 65 * RATE]
    _, found = search(tmp_path / "core", strain, tmp_path)
    loudest = np.argmax(found["snr"])
    assert found["time"][loudest] == pytest.approx(START + 75, abs=0.02)
    assert found["snr"][loudest] == pytest.approx(40 * built.latency_share * 0.97, abs=3)
    assert found["chisq"][loudest] < 20


def test_the_ligolw_table_is_what_lalsuite_expects(single, tmp_path):
    start = 1187008867.25
    path = write_strain(tmp_path / "s.hdf5", signals(single, 0, 12, [(9, 11, 1)]), RATE, start)
    for name in ("t.xml", "t.xml", "t.xml.gz", "t.csv"):
        result = command("run", single, path, "--engine", "c", "--triggers", tmp_path / name)
        assert "triggers: " in result.stdout
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    table = lsctables.SnglInspiralTable.get_table(
        ligolw_utils.load_filename(str(tmp_path / "t.xml.gz"))
    )
    assert [str(event.end) for event in table] == [row["time"] for row in rows]
    event = max(table, key=lambda event: event.snr)
    assert event.end == lal.LIGOTimeGPS(1187008878, 250_000_000)
    assert (event.mass1, event.coa_phase) == (4, pytest.approx(1, abs=0.1))
    assert event.sigmasq == pytest.approx(power_spectrum({"mass1": 4, "mass2": 4})[1].sum(), 0.01)
    assert lalmetaio.SnglInspiralTableFromLIGOLw(str(tmp_path / "t.xml")).mchirp == pytest.approx(
        4 * 2**-0.2
    )


def test_bad_trigger_files_are_refused_before_any_work(small_build, small_strain, tmp_path):
    (tmp_path / "bank.xml").write_text("<LIGO_LW></LIGO_LW>")
    for path, message in [
        (tmp_path / "t.txt", "should end in"),
        (tmp_path / "absent/t.csv", "folder that exists"),
        (tmp_path / "bank.xml", "holds no triggers"),
        (small_build / "templates.csv", "holds no triggers"),
    ]:
        with pytest.raises(chirpforge.InputError, match=message):
            chirpforge.run(small_build, small_strain, triggers=path)
    with pytest.raises(chirpforge.InputError, match="verilog engine"):
        chirpforge.run(small_build, small_strain, clock_mhz=50)


def test_clustering_keeps_only_samples_that_are_loudest_both_ways():
    power, window = np.random.default_rng(0).exponential(size=(5000, 3)), 7
    power[2000:2100, 1] = np.linspace(900, 10, 100)
    clusterer = Clusterer(4, window)
    clusterer.process(power, lambda sample, template: Candidate(sample, template, 0, 0))
    loudest, found = power.max(axis=1), {t.sample: t.template for t in clusterer.triggers}

    def peaks(before):
        spans = ((n, loudest[max(0, n - before) : n + window + 1]) for n in range(5000 - window))
        return {n for n, span in spans if loudest[n] == span.max() >= 4}

    assert peaks(2 * window) <= found.keys() <= peaks(window)
    assert len(found) > 100
    assert found[2000] == 1
