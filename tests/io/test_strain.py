import tracemalloc

import h5py
import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.io.channels import Channel
from chirpforge.io.strain import open_strain
from strain_forms import (
    FORMS,
    frames,
    gwosc_hdf5,
    gwosc_text,
    pycbc_hdf5,
    timed_npy,
    timed_text,
    write_frames,
)
from support import START

SAMPLES = np.random.default_rng(0).normal(size=512) * 1e-21


@pytest.mark.parametrize("write", FORMS)
def test_every_form_gives_the_same_strain(tmp_path, write):
    samples = np.where(np.arange(512) % 100 == 0, np.nan, SAMPLES)
    strain = open_strain(write(tmp_path / "strain", samples, 64, START + 0.25), 64)
    assert (strain.start, strain.length) == (START + 0.25, 512)
    assert strain.detector == (None if write in (pycbc_hdf5, timed_text, timed_npy) else "H1")
    assert [len(block) for block in strain.blocks(200)] == [200, 200, 112]
    np.testing.assert_array_equal(strain.read(), samples)
    np.testing.assert_array_equal(strain.read(7), samples[:7])


@pytest.mark.parametrize("write", FORMS)
@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [
        (SAMPLES, 32, "32 Hz, which is below"),
        (SAMPLES, 16_385, "16385 Hz, which is an unwieldy 16385/64 times"),
        (SAMPLES, 64.01, r"64\.0\d* Hz.*no whole number"),
        (np.zeros(512), 64, "all zeros or NaN"),
        (np.full(512, np.nan), 64, "all zeros or NaN"),
    ],
)
def test_bad_strain_in_every_form(tmp_path, write, samples, rate, message):
    with pytest.raises(InputError, match=f"bad .*{message}"):
        open_strain(write(tmp_path / "bad", samples, rate, START), 64)


@pytest.mark.parametrize("write", FORMS)
def test_a_truncated_file_is_named(tmp_path, write):
    path = write(tmp_path / "cut", SAMPLES, 64, START)
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.index(b"\n", 5000) - 1 if write is timed_text else -300])
    with pytest.raises(InputError, match=r"cut .*cut short"):
        open_strain(path, 64)


@pytest.mark.parametrize("write", [gwosc_hdf5, timed_npy])
@pytest.mark.parametrize("samples", [np.zeros(0), np.ones(9, complex)])
def test_samples_must_be_real_numbers(tmp_path, write, samples):
    with pytest.raises(InputError, match="one row of real numbers"):
        open_strain(write(tmp_path / "bad", samples, 64, START), 64)


def test_files_of_the_wrong_kind(small_build, tmp_path):
    np.savez(tmp_path / "strain.npz", SAMPLES)
    (tmp_path / "page").write_text("<!DOCTYPE html><html>404</html>")
    (tmp_path / "curve").write_text("10 1e-22\n20 1e-23\n50 1e-23\n")
    for path, message in [
        (small_build / "design.h5", "not strain"),
        (small_build / "templates.csv", "templates.csv"),
        (small_build / "absent", "no strain file"),
        (tmp_path / "strain.npz", "zip archive"),
        (tmp_path / "page", "HTML"),
        (tmp_path / "curve", "line 3: .*evenly rising times"),
    ]:
        with pytest.raises(InputError, match=message):
            open_strain(path, 64)


def test_a_missing_row_among_times_is_named(tmp_path):
    path = timed_text(tmp_path / "strain.csv", SAMPLES, 64, START)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:99] + lines[100:]))
    with pytest.raises(InputError, match=r"line 100: .*out of step"):
        open_strain(path, 64)


def test_no_sample_of_one_column_is_dropped(tmp_path):
    path = tmp_path / "strain.csv"
    path.write_text('strain\n1e-21\n""\n3e-21\n')
    np.testing.assert_array_equal(open_strain(path, 64).read(), [1e-21, np.nan, 3e-21])
    path.write_text("strain\n1e-21\n#NUM!\n3e-21\n")
    with pytest.raises(InputError, match="line 3"):
        open_strain(path, 64)
    path.write_text("time,strain\n" + "".join(f"{n / 64},\n" for n in range(64)))
    with pytest.raises(InputError, match="only a column of times"):
        open_strain(path, 64)


def test_one_column_with_decimal_commas(tmp_path):
    path = gwosc_text(tmp_path / "strain.txt", SAMPLES, 64, START + 0.5)
    path.write_text(path.read_text().replace(".", ",").upper(), "utf-16", newline="\r\n")
    strain = open_strain(path, 64)
    assert (strain.start, strain.read().tolist()) == (START + 0.5, SAMPLES.tolist())


def test_a_channel_is_chosen_from_several(tmp_path):
    names = "H1:STRAIN", "L1:STRAIN", "L1:SEISMIC"
    for gain, name in enumerate(names, 1):
        pycbc_hdf5(tmp_path / "s.hdf", gain * SAMPLES, 64, START, name)
    columns = np.column_stack([np.arange(512) / 64, SAMPLES, 2 * SAMPLES, 3 * SAMPLES])
    np.savetxt(tmp_path / "s.txt", columns, header=" ".join(["time", *names]))
    frames(tmp_path / "s.gwf", SAMPLES, 64, START, names)
    for path in (tmp_path / name for name in ("s.hdf", "s.txt", "s.gwf")):
        for channel, gain in [
            (Channel("l1"), 2),
            (Channel("L1:SEISMIC"), 3),
            (Channel("H1", usual="L1"), 1),
            (Channel(usual="L1"), 2),
        ]:
            np.testing.assert_array_equal(open_strain(path, 64, channel).read(), gain * SAMPLES)
        with pytest.raises(InputError, match=r"H1:STRAIN, L1:SEISMIC, L1:STRAIN: .*--channel"):
            open_strain(path, 64)
        with pytest.raises(InputError, match="no channel 'H1:OTHER'"):
            open_strain(path, 64, Channel("H1:OTHER"))


def test_what_a_file_does_not_state_is_never_assumed_in_silence(tmp_path, caplog):
    plain, named = tmp_path / "s.npy", tmp_path / f"L-L1_TEST-{START}-4.npy"
    for path in (plain, named):
        np.save(path, SAMPLES)
    strain = open_strain(plain, 64, file_rate=128, start="12.5", timed=True)
    assert (strain.start, strain.length, caplog.text) == (12.5, 256, "")
    strain = open_strain(plain, 64, timed=True)
    assert (strain.start, strain.length) == (0, 512)
    assert "taken as 64 Hz" in caplog.text
    assert "count from 0" in caplog.text
    strain = open_strain(named, 64)
    assert (strain.start, strain.length, strain.detector) == (START, 256, "L1")
    assert "going by its name" in caplog.text


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"file_rate": 128}, "64 Hz, and the given sample rate is 128"),
        ({"file_rate": 64.5}, "whole number"),
        ({"start": "noon"}, "GPS time"),
        ({"start": np.nan}, "GPS time"),
        ({"start": 1e12}, "does not lie within"),
    ],
)
def test_a_bad_given_rate_or_start_is_refused(tmp_path, stated, message):
    with pytest.raises(InputError, match=message):
        open_strain(gwosc_hdf5(tmp_path / "s", SAMPLES, 64, START), 64, **stated)


def test_files_join_by_their_times(tmp_path, caplog):
    parts = [(frames, 384, 512), (gwosc_text, 0, 100), (gwosc_hdf5, 100, 320)]
    paths = [write(tmp_path / f"{a}", SAMPLES[a:b], 64, START + a / 64) for write, a, b in parts]
    strain, expected = open_strain(paths, 64), SAMPLES.copy()
    expected[320:384] = np.nan
    assert strain.start == START
    np.testing.assert_array_equal(strain.read(), expected)
    assert "gap of 1 s" in caplog.text


@pytest.mark.parametrize(
    ("rate", "offset", "detector", "message"),
    [
        (64, 7, "H1", "overlap by 1 s"),
        (64, 8.008, "H1", "not a whole number of samples apart"),
        (64, 10_008, "H1", "10,000 s apart"),
        (128, 8, "H1", "sampled at 128 Hz, and .*first at 64 Hz"),
        (64, 8, "L1", "holds H1 and .* holds L1"),
    ],
)
def test_files_that_do_not_join(tmp_path, rate, offset, detector, message):
    first = gwosc_hdf5(tmp_path / "first", SAMPLES, 64, START)
    second = gwosc_hdf5(tmp_path / "second", SAMPLES, rate, START + offset, detector)
    with pytest.raises(InputError, match=message):
        open_strain([first, second], 64)


@pytest.mark.parametrize("channel", [None, "h1"])
def test_the_segments_of_a_channel_are_joined(tmp_path, channel):
    path, later = tmp_path / "s.hdf", START + 5000  # Separate files may not be so far apart.
    pycbc_hdf5(path, SAMPLES[:128], 64, START, f"H1/{START}")
    pycbc_hdf5(path, SAMPLES[128:], 64, later, f"H1/{later}")
    if channel:
        pycbc_hdf5(path, 2 * SAMPLES, 64, START, f"L1/{START}")
    strain = open_strain(path, 64, Channel(channel))
    assert (strain.start, strain.detector) == (START, "H1")
    expected = np.concatenate([SAMPLES[:128], np.full(4998 * 64, np.nan), SAMPLES[128:]])
    np.testing.assert_array_equal(strain.read(), expected)
    alone = open_strain(path, 64, Channel(f"H1/{later}"))
    assert (alone.start, alone.read().tolist()) == (later, SAMPLES[128:].tolist())


def test_a_stated_scale_factor_is_divided_out(tmp_path):
    with h5py.File(pycbc_hdf5(tmp_path / "s", SAMPLES * 2.0**69, 64, START), "r+") as file:
        file.attrs["dynamic_range_factor"] = 2.0**69
    np.testing.assert_array_equal(open_strain(tmp_path / "s", 64).read(), SAMPLES)


@pytest.mark.parametrize("channel", [None, "H1", "H1:STRAIN"])
@pytest.mark.parametrize("frames_per_file", [1, 4])
@pytest.mark.parametrize("empty", [0, 1, 3])
def test_a_frame_without_strain_is_a_gap(tmp_path, caplog, empty, frames_per_file, channel):
    parts, expected = np.split(SAMPLES, 4), SAMPLES.copy()
    expected[128 * empty :][:128] = np.nan
    contents = [
        (
            START + 2 * n,
            {"H1:SEISMIC": (2 * part, 64)} | ({} if n == empty else {"H1:STRAIN": (part, 64)}),
        )
        for n, part in enumerate(parts)
    ]
    paths = [
        write_frames(tmp_path / f"{n}.gwf", contents[n : n + frames_per_file])
        for n in range(0, 4, frames_per_file)
    ]
    strain = open_strain(paths, 64, Channel(channel))
    assert strain.start == START
    np.testing.assert_array_equal(strain.read(), expected)
    assert "2 s of frames have no strain channel" in caplog.text


def test_frames_of_other_channels_do_not_hide_simultaneous_strain(tmp_path):
    other = frames(tmp_path / "other.gwf", 2 * SAMPLES, 64, START, ["H1:SEISMIC"])
    strain = open_strain([other, frames(tmp_path / "s.gwf", SAMPLES, 64, START)], 64)
    np.testing.assert_array_equal(strain.read(), SAMPLES)


def test_frame_files_may_name_their_strain_differently(tmp_path):
    names = "H1:LOSC-STRAIN", "H1:SEISMIC", "H1:GWOSC-STRAIN"
    paths = [
        frames(tmp_path / f"{n}", SAMPLES, 64, START + 8 * n, [c]) for n, c in enumerate(names)
    ]
    expected = np.concatenate([SAMPLES, np.full(512, np.nan), SAMPLES])
    np.testing.assert_array_equal(open_strain(paths, 64).read(), expected)


@pytest.mark.parametrize(
    ("given", "assumed"),
    [
        ({}, f"starts at {START} and is sampled at 128 Hz"),
        ({"file_rate": 128}, f"starts at {START}"),
        ({"start": 5}, "is sampled at 128 Hz"),
        ({"start": 5, "file_rate": 128}, None),
        ({"start": START, "file_rate": 128}, None),
    ],
)
def test_a_name_is_warned_of_only_where_it_is_relied_on(tmp_path, caplog, given, assumed):
    np.save(path := tmp_path / f"L-L1_TEST-{START}-4.npy", SAMPLES)
    with caplog.at_level("WARNING", "chirpforge"):
        strain = open_strain(path, 64, timed=True, **given)
    assert (strain.start, strain.length) == (given.get("start", START), 256)
    assert caplog.messages == [f"{path}: going by its name, this {assumed}"] * bool(assumed)


@pytest.mark.parametrize("write", [gwosc_hdf5, gwosc_text, timed_npy, frames])
def test_memory_does_not_grow_with_the_file(tmp_path, write):
    def peak_bytes(repeats):
        options = {"count": repeats // 128} if write is frames else {}
        path = write(tmp_path / f"{repeats}", np.tile(SAMPLES, repeats), 64, START, **options)
        tracemalloc.start()
        try:
            assert sum(map(len, open_strain(path, 64).blocks(1000))) == 512 * repeats
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    repeats = 64 if write is gwosc_text else 512
    assert peak_bytes(4 * repeats) < peak_bytes(repeats) + SAMPLES.nbytes * repeats
