"""Charts the detector's noise, the whitener's gain, and the noise after whitening."""

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.response.grid import Band
from chirpforge.design.whitening.whitener import Whitener, longest_seconds
from chirpforge.physics.noise import Detector
from chirpforge.report.chart import Axis, Chart, ChartSeries


def noise_charts(detector: Detector, whitener: Whitener) -> list[Chart]:
    rate, period, curve = detector.sample_rate, longest_seconds(detector), detector.noise
    band = Band(period, int(0.3 * detector.f_low * period), period * rate // 2, 0, None, None)
    frequency, gain = band.frequency, np.abs(whitener.response(band))
    x = Axis("frequency (Hz)", frequency[0], rate / 2, log=True)
    searched = "searched band", detector.f_low, detector.f_high

    def chart(title: str, label: str, series: ChartSeries, margins: tuple[float, float]) -> Chart:
        inside = series.y[(series.x >= detector.f_low) & (series.x <= detector.f_high)]
        shown = inside if len(inside) else series.y
        y = Axis(label, float(shown.min()) / margins[0], float(shown.max()) * margins[1], log=True)
        return Chart(title, x, y, [series], searched)

    # Keep the curve's original points, since its spectral lines may be narrower than this grid.
    known = curve.frequency[(curve.frequency >= x.low) & (curve.frequency <= x.high)]
    covered = (frequency >= curve.frequency[0]) & (frequency <= curve.frequency[-1])
    points: Reals = np.union1d(known, frequency[covered])
    asd = ChartSeries("the design's curve", points, np.sqrt(curve.at(points)), "built")
    whitened = (gain * np.sqrt(curve.at(frequency) * rate / 2))[covered]
    after = ChartSeries("that curve, whitened", frequency[covered], whitened, "built")
    response = ChartSeries("high-pass and FIR filter", frequency, gain, "built")
    return [
        chart("The detector's noise", "ASD (strain/√Hz)", asd, (2, 30)),
        chart("The whitener's gain", "gain (1/strain)", response, (100, 2)),
        chart("The noise after whitening", "ASD relative to unit white noise", after, (8, 2)),
    ]
