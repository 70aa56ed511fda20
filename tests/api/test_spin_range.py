"""The key bank.spin_range, from the spec to the build's files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import chirpforge
from chirpforge.compiler.build_files import write_build
from chirpforge.emit.bank_tables import bank_tables
from chirpforge.physics.banks.coverage import SpinCoverage
from chirpforge.spec import parse_spec
from chirpforge.store.build_folder import load_build
from chirpforge.store.split_build import load_split
from support import small_spec

RANGES = {"waveform": "TaylorF2", "mass_range": [5.8, 5.82], "spin_range": [-0.2, -0.1]}


def spec_of(bank):
    return small_spec() | {"bank": bank}


@pytest.mark.parametrize(
    ("bank", "words"),
    [
        (RANGES | {"waveform": "Newtonian"}, "has no spins: leave it out, or set bank.waveform"),
        (RANGES | {"spin_range": [0.4, -0.4]}, r"is reversed; did you mean \[-0.4, 0.4\]"),
        (RANGES | {"spin_range": [0, 0]}, "is empty: widen it, or leave it out"),
        (RANGES | {"spin_range": [0, 1.2]}, "less than or equal to 1, not 1.2"),
        (RANGES | {"spin_range": 0.4}, r"should be \[least, most\]"),
        (RANGES | {"spin_range": []}, r"should be \[least, most\]"),
        (RANGES | {"waveform": "IMRPhenomA"}, "choose another bank.waveform"),
        (small_spec()["bank"] | {"spin_range": [0, 0.1]}, "applies only with bank.mass_range"),
    ],
)
def test_a_bad_range_is_refused_with_a_remedy(bank, words, tmp_path):
    with pytest.raises(chirpforge.InputError, match=rf"bank\.spin_range.*{words}"):
        chirpforge.build(spec_of(bank), tmp_path)


@pytest.fixture
def spinning(design, monkeypatch):
    """Give a ready design the ranges, and leave out its code, which takes seconds to generate."""
    monkeypatch.setattr(
        "chirpforge.compiler.build_files.project_files", lambda design, *_: bank_tables(design)
    )
    masses, spins = np.array([[5.81, 5.82], [5.8, 5.81]]), np.array([[-0.2, -0.15], [-0.1, -0.12]])
    coverage = SpinCoverage(*masses, np.array([0.99, 0.96]), *spins)
    return replace(design, spec=parse_spec(spec_of(RANGES), Path(), "spec"), coverage=coverage)


def test_the_signals_spins_reach_every_file(spinning, tmp_path):
    write_build(spinning, tmp_path)
    assert (tmp_path / "coverage.csv").read_text().splitlines() == [
        "mass1,mass2,match,spin1z,spin2z",
        "5.81,5.8,0.99,-0.2,-0.1",
        "5.82,5.81,0.96,-0.15,-0.12",
    ]
    stored = load_build(tmp_path)
    assert stored.spec.bank.spin_range == [-0.2, -0.1]
    np.testing.assert_equal(vars(stored.coverage), vars(spinning.coverage))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "and aligned spins from -0.2 to -0.1" in page
    assert "<figcaption>The templates&#39; spins" in page


def test_a_split_build_keeps_the_signals_spins(spinning, tmp_path, monkeypatch):
    halves = np.array([[0], [1]])
    monkeypatch.setattr("chirpforge.compiler.build_files.partition", lambda *_: halves)
    settings = spinning.spec.core.model_copy(update={"split": True})
    spec = spinning.spec.model_copy(update={"core": settings})
    write_build(replace(spinning, spec=spec), tmp_path)
    whole, _, _ = load_split(tmp_path)
    np.testing.assert_equal(vars(whole.coverage), vars(spinning.coverage))


@pytest.mark.long
def test_a_build_places_and_checks_templates_with_spins(tmp_path):
    assert chirpforge.build(spec_of(RANGES), tmp_path).coverage.within_min_match >= 0.99
    built = load_build(tmp_path)
    for spins in ([t.spin1z for t in built.templates], built.coverage.spin2z):
        assert -0.2 <= min(spins) < max(spins) <= -0.1
