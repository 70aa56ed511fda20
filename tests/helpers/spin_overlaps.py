"""Plain FFT overlaps of LAL's waveforms with spins. A binary is two masses, then two spins."""

import functools

import numpy as np
from scipy import fft

from support import lal_waveform


def binaries_of(templates):
    return np.array([(t.mass1, t.mass2, t.spin1z, t.spin2z) for t in templates])


def signals_of(coverage):
    return np.column_stack([coverage.mass1, coverage.mass2, coverage.spin1z, coverage.spin2z])


def chirp_masses(binaries):
    mass1, mass2 = binaries.T[:2]
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def fft_matches(approximant, bank, signals, detector, seconds, nearest):
    """Return each signal's best match with the `nearest` binaries of the bank in chirp mass.

    An overlap depends on a difference of phases, so `seconds` may be far shorter than the chirps.
    """
    band = detector.f_low, detector.f_high
    bins = np.arange(round(band[0] * seconds), round(band[1] * seconds))
    # Each bin takes the mean of 1 / PSD over its width, so that it neither misses nor widens lines.
    within = (bins[:, None] + np.linspace(-0.45, 0.45, 10)) / seconds
    root_weights = np.sqrt(np.mean(1 / detector.noise.at(within), axis=1))

    @functools.lru_cache(maxsize=2000)
    def whitened(*binary):
        named = dict(zip(("mass1", "mass2", "spin1z", "spin2z"), binary, strict=True))
        values = lal_waveform(approximant, named, seconds, band)[bins] * root_weights
        if approximant == "TaylorF2":  # It ends at the innermost stable orbit.
            values[bins / seconds > 4397.17 / sum(binary[:2])] = 0
        return (values / np.linalg.norm(values)).astype(np.complex64)

    matches, length = [], fft.next_fast_len(6 * len(bins))
    for signal in signals:
        near = bank[np.argsort(abs(chirp_masses(bank) - chirp_masses(signal)))[:nearest]]
        products = np.array([whitened(*binary) for binary in near]).conj() * whitened(*signal)
        overlaps = abs(fft.ifft(products, length, norm="forward"))
        row, peak = np.unravel_index(overlaps.argmax(), overlaps.shape)
        before, at, after = overlaps[row].take([peak - 1, peak, peak + 1], mode="wrap")
        matches.append(at + (after - before) ** 2 / (8 * (2 * at - before - after)))
    return np.array(matches)
