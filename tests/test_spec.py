from pathlib import Path

import pytest

from chirpforge import InputError
from chirpforge.spec import parse_spec
from support import small_spec


def problems(table):
    with pytest.raises(InputError) as caught:
        parse_spec(table, Path(), "spec")
    return dict(line.strip().split(": ", 1) for line in str(caught.value).splitlines()[1:])


def test_defaults():
    table = {"detector": {"psd": "aligo"}, "bank": {"templates": [{"mass1": 2, "mass2": 1.4}]}}
    spec = parse_spec(table, Path(), "spec")
    assert spec.detector.band == (30, 1638.4)
    assert (spec.output_rate, spec.filters.match, spec.filters.latency_ms) == (2048, 0.99, 20)
    assert str(spec.templates[0]) == "TaylorF2 2 + 1.4"


def test_every_problem_is_named_at_once():
    found = problems(
        {
            "name": "2 fast; */",
            "detector": {"psd": "alig0", "sample_rate": 4000, "f_lo": 20},
            "bank": {
                "waveform": "TaylorF3",
                "templates": [{"mass1": -1, "mass2": 1}, {"mass1": 1}, 7],
                "match": 0.9,
            },
            "filters": {"match": 1.5, "method": "magic", "output_rate": 1000},
            "fixed": {"state_bits": 18.5},
            "cor": {},
        }
    )
    assert set(found) == {
        *("name", "detector.psd", "detector.sample_rate", "detector.f_lo", "bank.waveform"),
        *("bank.templates[0].mass1", "bank.templates[1].mass2", "bank.templates[2]", "bank.match"),
        *("filters.match", "filters.method", "filters.output_rate", "fixed.state_bits", "cor"),
    }
    assert "did you mean f_low?" in found["detector.f_lo"]
    assert "did you mean aligo?" in found["detector.psd"]
    assert "did you mean core?" in found["cor"]
    assert "[filters]" in found["bank.match"]


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ({"detector": {"strain": __file__}}, "detector", "psd and strain"),
        ({"detector": {"f_low": 500.0}}, "detector.f_low", "below f_high"),
        ({"detector": {"f_low": float("nan")}}, "detector.f_low", "finite"),
        ({"detector": {"f_high": 512.0}}, "detector.f_high", "half the sample rate"),
        ({"detector": {"column": 3}}, "detector.column", "text file"),
        ({"detector": {"sample_rate": True}}, "detector.sample_rate", "integer"),
        ({"detector": "aligo"}, "detector", "should be a table"),
        ({"bank": {"templates": []}}, "bank.templates", "at least one"),
        ({"bank": {"templates": {"mass1": 1}}}, "bank.templates", "list"),
        ({"bank": {"file": "bank.hdf"}}, "bank.file", "not supported"),
        ({"filters": {"output_rate": 2048}}, "filters.output_rate", "sample rate"),
        ({"filters": {"latency_ms": -60_000}}, "bank.templates[0]", "filters.latency_ms"),
        ({"core": {"input": "strain"}}, "core.input", "not supported"),
        (
            {"bank": {"waveform": "TaylorF2", "templates": [{"mass1": 90, "mass2": 90}]}},
            "bank.templates[0]",
            "ends at 24.4 Hz",
        ),
        (
            {
                "bank": {
                    "waveform": "newtonian",
                    "templates": [{"mass1": 1, "mass2": 1, "spin1z": 0.1}],
                }
            },
            "bank.templates[0]",
            "spins",
        ),
    ],
)
def test_problem(change, key, words):
    assert words in problems(small_spec(**change))[key]


def test_missing_sections():
    assert problems({}) == {"detector": "is required", "bank": "is required"}
