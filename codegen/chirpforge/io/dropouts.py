"""Finds dropouts: runs of zeros, or of one held value, that stand in for missing strain.

An injection without noise has such runs too, so they count only in strain that has shown noise.
Each sample is judged by itself and those before it, so none is held back.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from chirpforge.arrays import Flags, Reals
from chirpforge.physics.noise import Detector
from chirpforge.progress import log

MIN_RUN = 8  # Coarsely rounded noise may repeat a value, but not for this many samples.
# A shorter run is no chance if it misses a linear prediction by this many times the usual error.
_SURPRISE = 8
_PREDICTOR_ORDER, _FITTED_SAMPLES = 16, 160
_HISTORY = _FITTED_SAMPLES + MIN_RUN
# Noise fills this many consecutive segments, each with about this many frequencies in the band.
_NOISY_SEGMENTS, _SEGMENT_BINS, _MAX_SEGMENT_SECONDS = 8, 64, 4
_NOISE_FLOOR = 1e-3  # a share of the design's PSD
_KAISER_BETA = 20  # Sidelobes 155 dB down keep the loudest chirp out of the other frequencies.


class DropoutMarker:
    """Replaces the dropouts in a stream with NaN, whatever the sizes of its blocks.

    `detector` has the noise that the stream is expected to hold. With None, the stream is taken to
    be noisy from its start.
    """

    def __init__(self, name: str, sample_rate: int, detector: Detector | None) -> None:
        self._name, self._sample_rate = name, sample_rate
        self._noise_test = detector and NoiseTest(sample_rate, detector)  # None once it passes.
        self._latest = np.zeros(0)
        self._samples = 0
        self._first_missed: int | None = None  # the first run that came before any noise
        self._has_warned = False

    def marked(self, block: Reals) -> Reals:
        """Return the next block with NaN for its dropouts. The given array is left as it is."""
        samples, first = np.concatenate([self._latest, block]), self._samples
        self._latest, self._samples = samples[-_HISTORY:].copy(), first + len(block)
        dropped = np.flatnonzero(_dropout_flags(samples)[len(samples) - len(block) :])
        if self._noise_test:
            noise_from = self._noise_test.first_noisy_sample(block)
            missed = np.searchsorted(dropped, len(block) if noise_from is None else noise_from)
            if missed and self._first_missed is None:
                self._first_missed = first + dropped[0]
            dropped = dropped[missed:]
            if noise_from is not None:
                self._noise_test = None
                self._warn_of_missed()
        if not len(dropped):
            return block
        self._warn_of_first(first + dropped[0])
        marked = block.copy()
        marked[dropped] = np.nan
        return marked

    def _warn_of_first(self, sample: int) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s drops out to zero or to a held value, first at %.2f s from its start. "
                "Dropouts count as invalid",
                *(self._name, sample / self._sample_rate),
            )

    def _warn_of_missed(self) -> None:
        if self._first_missed is not None:
            log.warning(
                "%s was constant at %.2f s from its start, before it had shown any noise, so that "
                "stretch was filtered, and its end can cause false triggers. If strain was missing "
                "there, send NaN in its place",
                *(self._name, self._first_missed / self._sample_rate),
            )


def has_noise(chunks: Iterable[Reals], sample_rate: int, detector: Detector) -> bool:
    """Return whether any part of the stream is noisy. Reading stops as soon as one is."""
    test = NoiseTest(sample_rate, detector)
    return any(test.first_noisy_sample(chunk) is not None for chunk in chunks)


def _dropout_flags(samples: Reals) -> Flags:
    """Flag each run of zeros or of one value, from the sample at which it can be no chance."""
    flags, is_repeat = np.zeros(len(samples), bool), np.append(False, samples[1:] == samples[:-1])
    if samples.all() and not is_repeat.any():
        return flags
    starts = np.flatnonzero(~is_repeat)
    stops = np.append(starts[1:], len(samples))
    is_suspect = (stops - starts > 1) | (samples[starts] == 0)
    starts, stops = starts[is_suspect], stops[is_suspect]
    is_long = stops - starts >= MIN_RUN
    for start, stop in zip(starts[is_long], stops[is_long], strict=True):
        flags[start + MIN_RUN - 1 : stop] = True
    follows_gap = (samples[starts] == 0) & (starts > 0) & np.isnan(samples[starts - 1])
    for start, stop in zip(starts[follows_gap], stops[follows_gap], strict=True):
        flags[start:stop] = True
    # An earlier run would spoil the prediction. This also skips the many runs in coarse noise.
    is_alone = starts - np.append(0, stops)[:-1] >= _FITTED_SAMPLES
    for start, stop in zip(starts[is_alone], stops[is_alone], strict=True):
        run = samples[start:stop][:MIN_RUN]
        surprises = _surprises(samples[start - _FITTED_SAMPLES : start], run)
        if surprises.any():
            # Unless it is zero, the run's first sample looks like any other when it arrives.
            flags[start + max(surprises.argmax(), run[0] != 0) : stop] = True
    return flags


def _surprises(before: Reals, run: Reals) -> Flags:
    """Flag the samples of `run` that are far from what the samples `before` it predict."""
    samples = np.concatenate([before, run])
    if not np.isfinite(samples).all():
        return np.zeros(len(run), bool)
    # Differences have no offset, which would swamp the fit.
    steps = np.diff(samples / np.abs(samples).max())
    rows = sliding_window_view(steps, _PREDICTOR_ORDER + 1)
    fitted = rows[: -len(run)]
    weights = np.linalg.lstsq(fitted[:, :-1], fitted[:, -1], rcond=None)[0]
    errors = np.abs(rows[:, -1] - rows[:, :-1] @ weights)
    usual = np.sqrt(np.mean(errors[: len(fitted)] ** 2))
    surprises: Flags = errors[len(fitted) :] > _SURPRISE * usual
    return surprises


class NoiseTest:
    """Tells noise, which fills the band all the time, from chirps, which cross it."""

    def __init__(self, sample_rate: int, detector: Detector) -> None:
        seconds = min(_SEGMENT_BINS / (detector.f_high - detector.f_low), _MAX_SEGMENT_SECONDS)
        length = fft.next_fast_len(round(seconds * sample_rate), real=True)
        window = signal.get_window(("kaiser", _KAISER_BETA), length)
        self._window = window * np.sqrt(2 / (sample_rate * np.sum(window**2)))
        frequency = np.arange(length // 2 + 1, dtype=np.float64) * sample_rate / length
        self._in_band = (frequency >= detector.f_low) & (frequency <= detector.f_high)
        self._floor = np.sqrt(_NOISE_FLOOR * detector.held_psd(frequency[self._in_band]))
        self._pending = np.zeros(0)
        self._streak = 0  # the number of noisy segments that end the stream so far

    def first_noisy_sample(self, block: Reals) -> int | None:
        """Take the next block. Return the place in it from which the noise is certain, or None."""
        samples, length = np.concatenate([self._pending, block]), len(self._window)
        held, whole = len(self._pending), len(samples) // length * length
        self._pending = samples[whole:]
        if not whole:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            spectra = np.abs(fft.rfft(samples[:whole].reshape(-1, length) * self._window))
        shares = np.mean(spectra[:, self._in_band] > self._floor, axis=1)
        for count, share in enumerate(shares.tolist(), 1):
            self._streak = self._streak + 1 if share > 1 / 2 else 0
            if self._streak == _NOISY_SEGMENTS:
                return count * length - held
        return None
