"""Comparing the noise in a stream of strain with a design's curve."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.whitening.whitener import Gate
from chirpforge.design_record import Design
from chirpforge.model.conditioner import FloatConditioner
from chirpforge.physics.welch import MedianWelch

_FAR, _ABSURD = 1.4, 1e6  # ratios of powers
_SCATTER = 8  # over the root of the bins and segments: what chance cannot reach in a short stream
_MAX_SEGMENTS = 256
# So that measuring costs little: the first few stretches, and then one in so many.
_STRETCH_SECONDS, _FIRST_STRETCHES, _SPACING = 16, 4, 16


class NoiseMeter:
    """It whitens on its own, since a core's gate and word lengths hide noise that is far off."""

    def __init__(self, design: Design) -> None:
        self._detector = design.detector
        self._whitener = replace(design.whitener, gate=Gate())
        self._welch = MedianWelch(self._detector.sample_rate, 1, _MAX_SEGMENTS)
        self._stretch = self._whitener.settle + _STRETCH_SECONDS * self._detector.sample_rate
        self._held: list[Reals] = []
        self._count = 0

    def watching(self, blocks: Iterable[Reals]) -> Iterator[Reals]:
        """The same blocks."""
        for block in blocks:
            rest = block
            while len(rest):
                number, place = divmod(self._count, self._stretch)
                piece, rest = rest[: self._stretch - place], rest[self._stretch - place :]
                if number < _FIRST_STRETCHES or number % _SPACING == 0:
                    self._held.append(piece)
                self._count += len(piece)
                if self._count % self._stretch == 0:
                    self._measure()
            yield block

    def warning(self, name: str, *, ended: bool = True) -> str | None:
        """The band is weighted as an inspiral's SNR is."""
        if ended:
            self._measure()
        detector, frequency = self._detector, self._welch.frequency
        inside = (frequency >= detector.f_low) & (frequency <= detector.f_high)
        if not (self._welch.kept and inside.any()):
            return None
        weights = frequency[inside] ** (-7 / 3) / detector.held_psd(frequency[inside])
        weights /= weights.sum()
        power = float(weights @ self._welch.psd()[inside]) * detector.sample_rate / 2
        far = max(_FAR, math.exp(_SCATTER * math.sqrt(weights @ weights / self._welch.kept)))
        if 1 / far < power < far:
            return None
        remedy = "To suit the core to this noise, use `chirpforge retune DIR --strain FILE`"
        if not 1 / _ABSURD < power < _ABSURD:
            remedy = f"Check the samples' units, and the --raw-type of raw ones. {remedy}"
        remedy += ". A wrong --sample-rate also has this effect"
        return (
            f"the noise in {name} is {math.sqrt(power):.3g} times the design's curve in amplitude, "
            f"so the mean |SNR|^2 is about {2 * power:.3g} and should be 2, and SNRs are too "
            f"{'high, unless the gate takes them' if power > 1 else 'low'}. {remedy}"
        )

    def _measure(self) -> None:
        if self._held:
            whitened = FloatConditioner(self._whitener).process(np.concatenate(self._held))
            self._welch.add(np.where(whitened == 0, np.nan, whitened))  # zeros are blanked samples
            self._held = []
