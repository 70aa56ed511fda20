"""Standard input, blocks pushed from Python, threads, and the cache of compiled programs."""

import contextlib
import copy
import csv
import os
import re
import subprocess
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import h5py
import numpy as np
import pytest
from igwn_ligolw import lsctables
from igwn_ligolw.utils import load_filename

import chirpforge
from chirpforge.cli.main import commands
from chirpforge.engines import caching, choice
from support import EXECUTABLE, START, design_psd, noise, triggers_in, write_strain


@pytest.fixture(scope="module")
def samples(small_strain):
    with h5py.File(small_strain) as file:
        return file["strain/Strain"][:]


@pytest.fixture(scope="module")
def modelled(small_build, small_strain, tmp_path_factory):
    """Return the integer model's result and the path of its trigger file."""
    path = tmp_path_factory.mktemp("modelled") / "found.csv"
    return chirpforge.run(small_build, small_strain, keep_snr=True, triggers=path), path


@pytest.mark.parametrize("engine", ["c", "c-plain"])
def test_a_trigger_is_printed_while_the_input_is_still_open(small_build, samples, modelled, engine):
    line = [EXECUTABLE, "run", small_build, "-", "--engine", engine, "--triggers", "-"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    lines = modelled[1].read_bytes().splitlines(keepends=True)
    due = 2 + triggers_in(modelled[1])["snr"].argmax()  # These lines end with the signal's.
    data, cut = samples.tobytes(), 8 * round(6.125 * 1024) + 3  # This cuts a sample in two.
    with subprocess.Popen(["timeout", "200", *line, "--start", str(START)], **pipes) as child:
        child.stdin.write(data[:cut])
        child.stdin.flush()
        assert [child.stdout.readline() for _ in range(due)] == lines[:due]
        rest, message = child.communicate(data[cut:])
    assert (child.returncode, rest) == (0, b"".join(lines[due:]))
    assert b"loudest peak" in message


@pytest.fixture
def pipe_in(tmp_path, monkeypatch):
    """Return a function that puts bytes on this process's standard input."""
    with contextlib.ExitStack() as files:

        def pipe(data):
            (tmp_path / "raw").write_bytes(data)
            monkeypatch.setattr("sys.stdin", files.enter_context((tmp_path / "raw").open()))

        yield pipe


def test_standard_input_gives_the_files_of_a_file(
    small_build, samples, modelled, tmp_path, pipe_in
):
    pipe_in(samples.tobytes())
    outputs = {"snr": "snr.h5", "triggers": "t.xml", "plot": "snr.png"}
    paths = {option: tmp_path / name for option, name in outputs.items()}
    chirpforge.run(small_build, "-", engine="c", start=START, **paths)
    with h5py.File(tmp_path / "snr.h5") as file:
        np.testing.assert_array_equal(file["snr"], modelled[0].snr)
    document = load_filename(str(tmp_path / "t.xml"))
    assert lsctables.SearchSummaryTable.get_table(document)[0].in_end == START + 8
    assert len(lsctables.SnglInspiralTable.get_table(document)) == modelled[0].trigger_count
    assert (tmp_path / "snr.png").read_bytes().startswith(b"\x89PNG")


def test_a_broken_stream_keeps_its_triggers(small_build, samples, tmp_path, pipe_in):
    def fails_with(*options):
        path = tmp_path / "t.csv"
        line = ["run", small_build, "-", "--engine", "c", "--triggers", path, *options]
        with pytest.raises(chirpforge.InputError) as error:
            commands(list(map(str, line)), standalone_mode=False)
        return str(error.value)

    pipe_in(samples.astype("<f4").tobytes()[:-1])
    assert "in the middle of a float32 sample" in fails_with("--raw-type", "float32")
    found = triggers_in(tmp_path / "t.csv")
    assert found["time"][found["snr"].argmax()] == pytest.approx(6, abs=0.002)
    pipe_in(b"")
    assert "holds no strain" in fails_with()
    np.testing.assert_equal(triggers_in(tmp_path / "t.csv"), found)


def test_a_live_stream_warns_at_once_and_keeps_its_snr_after_ctrl_c(small_build, tmp_path):
    strain = 2 * noise(design_psd, 1024, 21)
    line = [EXECUTABLE, "run", small_build, "-", "--engine", "c", "--snr", tmp_path / "snr.h5"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        watchdog = threading.Timer(200, child.kill)
        watchdog.start()
        child.stdin.write(strain.tobytes())
        child.stdin.flush()
        warning = next(message for message in child.stderr if b"so far, the noise" in message)
        child.terminate()
        assert child.wait() == 130
        watchdog.cancel()
    warned_until = float(re.search(rb"from GPS \S+ to ([\d.]+\d)", warning)[1])
    with h5py.File(tmp_path / "snr.h5") as file:
        assert file["snr"].shape[1] >= 512 * warned_until > 0


@pytest.mark.parametrize(("engine", "threads"), [("c", 1), ("c", 2), ("fixed", 1)])
def test_pushed_blocks_give_what_run_gives(small_build, samples, modelled, engine, threads):
    options = {"engine": engine, "threads": threads, "templates": [1, 0, 1], "start": START}
    stream = chirpforge.Stream(small_build, **options)
    results = [stream.push(block) for block in np.split(samples, [0, 1, 1, 50, 3001, 6160])]
    whole, listed = modelled[0], triggers_in(modelled[1])
    np.testing.assert_array_equal(
        np.hstack([result.snr for result in results]), whole.snr[[1, 0, 1]]
    )
    assert (stream.t0, stream.dt, stream.saturated) == (whole.t0, whole.dt, False)
    for name in ("time", "template", "snr", "phase", "chisq", "chisq_dof", "sample"):
        given = [getattr(trigger, name) for result in results for trigger in result.triggers]
        assert given == pytest.approx(listed[name], rel=1e-15)
    stream.push([np.nan] * 3)
    assert stream.invalid_samples == 3


@pytest.mark.parametrize("engine", ["c", "c-float", "fixed", "float"])
@pytest.mark.parametrize("start", ["1187008867.1", "-8.1"])
def test_run_and_stream_give_the_same_triggers_at_exact_times(
    small_build, samples, tmp_path, engine, start
):
    """No float holds these starts. From the second, adding floats gives the wrong last digits."""
    np.save(tmp_path / "strain.npy", strain := np.tile(samples[4096:7168], 4))
    options = {"engine": engine, "start": start}
    files = {"strain": tmp_path / "strain.npy", "triggers": tmp_path / "t.csv"}
    chirpforge.run(small_build, sample_rate=1024, **files, **options)
    rows = list(csv.DictReader(files["triggers"].read_text().splitlines()))
    stream = chirpforge.Stream(small_build, **options)
    triggers = [t for block in np.array_split(strain, 7) for t in stream.push(block).triggers]
    assert len(rows) >= 4
    for row, trigger in zip(rows, triggers, strict=True):
        for name in ("template", "snr", "phase", "chisq", "chisq_dof", "sample"):
            assert str(getattr(trigger, name)) == row[name]
        exact = Fraction(start) + Fraction(trigger.sample - 20, 1024)  # The latency is 20 samples.
        assert (type(trigger.time), trigger.time) == (float, float(exact))
        assert Fraction(row["time"]) == round(exact, 9)


def test_the_peak_is_the_same_without_the_snr(interpolated_build, samples, tmp_path):
    folder, path = interpolated_build[0], write_strain(tmp_path / "s.hdf5", samples[:5000], 1024)
    whole = chirpforge.run(folder, path, engine="c", keep_snr=True)
    assert whole.peak.snr == np.abs(whole.snr).max() < 5.5
    for engine in ("c", "fixed"):
        assert chirpforge.run(folder, path, engine=engine, block=0.1).peak == whole.peak


def test_bad_streams_are_refused(small_build, small_strain):
    for options, message in [
        ({"engine": "verilog"}, "a stream's engine"),
        ({"engine": "fixed", "threads": 2}, "several threads"),
        ({"threads": 0}, "threads should be"),
        ({"threads": 2.0}, "threads should be"),
        ({"templates": [2]}, "0 to 1"),
        ({"templates": [True, False]}, "0 to 1"),
        ({"start": np.nan}, "GPS time"),
    ]:
        with pytest.raises(chirpforge.InputError, match=message):
            chirpforge.Stream(small_build, **options)
    for block in ([[1.0]], [1j], [1, [2]], "text"):
        with pytest.raises(chirpforge.InputError, match="one row of real numbers"):
            chirpforge.Stream(small_build).push(block)


def test_a_stream_is_neither_copied_nor_threaded_after_a_fork(small_build, monkeypatch):
    with pytest.raises(chirpforge.InputError, match="open a new one"):
        copy.copy(chirpforge.Stream(small_build))
    monkeypatch.setattr(choice, "_threaded_processes", {os.getppid()})
    with pytest.raises(chirpforge.InputError, match="spawn"):
        chirpforge.Stream(small_build, threads=2)


def test_two_threads_may_share_a_stream(small_build, samples):
    stream = chirpforge.Stream(small_build, templates=None, start=np.float32(1e9))
    assert float(stream.t0) == 1e9 - 20 / 1024
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(stream.push, [samples[: 2 * size] for size in range(300)])
        assert [result.snr.shape for result in results] == [(2, size) for size in range(300)]


@pytest.mark.parametrize("engine", ["c", "c-float", "fixed", "float"])
@pytest.mark.parametrize("size", [1e-18, 1e-12, 1, 1e300, np.ma.masked])
def test_one_wild_sample_makes_no_trigger(small_build, samples, engine, size):
    strain = np.ma.array(samples.copy())
    strain[2000] = size
    stream = chirpforge.Stream(small_build, engine=engine, templates=[0])
    result = stream.push(strain)
    assert np.isfinite(result.snr).all()
    assert stream.invalid_samples + stream.gated_samples > 0
    assert min(trigger.time for trigger in result.triggers) > 5
    assert max(trigger.snr for trigger in result.triggers) > 25


def test_the_callers_denormals_are_left_alone(small_build, samples):
    chirpforge.Stream(small_build, engine="c-float").push(samples)
    assert np.float32(1e-30) * np.float32(1e-10) > 0


def test_more_strain_takes_no_more_memory(small_build, tmp_path):
    strain, peak_bytes = noise(design_psd, 1024, 3000), []
    for seconds in (300, 3000):
        path = write_strain(tmp_path / "s.hdf5", strain[: 1024 * seconds], 1024)
        options = {"snr": tmp_path / "snr.h5", "triggers": tmp_path / "t.csv", "block": 4}
        tracemalloc.start()
        assert chirpforge.run(small_build, path, engine="c", **options).samples == 512 * seconds
        peak_bytes.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peak_bytes[1] < 1.25 * peak_bytes[0]


def test_the_c_is_compiled_once_until_it_is_edited(build_copy, small_strain, modelled, caplog):
    caplog.set_level("INFO")
    for expected in (None, False, True):
        if expected:
            header = build_copy / "c/small_arithmetic.h"
            header.write_text(header.read_text().replace("INT64_C(32768)", "INT64_C(32000)"))
        caplog.clear()
        peak = chirpforge.run(build_copy, small_strain, engine="c").peak
        assert expected in (None, "compiling" in caplog.text)
        assert (peak != modelled[0].peak) == bool(expected)


def test_the_cache_keeps_the_latest_and_may_be_unwritable(tmp_path, monkeypatch, caplog):
    (made := tmp_path / "made").write_text("a program")
    monkeypatch.setenv("CHIRPFORGE_CACHE", str(tmp_path / "cache"))
    kept = [caching.cached([bytes([number])], lambda: made) for number in range(80)]
    assert len(list((tmp_path / "cache").iterdir())) == 64
    assert kept[-1].read_text() == "a program"
    monkeypatch.setenv("CHIRPFORGE_CACHE", str(made / "cache"))
    assert caching.cached([], lambda: made) == made
    assert "cannot be written" in caplog.text


@pytest.mark.parametrize(
    ("program", "says", "job", "message"),
    [
        ("cc", "#define __GNUC__ 4", "c", "Install GCC 10"),
        ("g++", "4.8.5", "verilog", "version 8 or later of the package g"),
        ("iverilog", "Icarus Verilog version 10.3", None, "version 11 or later"),
    ],
)
def test_a_tool_that_is_too_old_is_named(
    small_build, small_strain, tmp_path, monkeypatch, program, says, job, message
):
    (tmp_path / program).write_text(f"#!/bin/sh\necho '{says}'\n")
    (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(chirpforge.InputError, match=message):  # noqa: PT012
        if job:
            chirpforge.run(small_build, small_strain, engine=job)
        chirpforge.simulate(small_build, simulator="icarus")
