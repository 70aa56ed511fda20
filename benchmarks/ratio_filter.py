"""Times the `matchedfilter` package on one core, and prints how many templates run in real time.

Usage: ratio_filter.py POWER.npy TEMPLATES THRESHOLD, where POWER.npy has rows of frequency and
of the SNR's power at each. It runs in the package's own environment, and prints JSON.

The package makes each template from a reference template's SNR, with a short filter. Only that
last stage is timed, which favours it. Its screen is asked to dismiss 1% of the triggers, and the
share that it does dismiss is measured too.
"""

import json
import sys
import time

import matchedfilter
import numpy as np

RATE, FALSE_DISMISSAL = 2048, 0.01
# A case is the points of a transform, the new samples that it gives, and the transforms in a call.
CASES = {"1/16": (512, 128, 1), "offline": (2048, 1664, 16)}
SECONDS, WARMING_CALLS, TRIGGERS = 2, 30, 4000


def spectra(power, size, count, random):
    """Return the SNR's power in each bin, and filters that only turn its phase."""
    frequency = np.fft.fftfreq(size, 1 / RATE) % RATE
    profile = np.interp(frequency, *power, left=0, right=0)
    profile /= profile.sum()
    phases = np.zeros((count, size), np.float32)
    for order, reach in enumerate((60, 30, 10), start=1):
        shape = np.maximum(frequency / 30, 1) ** (-5 / 3 + (order - 1) * 2 / 3)
        phases += np.outer(random.uniform(-reach, reach, count), shape).astype(np.float32)
    return profile, (np.sqrt(profile) * np.exp(1j * phases)).astype(np.complex64)


def noise(shape, random):
    """Return spectra that give a mean |SNR|^2 of 2 through filters of unit norm."""
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def screened(profile, filters, blocks, window, threshold):
    size = len(profile)
    bank = matchedfilter.HierarchicalFilter(
        size, blocks, len(filters), snr=threshold, fd=FALSE_DISMISSAL, search_window=window
    )
    bank.set_reference(profile)
    bank.set_templates(filters)
    return bank


def templates_in_real_time(power, count, case, threshold):
    size, new, blocks = CASES[case]
    random, window = np.random.default_rng(0), (size - new, size)
    profile, filters = spectra(power, size, count, random)
    bank = screened(profile, filters, blocks, window, threshold)
    data, times = noise((64, blocks, size), random), []
    while sum(times[WARMING_CALLS:]) < SECONDS:  # It tunes itself in the first calls.
        start = time.perf_counter()
        bank.set_data(data[len(times) % len(data)])
        bank.run(binsize=new, threshold=threshold, window=window, raw=True)
        times.append(time.perf_counter() - start)
    return count * blocks * new / RATE / np.mean(times[WARMING_CALLS:])


def dismissal(power, threshold):
    """Return the share of noise triggers that the screen loses, in blocks of 1/16 s.

    Noise seldom reaches the threshold. So each trial's noise is changed along one filter and one
    lag, to the SNR of a random trigger, which gives the distribution of noise that has a trigger.
    """
    size, new, _ = CASES["1/16"]
    random, window = np.random.default_rng(1), (size - new, size)
    profile, filters = spectra(power, size, 16, random)
    bank, lost = screened(profile, filters, 1, window, threshold), 0
    for trial in range(TRIGGERS):
        template, data = trial % len(filters), noise((1, size), random)
        signal = filters[template] * np.exp(
            -2j * np.pi * np.arange(size) * random.integers(*window) / size
        )
        snr = np.sqrt(threshold**2 + random.exponential(2)) * np.exp(2j * np.pi * random.random())
        data += (snr - np.vdot(signal, data[0])) * signal
        bank.set_data(data)
        _, found = bank.run(binsize=new, threshold=threshold, window=window, raw=True)
        lost += np.abs(found[0, template]).max() < 0.98 * abs(snr)
    return lost / TRIGGERS


if __name__ == "__main__":
    power, count, threshold = np.load(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
    figures = {case: templates_in_real_time(power, count, case, threshold) for case in CASES}
    print(json.dumps(figures | {"dismissal": dismissal(power, threshold)}))
