"""The plot of a run's loudest SNR against time."""

import tracemalloc

import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.report.snr_plot import SnrPlot

T0, DT = 1_187_008_867.25, 1 / 2048


def plot_of(blocks, path="snr.png"):
    plot = SnrPlot(path, 1_187_008_867)
    for block in blocks:
        plot.add(block)
    return plot


@pytest.mark.parametrize(("count", "width"), [(1, 1), (4096, 1), (4097, 2), (100_001, 32)])
@pytest.mark.parametrize("cuts", [0, 300])
def test_each_point_is_the_largest_of_its_samples_however_they_come(count, width, cuts):
    random = np.random.default_rng(count)
    snr = random.rayleigh(size=count)
    blocks = np.split(snr, np.sort(random.integers(0, count, cuts)))
    [axes] = plot_of(blocks).figure(T0, DT, 5.5).axes
    threshold, curve, _ = axes.lines
    expected = [snr[start : start + width].max() for start in range(0, count, width)]
    np.testing.assert_array_equal(curve.get_ydata(), expected)
    starts = 0.25 + DT * np.arange(0, count, width)
    np.testing.assert_allclose(
        curve.get_xdata(), starts + (width - 1) / 4 * DT, atol=width * DT / 4
    )
    assert list(threshold.get_ydata()) == [5.5, 5.5]
    assert "GPS 1187008867" in axes.get_xlabel()
    assert axes.texts[0].get_text() == f"SNR {snr.max():.2f} at GPS {T0 + snr.argmax() * DT:.4f}"


def test_each_sample_is_drawn_at_its_own_templates_time():
    plot = SnrPlot("snr.png", 1_187_008_867)
    plot.add(np.array([1.0, 9.0, 2.0, 3.0]), np.array([0, 4.4, 0, 0]))
    [axes] = plot.figure(T0, DT, 5.5).axes
    expected = [(0.25 + DT * sample, snr) for sample, snr in [(0, 1), (2, 2), (3, 3), (5, 9)]]
    np.testing.assert_allclose(axes.lines[1].get_xydata(), expected)
    assert axes.texts[0].get_text() == f"SNR 9.00 at GPS {T0 + 5.4 * DT:.4f}"


def test_memory_does_not_grow_with_the_stream():
    block = np.ones(10_000)
    tracemalloc.start()
    plot_of(block.copy() for _ in range(2000))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e6  # The stream is 160 MB.


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_the_suffix_sets_the_format(tmp_path, name, start):
    plot_of([np.arange(9.0)], tmp_path / name).write(T0, DT, 5.5)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_an_empty_stream_is_drawn_where_it_is_asked(tmp_path):
    plot_of([np.zeros(0)], tmp_path / "a.pdf").write(T0, DT, 5.5, tmp_path / "partial")
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"%PDF"]


@pytest.mark.parametrize("name", ["snr.jpeg", "snr", "png"])
def test_a_bad_suffix_is_refused_at_once(name):
    with pytest.raises(InputError, match=r"\.png, \.svg, \.pdf"):
        SnrPlot(name, 0)
