"""A table reads the same however it was saved, and damage raises nothing but InputError."""

import contextlib
import gzip
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from chirpforge import InputError
from chirpforge.compiler.inputs import load_spec
from chirpforge.io.banks import read_bank
from chirpforge.io.curves import read_curve
from chirpforge.io.strain import open_strain
from strain_forms import gwosc_hdf5, gwosc_text, gzipped_text, timed_npy, timed_text
from support import START, small_spec, write_spec

quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)
SAMPLES = np.random.default_rng(0).normal(size=16) * 1e-21


@dataclass
class Dialect:
    delimiter: str
    decimal: str
    quote: str
    newline: str
    encoding: str
    title: str
    blank_rows: bool
    upper: bool
    packed: bool

    def write(self, path, names, rows):
        ambiguous = self.delimiter.startswith(",") and not self.quote
        mark = "." if ambiguous else self.decimal
        cells = [names, *([repr(value).replace(".", mark) for value in row] for row in rows)]
        lines = [self.delimiter.join(self.quote + c + self.quote for c in row) for row in cells]
        text = (self.newline * (1 + self.blank_rows)).join([self.title, *lines, ""])
        data = (text.upper() if self.upper else text).encode(self.encoding)
        path.write_bytes(gzip.compress(data) if self.packed else data)
        return path


dialects = st.builds(
    Dialect,
    delimiter=st.sampled_from([",", ", ", ";", "; ", "\t", " ", "   ", "|"]),
    decimal=st.sampled_from(".,"),
    quote=st.sampled_from(["", '"']),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    title=st.sampled_from(["", "# made in 2026", "Messung für O4, Teil 2", "% 1 2 3"]),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@quick
@given(dialects, st.dictionaries(st.floats(1, 1e4), st.floats(1e-50, 1e-40)), st.booleans())
def test_curves(path, dialect, points, falling):
    rows = sorted((points | {20.0: 1e-46, 900.0: 1e-45}).items())
    dialect.write(path, ["f", "psd"], rows[::-1] if falling else rows)
    curve = read_curve(path, (20, 900), None, amplitude=False)
    assert list(zip(curve.frequency, curve.psd, strict=True)) == rows


@quick
@given(dialects, st.lists(st.tuples(*[st.floats(1, 99)] * 2, st.floats(-1, 1)), min_size=1))
def test_banks(path, dialect, rows):
    names = ["mass1", "mass2", "spin1z"]
    found = read_bank(dialect.write(path, names, rows))
    assert [row.values for row in found] == [dict(zip(names, row, strict=True)) for row in rows]


@quick
@given(
    dialects,
    st.lists(st.floats(-1e-17, 1e-17) | st.just(np.nan), unique=True, max_size=30),
    st.booleans(),
)
@example(Dialect(",", ",", '"', "\n", "utf-8", "", False, False, False), [], True)
def test_text_strain(path, dialect, values, timed):
    """The values are distinct and few, so that none of them makes a dropout."""
    values = [*values, 1.5e-21, -2e-21]
    rows = [(START + n / 64, value) if timed else (value,) for n, value in enumerate(values)]
    strain = open_strain(dialect.write(path, ["time", "strain"][not timed :], rows), 64)
    assert strain.start == START * timed
    np.testing.assert_array_equal(strain.read(), values)


@settings(quick, max_examples=10)
@given(
    st.sets(st.integers(1, 19_999), max_size=3),
    st.integers(1, 9000),
    st.sampled_from([64, 192, 100]),
)
def test_neither_cuts_nor_blocks_change_a_stream(path, cuts, size, rate):
    samples = np.random.default_rng(0).normal(size=20_000)
    whole = open_strain(gwosc_hdf5(path, samples, rate, START), 64).read()
    pieces = zip([0, *sorted(cuts)], np.split(samples, sorted(cuts)), strict=True)
    paths = [
        gwosc_hdf5(path.with_name(f"{n}"), piece, rate, START + n / rate) for n, piece in pieces
    ]
    np.testing.assert_array_equal(np.concatenate([*open_strain(paths, 64).blocks(size)]), whole)


def written(text):
    return lambda path: path.write_text(text)


def strain_as(write):
    return lambda path: write(path, SAMPLES, 64, START), lambda path: open_strain(path, 64).read()


READERS = {
    "curve": (
        written("f,psd\n10,4.5e-44\n100.5,1.5e-47\n1000,2.5e-46\n"),
        lambda path: read_curve(path, (20, 900), None, amplitude=False),
    ),
    "bank": (written("mass1,mass2,approximant\n12.5,10,TaylorF2\n30,20,\n"), read_bank),
    "spec": (lambda path: write_spec(path, small_spec()), load_spec),
    **{w.__name__: strain_as(w) for w in (gwosc_text, gzipped_text, timed_text, timed_npy)},
}
junk = st.binary(max_size=3) | st.text("0123456789.,;|-e\"'#\t\n ", max_size=4).map(str.encode)


@pytest.mark.parametrize("form", READERS)
@quick
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 400), junk), min_size=1, max_size=3))
def test_damage_raises_nothing_but_an_input_error(path, form, edits):
    write, read = READERS[form]
    write(path)
    data = bytearray(path.read_bytes())
    for place, removed, inserted in edits:
        place %= len(data) + 1
        data[place : place + (removed if removed > 300 else removed % 3)] = inserted
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        assert read(path) is not None
