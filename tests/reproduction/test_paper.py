"""Checks `chirpforge paper` against a separate calculation that shares no code with it."""

import csv
import json
from dataclasses import replace

import pytest
from matplotlib.image import imread

import chirpforge
from chirpforge.cli.main import commands
from chirpforge.reproduction.published import PUBLISHED
from chirpforge.reproduction.recompute import recompute
from support import command

# Each entry has the expected values for iligo, aligo and et-b, and a relative tolerance.
EXPECTED = {
    "duration, s": ((24.86, 1002, 24854), 1e-3),
    "IIR filters": ((200, 658, 1815), 1e-3),
    "IIR filters, by the printed intervals": ((207, None, None), 0),
    "complex match": ((0.9928, 0.9921, 0.9927), 2e-4),
    "complex match, by the printed damping": ((0.71, None, None), 0.01),
    "templates at 0.98, by the metric": ((1773, 6595, 29277), 2e-3),
    "templates at 0.97, by the metric": ((1448, 5385, 23905), 2e-3),
    "edge 1, Hz": ((53.7, None, 4.1), 0.02),
    "edge 5, Hz": ((249.5, None, 15.3), 0.02),
    "ratio by the metric, recomputed edges": ((26.1, 47.6, 40.3), 5e-3),
    "span of A": ((2.581e6,) * 3, 1e-3),
    "fine, at the published spacing": ((1613, None, None), 0),
    "coarse, at the published spacing": ((66, None, None), 0),
}
OCTAVES = {
    "iligo": [70, 62, 34, 19, 11, 4],
    "aligo": [219, 198, 111, 62, 34, 19, 11, 4],
    "et-b": [391, 631, 354, 198, 111, 62, 34, 19, 11, 4],
}


def check(figures, detector):
    """Check one detector's figures, and return its recomputed values by name."""
    selected = [figure for figure in figures if figure["detector"] == detector]
    assert [figure["name"] for figure in selected if not figure["passed"]] == []
    values = {figure["name"]: figure["recomputed"] for figure in selected}
    assert len(values) == len(selected)
    for name, (expected, tolerance) in EXPECTED.items():
        if (value := expected[list(OCTAVES).index(detector)]) is not None:
            assert values[name] == pytest.approx(value, rel=tolerance), name
    counts = [values[f"IIR filters at {8192 >> n} Hz"] for n in range(len(OCTAVES[detector]))]
    assert counts[::-1] == OCTAVES[detector]
    # The notes say that these differ from the paper by sqrt(2), or by a few percent.
    published = {figure["name"]: figure["published"] for figure in selected}
    for name in "fine templates", "coarse templates", "total MFLOPS":
        assert published[name] / values[name] == pytest.approx(2**0.5, rel=0.06), name
    assert values["total MFLOPS a template"] == pytest.approx(
        published["total MFLOPS a template"], rel=0.06
    )
    if detector == "iligo":
        assert values["groups"] == 6
        assert 24 <= values["ratio as built, at one rate"] <= 26.5
    return values


@pytest.fixture(scope="module")
def initial_ligo():
    return recompute(PUBLISHED["iligo"], lambda: None)


@pytest.fixture
def recomputes_as(monkeypatch):
    return lambda result: monkeypatch.setattr("chirpforge.api.paper.recompute", lambda *_: result)


def test_initial_ligo(initial_ligo, recomputes_as, tmp_path, monkeypatch, capsys):
    recomputes_as(initial_ligo)
    monkeypatch.chdir(tmp_path)
    status = commands(["paper", "--detector", "iligo", "--json"], standalone_mode=False)
    report = json.loads(capsys.readouterr().out)
    assert (status, report["passed"]) == (0, True)
    values = check(report["figures"], "iligo")
    with (tmp_path / report["csv"]).open() as file:
        assert {row["name"]: float(row["recomputed"]) for row in csv.DictReader(file)} == values
    written = {str(path.relative_to(tmp_path)) for path in tmp_path.glob("*/*")}
    assert written == {report["csv"], *report["plots"]}
    assert all(imread(tmp_path / plot).std() > 0.05 for plot in report["plots"])


@pytest.mark.long
def test_all_detectors(tmp_path):
    result = command("paper", "--json", "-o", tmp_path)
    assert result.returncode == 0
    _, aligo, et = (check(json.loads(result.stdout)["figures"], name) for name in OCTAVES)
    # The paper says a few hundred seconds, and a few thousand.
    assert 100 < aligo["break-even latency, multirate, s"] < 1000
    assert 1000 < et["break-even latency, multirate, s"] < 10000
    for values in aligo, et:
        for kind in "IIR", "FIR":
            scaled = values[f"{kind} MFLOPS, scaled from 40 Hz"]
            assert scaled == pytest.approx(values[f"{kind} MFLOPS"], rel=0.1)
    # This is what the note on the Einstein Telescope's edges claims.
    assert et["ratio by the metric"] < et["ratio by the metric, recomputed edges"]
    assert et["ratio with filters"] > et["ratio with filters, recomputed edges"]


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({"iir_filters": (72, 63, 35, 19, 10, 4)}, "IIR filters: 200 should be at least 200.97"),
        ({"metric_templates": 1680}, "templates at 0.98, by the metric: 1773 should be"),
        ({"built_ratio": 23.9}, "ratio as built, at one rate: 23.9 should be at least 24"),
    ],
)
def test_a_figure_outside_its_limits_fails(
    initial_ligo, recomputes_as, change, failing, tmp_path, monkeypatch, capsys
):
    if "built_ratio" not in change:
        change = {"published": replace(initial_ligo.published, **change)}
    recomputes_as(replace(initial_ligo, **change))
    monkeypatch.setattr("chirpforge.api.paper.PLOTS", {})
    line = ["paper", "--detector", "iligo", "-o", str(tmp_path)]
    assert commands(line, standalone_mode=False) == 1
    text = capsys.readouterr().out
    assert f"FAIL  iligo, {failing}" in text
    assert "[2] The paper prints the damping" in text


def test_without_a_folder_nothing_is_written(initial_ligo, recomputes_as, tmp_path, monkeypatch):
    recomputes_as(initial_ligo)
    monkeypatch.chdir(tmp_path)
    result = chirpforge.paper(detectors=["iligo"])
    assert (result.passed, result.csv, result.plots) == (True, None, ())
    assert not list(tmp_path.iterdir())


def test_a_file_that_cannot_be_written_leaves_the_others_alone(
    initial_ligo, recomputes_as, tmp_path, monkeypatch
):
    recomputes_as(initial_ligo)
    monkeypatch.setattr("chirpforge.api.paper.plot", lambda *_: b"picture")
    (tmp_path / "paper.csv").write_text("earlier")
    (tmp_path / "paper_latency.png").mkdir()
    with pytest.raises(chirpforge.InputError, match=r"paper_latency\.png"):
        chirpforge.paper(tmp_path, detectors=["iligo"])
    assert (tmp_path / "paper.csv").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("detectors", [[], ["virgo"]])
def test_unknown_detectors_are_refused(detectors):
    with pytest.raises(chirpforge.InputError, match="iligo, aligo, et-b"):
        chirpforge.paper(detectors=detectors)


def test_a_bad_folder_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.delattr("chirpforge.api.paper.recompute")
    (tmp_path / "file").touch()
    with pytest.raises(chirpforge.InputError, match="not a folder"):
        chirpforge.paper(tmp_path / "file")
