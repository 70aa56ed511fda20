"""Checks that a cache gives the strain of the files that it lists."""

import numpy as np
import pytest
from lal.utils import CacheEntry

from chirpforge import InputError
from chirpforge.io.channels import Channel
from chirpforge.io.series.readers import files_behind
from chirpforge.io.strain import open_strain
from strain_forms import frames
from support import START

SAMPLES = np.random.default_rng(0).normal(size=512) * 1e-21


@pytest.fixture
def files(tmp_path):
    """Return two frame files of 4 s each, by their starts."""
    (folder := tmp_path / "my frames").mkdir()
    return {
        start: frames(folder / f"H-H1_TEST-{start}-4.gwf", half, 64, start)
        for start, half in zip((START, START + 4), np.split(SAMPLES, 2), strict=True)
    }


def cache(tmp_path, lines, encoding="utf-8"):
    (tmp_path / "cache").write_text("\n".join(map(str, lines)), encoding)
    return tmp_path / "cache"


@pytest.mark.parametrize(
    "line",
    [
        lambda start, path: CacheEntry.from_T050017(f"file://localhost{path}"),
        lambda start, path: f"H H1_TEST {start} 4 {path.as_uri()}",
        lambda start, path: f"H\tH1_TEST\t{start}.0\t4.0\t{path}\r",
        lambda start, path: f"# A comment\n\n- - - - my frames/{path.name}",
        lambda start, path: f"H H1_TEST {start} 4 {path}\n" * 2,
        lambda start, path: f"{path} {start} 4 0 0",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_forms_of_one_cache(tmp_path, files, line, encoding):
    path = cache(tmp_path, [line(*file) for file in reversed(files.items())], encoding)
    strain = open_strain(path, 64)
    assert (strain.start, strain.detector) == (START, "H1")
    assert strain.channel == "H1:STRAIN"
    assert set(strain.files) == set(files_behind(path, Channel())) == {path, *files.values()}
    np.testing.assert_array_equal(strain.read(), SAMPLES)


def test_only_the_wanted_observatory_is_read(tmp_path, files):
    lines = [f"H H1_TEST {start} 4 {path}" for start, path in files.items()]
    path = cache(tmp_path, [f"L L1_TEST {START} 8 not-fetched.gwf", *lines])
    for channel in Channel("H1:STRAIN"), Channel(usual="H1"):
        np.testing.assert_array_equal(open_strain(path, 64, channel).read(), SAMPLES)


def test_a_cache_times_the_files_that_do_not_time_themselves(tmp_path):
    np.save(tmp_path / "s.npy", SAMPLES)
    path = cache(tmp_path, [f"H TEST {START}.5 4 s.npy"])
    strain = open_strain(path, 64)
    assert (strain.start, strain.length) == (START + 0.5, 256)
    with pytest.raises(InputError, match="lasts 4 s, which does not fit its 512 samples at 64 Hz"):
        open_strain(path, 64, file_rate=64)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("H TEST 1 4 https://example.invalid/a.gwf", "line 2: .* is not a local file"),
        ("H TEST 1 4 file://example.invalid/a.gwf", "line 2: .* is not a local file"),
        ("H TEST 1 4 absent.gwf", r"line 2: there is no strain file .*absent\.gwf"),
        ("H TEST 1", "line 2: expected an observatory"),
        ("H TEST 1 4 cache", "which is a cache too"),
    ],
)
def test_a_bad_line_is_named(tmp_path, files, line, message):
    with pytest.raises(InputError, match=message):
        open_strain(cache(tmp_path, [f"H TEST {START} 4 {files[START]}", line]), 64)


@pytest.mark.parametrize("line", ["a.gwf", "H,TEST,1,4,a.gwf", '"H" "TEST" "1" "4" "a.hdf5"'])
def test_another_list_of_files_is_told_the_form_of_a_cache(tmp_path, line):
    with pytest.raises(InputError, match="line 1: expected an observatory"):
        open_strain(cache(tmp_path, [line]), 64)


def test_strain_with_a_title_like_a_cache_line_is_still_strain(tmp_path):
    path = cache(tmp_path, [f"H1 strain {START} 8 from the archive", *SAMPLES.tolist()])
    np.testing.assert_array_equal(open_strain(path, 64).read(), SAMPLES)
