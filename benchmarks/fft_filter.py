"""Times PyCBC's matched filter on one core, and prints how many templates run in real time.

Usage: fft_filter.py SECONDS, where SECONDS is the longest template's duration. It runs in PyCBC's
separate environment, and prints JSON.

PyCBC is given every advantage: its templates and overwhitened data are ready in memory, its FFTs
are planned by measurement, and the best length of segment is taken. Only pycbc_inspiral's loop is
timed: the product, the inverse FFT, and the threshold with clustering. Chi-squared is left out.
"""

import json
import sys
import time

import numpy as np
import pycbc
import pycbc.fft
import pycbc.fft.fftw
from pycbc.events import ThresholdCluster
from pycbc.filter.matchedfilter import Correlator
from pycbc.types import Array, zeros

RATE, F_LOW, TEMPLATES = 2048, 30, 4


def seconds_per_template(seconds, valid):
    """Return the median time to filter a segment of `seconds`, whose last `valid` are searched."""
    size, random = seconds * RATE, np.random.default_rng(0)
    band = slice(F_LOW * seconds, size // 2)
    data, *templates = (
        Array(random.normal(size=size).view(complex), dtype=np.complex64)[band]
        for _ in range(TEMPLATES + 1)
    )
    product, snr = zeros(size, dtype=np.complex64), zeros(size, dtype=np.complex64)
    inverse, peaks = pycbc.fft.IFFT(product, snr), ThresholdCluster(snr[size - valid * RATE :])
    assert "fftw" in type(inverse).__module__
    correlators = [Correlator(template, data, product[band]) for template in templates]
    times = []
    for correlator in correlators * (2 + 2**25 // size // TEMPLATES):
        start = time.perf_counter()
        correlator.correlate()
        inverse.execute()
        peaks.threshold_and_cluster(5.5 * np.sqrt(2 * size), RATE // 2)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def best(lengths, stride):
    """Return the most templates that run in real time, and the segment length that gives them.

    `stride` maps a segment's length to the seconds of new SNR that it yields.
    """
    return max((stride(n) / seconds_per_template(n, stride(n)), n) for n in lengths)


if __name__ == "__main__":
    pycbc.fft.backend_support.set_backend(["fftw"])
    pycbc.fft.fftw.set_measure_level(1)
    longest = int(np.ceil(float(sys.argv[1])))
    smooth = sorted(2**k * odd for k in range(3, 11) for odd in (1, 3, 5))
    figures = {"offline": best([256, 512, 1024], lambda n: n - longest)}
    for stride in (8, 1):
        lengths = [n for n in smooth if n >= longest + stride][:3]
        figures[str(stride)] = best(lengths, lambda _, stride=stride: stride)
    print(json.dumps({"version": pycbc.__version__, "figures": figures}))
