"""Charts a chain of filters against the waveform that it imitates, in time and in frequency."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Reals
from chirpforge.design.response.target import Target
from chirpforge.report.chart import Axis, Chart, ChartSeries
from chirpforge.report.response import Response

_BINS = 180
_CYCLES, _MIN_SAMPLES_PER_CYCLE = 14, 24  # in the close-up
# The logarithmic time axis counts back from at most this many seconds after coalescence. A later
# origin would squeeze a short chirp into a sliver.
_LATEST_ORIGIN = 0.1
_DECADES = 3.5  # the usual height of an amplitude axis


def chain_charts(response: Response) -> list[Chart]:
    return [_close_up(response), _whole_chirp(response), _spectrum(response)]


def energy_below(signal: Target, frequency: Reals) -> Reals:
    """Return the squared SNR that the signal has below each frequency."""
    total = np.zeros(len(frequency))
    for piece in signal.pieces:
        band = piece.band
        energy = np.append(0, np.cumsum(np.abs(piece.whitened) ** 2 * band.measure))
        total += np.interp(frequency, np.arange(band.first - 0.5, band.stop) / band.period, energy)
    return total * 2 * signal.detector.sample_rate


def energy_before(signal: Target, seconds: Reals) -> Reals:
    """Return the squared SNR that has arrived by each time, counted from coalescence."""
    total: Reals = np.sum([np.interp(seconds, *curve) for curve in signal.ideal.curves], axis=0)
    return total


def _series(response: Response, x: Reals, measure: Callable[[Target], Reals]) -> list[ChartSeries]:
    series = [ChartSeries("chain", x, measure(response.chain), "built")]
    if response.waveform and response.difference:
        series.insert(0, ChartSeries("waveform", x, measure(response.waveform), "ideal"))
        series.append(ChartSeries("difference", x, measure(response.difference), "error"))
    return series


def _amplitude_axis(label: str, series: list[ChartSeries]) -> Axis:
    top = 2 * max(1e-30, *(float(curve.y.max()) for curve in series))
    # A chirp that lasts for hours starts far fainter than it ends.
    faint = float(np.median(series[0].y[: _BINS // 10])) / 3
    low = faint if top / 10 ** (2 * _DECADES) < faint < top / 10**_DECADES else top / 10**_DECADES
    return Axis(label, low, top, log=True)


def _density(energy: Reals, edges: Reals) -> Reals:
    return np.sqrt(np.abs(np.diff(energy) / np.diff(edges)))


def _last_cycles(signal: Target, hertz: float) -> tuple[Reals, Complexes]:
    """Return the times and samples of the signal's last few cycles at about `hertz`.

    They end just after coalescence, or just after the SNR is due if that is earlier. The signal is
    resampled, so that the curve is smooth even where the real samples are few.
    """
    rate = 2 ** math.ceil(math.log2(_MIN_SAMPLES_PER_CYCLE * hertz))
    count = round(_CYCLES * rate / hertz)
    after = round(min(signal.latency_seconds * rate, count / 8) + count / 10)
    resampled = replace(signal, detector=replace(signal.detector, sample_rate=rate))
    return np.arange(after - count, after) / rate, resampled.whitened_signal(count, after)


def _origin(signal: Target) -> str:
    """Name a target's time zero."""
    return "the signal's end" if signal.wait else "coalescence"


def _close_up(response: Response) -> Chart:
    chain, detector = response.chain, response.chain.detector
    frequency = np.geomspace(detector.f_low, detector.f_high, _BINS)
    energy = energy_below(chain, frequency)
    hertz = float(np.interp(energy[-1] / 2, energy, frequency))
    # A chirp ends above its median frequency, so measure the frequency again in the part shown.
    time, samples = _last_cycles(chain, hertz)
    turn = np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi)
    hertz = max(hertz, float(turn / (time[1] - time[0])))
    time = 1000 * _last_cycles(chain, hertz)[0]
    series = _series(response, time, lambda signal: _last_cycles(signal, hertz)[1].real)
    top = max(1e-30, *(float(np.abs(curve.y).max()) for curve in series))
    due = 1000 * chain.latency_seconds
    return Chart(
        "The last cycles",
        Axis(f"time from {_origin(chain)} (ms)", time[0], time[-1]),
        Axis("amplitude relative to the peak", -1.1, 1.1),
        [replace(curve, y=curve.y / top) for curve in series],
        ("too late for the core", due, time[-1]) if due < time[-1] else None,
    )


def _whole_chirp(response: Response) -> Chart:
    chain, detector = response.chain, response.chain.detector
    due = min(chain.latency_seconds, _LATEST_ORIGIN)
    end = "the SNR is due" if due == chain.latency_seconds else f"{due:g} s after {_origin(chain)}"
    longest = max(0.1, 1.1 * chain.template.duration_bound(detector.f_low) + due)
    edges = np.geomspace(longest, min(longest / 100, max(0.004, 16 / detector.sample_rate)), _BINS)
    middles = np.sqrt(edges[1:] * edges[:-1])
    series = _series(response, middles, lambda s: _density(energy_before(s, due - edges), edges))
    x = Axis(f"time until {end} (s)", edges[0], edges[-1], log=True)
    return Chart("The whole chirp", x, _amplitude_axis("rms amplitude (1/√s)", series), series)


def _spectrum(response: Response) -> Chart:
    detector = response.chain.detector
    edges = np.geomspace(0.7 * detector.f_low, detector.sample_rate / 2, _BINS)
    middles = np.sqrt(edges[1:] * edges[:-1])
    series = _series(response, middles, lambda s: _density(energy_below(s, edges), edges))
    x = Axis("frequency (Hz)", edges[0], edges[-1], log=True)
    return Chart("The spectrum", x, _amplitude_axis("rms amplitude (1/√Hz)", series), series)
