"""The time that counts as searched, under both `run` and `Stream`."""

import re

import numpy as np
import pytest
from igwn_ligolw import lsctables
from igwn_ligolw.utils import load_filename

import chirpforge
from chirpforge.store.build_folder import load_build
from support import START, design_psd, injections, noise, template_rows, write_strain

RATE = 1024


def summary(folder, strain, scratch, **options):
    """Return the rows of `search_summary`, and the number of triggers."""
    path = write_strain(scratch / "s.hdf5", strain, RATE)
    result = chirpforge.run(folder, path, triggers=scratch / "t.xml", **{"engine": "c"} | options)
    document = load_filename(str(scratch / "t.xml"))
    return lsctables.SearchSummaryTable.get_table(document), result.trigger_count


def seconds(segment):
    return [float(time - START) for time in segment]


def slowest_chirp(folder, time, length):
    row = min(template_rows(folder), key=lambda row: float(row["mass1"]) * float(row["mass2"]))
    masses = {key: float(row[key]) for key in ("mass1", "mass2")}
    return injections(row["waveform"], masses, design_psd, (30, 300), RATE, length, [(30, time, 1)])


@pytest.mark.parametrize("bank", ["separate", "interpolated"])
@pytest.mark.parametrize("row", [0, 1], ids=["at the start", "after a gap"])
def test_live_time_starts_when_nine_tenths_of_the_snr_can_be_had(
    small_build, interpolated_build, tmp_path, bank, row
):
    def loudest(strain):
        path = write_strain(tmp_path / "chirp.hdf5", strain, RATE)
        return chirpforge.run(folder, path, engine="c").peak.snr

    folder = small_build if bank == "separate" else interpolated_build[0]
    strain = noise(design_psd, RATE, 32)
    strain[6 * RATE : 16 * RATE] = np.nan
    start = seconds(summary(folder, strain, tmp_path)[0][row].out_segment)[0]
    chirp = slowest_chirp(folder, 32 + start, 64)
    cut = np.where(np.isnan(strain), np.nan, chirp[32 * RATE :])
    assert loudest(cut) / loudest(chirp) == pytest.approx(0.9, abs=0.02)


def test_live_time_ends_with_the_last_peak_that_gives_a_trigger(small_build, tmp_path):
    [row], _ = summary(small_build, noise(design_psd, RATE, 8), tmp_path)
    end = seconds(row.out_segment)[1]
    for lateness, triggers in [(-0.004, 1), (0.004, 0)]:
        chirp = slowest_chirp(small_build, end + lateness, 16)[: 8 * RATE] / 3
        assert summary(small_build, chirp, tmp_path)[1] == triggers


@pytest.mark.parametrize("bad", [np.nan, 1.0])
@pytest.mark.parametrize("block", [0.07, 100])
def test_a_gap_is_not_listed_as_searched(small_build, design, tmp_path, bad, block):
    strain = noise(design_psd, RATE, 8) + slowest_chirp(small_build, 6, 8)
    strain[2560:3072] = bad
    (before, after), triggers = summary(small_build, strain, tmp_path, block=block)
    assert [seconds(row.in_segment) for row in (before, after)] == [[0, 2.5], [3, 8]]
    start, end = seconds(before.out_segment)
    assert end + design.latency_seconds == pytest.approx(2.5, abs=0.002)
    assert seconds(after.out_segment)[0] == pytest.approx(3 + start, abs=1e-8)
    assert after.nevents == triggers - before.nevents > 0


def test_long_gating_is_a_gap_and_short_gating_is_not(small_build, tmp_path):
    strain = noise(design_psd, RATE, 40)
    strain[5 * RATE] += 1e-20
    strain[10 * RATE : 30 * RATE] += 1e-20 * np.sin(0.6 * np.arange(20 * RATE))
    rows, _ = summary(small_build, strain, tmp_path)
    edges = [time for row in rows for time in seconds(row.in_segment)]
    assert edges == pytest.approx([0, 10, 30, 40], abs=0.5)
    stream = chirpforge.Stream(small_build)
    for block in np.array_split(strain, 333):
        stream.push(block)
    listed = sum(float(abs(row.out_segment)) for row in rows)
    assert stream.live_seconds == pytest.approx(listed, abs=0.01)


def test_a_trigger_before_the_filters_fill_is_kept_and_reported(
    interpolated_build, tmp_path, caplog
):
    folder = interpolated_build[0]
    chirp = slowest_chirp(folder, 17.2, 32)[16 * RATE :] / 2
    [row], triggers = summary(folder, chirp, tmp_path)
    assert seconds(row.out_segment)[0] > 2
    assert row.nevents == triggers > 0
    [(count, start)] = re.findall(r"(\d+) triggers? peaks? outside .*? GPS ([\d.]+\d)", caplog.text)
    assert int(count) == triggers
    assert float(start) - START == pytest.approx(1.2, abs=0.2)
    assert "none of" not in caplog.text

    [row], triggers = summary(folder, chirp[: 2 * RATE], tmp_path)
    assert (float(abs(row.out_segment)), row.nevents) == (0, triggers)
    assert triggers > 0
    assert re.search("none of .* counts as searched", caplog.text)


def test_strain_that_never_reaches_the_filters_is_refused(small_build, tmp_path):
    samples = noise(design_psd, RATE, 8)
    for strain, message in [(samples[:50], "to settle$"), (1e21 * samples, "check its units")]:
        path = write_strain(tmp_path / "s.hdf5", strain, RATE)
        with pytest.raises(chirpforge.InputError, match=message):
            chirpforge.run(small_build, path, triggers=tmp_path / "t.csv")
        assert not (tmp_path / "t.csv").exists()


@pytest.mark.parametrize("cuts", [0, 40])
def test_a_stream_counts_each_stretch_between_invalid_samples(small_build, tmp_path, cuts):
    random, strain = np.random.default_rng(1), noise(design_psd, RATE, 200)
    [row], _ = summary(small_build, strain[: 8 * RATE], tmp_path)
    wait = seconds(row.out_segment)[0] + load_build(small_build).latency_seconds
    invalid = np.sort([0, *random.integers(0, len(strain), 100), len(strain) - RATE])
    strain[invalid] = random.choice([np.nan, np.inf, 1.0], len(invalid))
    stream = chirpforge.Stream(small_build)
    for block in np.split(strain, np.sort(random.integers(0, len(strain), cuts))):
        stream.push(block)
    lengths = (np.diff(invalid) - 1) / RATE
    assert stream.live_seconds == pytest.approx(np.maximum(lengths - wait, 0).sum(), abs=0.1)


@pytest.mark.parametrize("value", [0.0, 1e-21])
@pytest.mark.parametrize("gap", [False, True])
def test_a_stream_that_starts_with_its_detector_down_counts_only_the_noise(
    small_build, caplog, value, gap
):
    dead, strain = np.full(200 * RATE + 77, value), noise(design_psd, RATE, 20)
    if gap:
        dead[:99] = dead[30 * RATE : 130 * RATE] = np.nan
    stream, alone = chirpforge.Stream(small_build), chirpforge.Stream(small_build)
    for block in np.array_split(dead, 71):
        stream.push(block)
        assert stream.live_seconds == 0
    assert caplog.text.count("has never varied") == 1
    for each in (stream, alone):
        each.push(strain)
    assert stream.live_seconds == pytest.approx(alone.live_seconds, abs=0.01)


def test_a_file_of_one_value_is_not_searched_but_the_zeros_before_an_injection_are(
    small_build, tmp_path, caplog
):
    rows, _ = summary(small_build, np.full(20 * RATE, 1e-21), tmp_path)
    assert sum(float(abs(row.out_segment)) for row in rows) == 0
    assert "has never varied" in caplog.text
    caplog.clear()

    chirp = slowest_chirp(small_build, 15, 20)
    chirp[: 12 * RATE] = 0
    [row], triggers = summary(small_build, chirp, tmp_path)
    assert seconds(row.out_segment)[0] < 2
    assert triggers > 0
    assert "searched" not in caplog.text
