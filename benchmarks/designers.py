"""Compares the filters that the fit, the paper's recipe and LALInspiral need for a given match.

Usage: designers.py PICTURE. It prints a Markdown table, and saves a plot as PICTURE.
"""

import sys
from pathlib import Path

import lal
import lalinspiral
import numpy as np
from matplotlib.figure import Figure
from scipy import fft, interpolate

from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import load_spec

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "helpers"))
from measuring import heading, row
from support import lal_waveform

RATE = 4096
# Each case is a waveform, the mass of each star, a noise curve and f_low in Hz.
CASES = [
    ("newtonian", 1.4, "iligo", 40),
    ("newtonian", 1.4, "aligo", 20),
    ("TaylorF2", 1.4, "aLIGOZeroDetHighPower", 30),
    ("IMRPhenomD", 10.0, "aLIGOZeroDetHighPower", 20),
]
MATCHES = 0.95, 0.97, 0.98, 0.99, 0.995
EPSILONS = np.geomspace(0.005, 0.16, 11)  # LALInspiral's usual 0.04 is among these.
MAX_FILTERS = 1500
ALPHA, BETA, PADDING = 0.99, 0.25, 1.3  # These are LALInspiral's other parameters.


def spec_for(case, **filters):
    waveform, mass, curve, f_low = case
    bank = {"waveform": waveform, "templates": [{"mass1": mass, "mass2": mass}]}
    return {"detector": {"psd": curve, "f_low": f_low}, "bank": bank, "filters": filters}


def chirpforge_chain(case, **filters):
    """Return the number of filters in Chirpforge's design, and its match in fixed point."""
    design = compile_design(*load_spec(spec_for(case, **filters)))
    return design.core.filters, design.metrics.match_fixed[0]


def whitened(case):
    """Return LAL's whitened spectrum, its bins in the band, and its period in seconds.

    The signal ends one second before the end of the period.
    """
    _, detector, (template,) = load_spec(spec_for(case))
    seconds = 2 ** int(np.ceil(np.log2(2 * template.duration_bound(detector.f_low) + 4)))
    band = detector.f_low, min(detector.f_high, template.cutoff_frequency)
    bins = np.arange(int(band[0] * seconds), int(band[1] * seconds))
    values = lal_waveform(case[0], template.parameters, seconds, band)[bins]
    spectrum = np.zeros(seconds * RATE, complex)
    spectrum[bins] = values / np.sqrt(detector.noise.at(bins / seconds))
    spectrum[bins] *= np.exp(2j * np.pi * bins / seconds)
    return spectrum / np.linalg.norm(spectrum), bins, seconds


def amplitudes_and_phases(spectrum, bins, seconds):
    """Yield the amplitude and phase in time: first exactly, then smoothed by stationary phase."""
    phase = np.unwrap(np.angle(spectrum[bins]))
    time = (-np.gradient(phase) / (2 * np.pi) * seconds) % seconds
    signal = fft.ifft(spectrum)
    last = np.flatnonzero(np.abs(signal) > 0.05 * np.abs(signal).max())[-1]
    part = signal[int(time[0] * RATE) : min(last, int((seconds - 0.98) * RATE))]
    yield np.abs(part), np.unwrap(np.angle(part))

    stop = np.argmax(np.append(np.diff(time[2:]) <= 0, True)) + 2
    knots = np.unique(np.geomspace(bins[2], bins[stop - 1], 400).astype(int)) - bins[0]
    frequency = interpolate.CubicSpline(time[knots], bins[knots] / seconds)
    samples = np.arange(time[knots[0]], time[knots[-1]], 1 / RATE)
    size = np.interp(frequency(samples) * seconds, bins, np.abs(spectrum[bins]))
    sweep = np.abs(frequency(samples, 1))
    yield size * np.sqrt(sweep), 2 * np.pi * frequency.antiderivative()(samples)


def lalinspiral_chain(amplitude, phase, epsilon, spectrum):
    """Return the number of filters in LALInspiral's chain, and its match.

    The match is in floating point, at the full rate, and at the best time and phase.
    """
    vectors = [lal.CreateREAL8Vector(len(phase)) for _ in range(2)]
    vectors[0].data, vectors[1].data = amplitude, phase
    made = lalinspiral.InspiralGenerateIIRSet(*vectors, epsilon, ALPHA, BETA, PADDING)
    poles, weights, delays = (vector.data for vector in made)
    # Ripples in the exact phase can make LALInspiral place tens of thousands of filters.
    if len(poles) > MAX_FILTERS:
        return len(poles), 0.0
    response = np.zeros(len(spectrum), complex)
    for pole, weight, delay in zip(poles, weights, delays, strict=True):
        length = int(min(-14 / np.log(abs(pole)), len(response) - delay))
        response[delay : delay + length] += weight * pole ** np.arange(length)
    gain = fft.fft(response.conj())
    snr = fft.ifft(gain * spectrum, 4 * len(spectrum), norm="forward")
    return len(poles), np.abs(snr).max() / np.linalg.norm(gain)


def lalinspiral_front(case):
    """Return (filters, match) for each of LALInspiral's chains that no shorter one beats."""
    spectrum, bins, seconds = whitened(case)
    chains = sorted(
        lalinspiral_chain(*description, epsilon, spectrum)
        for description in amplitudes_and_phases(spectrum, bins, seconds)
        for epsilon in EPSILONS
    )
    chains = np.array(chains)
    return chains[chains[:, 1] == np.maximum.accumulate(chains[:, 1])]


def filters_for(front, match):
    """Interpolate the filters that LALInspiral needs for `match`, or describe its best chain."""
    if match > front[-1, 1]:
        return f"best {front[-1, 1]:.4f}, with {front[-1, 0]:.0f}"
    return round(
        np.exp(np.interp(-np.log(1 - match), -np.log(1 - front[:, 1]), np.log(front[:, 0])))
    )


def main(picture):
    heading(
        "Waveform", "Noise", "Fit, 0.97", "LAL, 0.97", "Fit, 0.99", "LAL, 0.99", "Paper (match)"
    )
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for case, axes in zip(CASES, figure.subplots(2, 2, sharey=True).flat, strict=True):
        fits = {match: chirpforge_chain(case, match=match) for match in MATCHES}
        front, paper = lalinspiral_front(case), chirpforge_chain(case, method="paper")
        names = f"{case[0]} {case[1]:g} + {case[1]:g}", f"{case[2]} from {case[3]} Hz"
        counts = [n for match in (0.97, 0.99) for n in (fits[match][0], filters_for(front, match))]
        row(*names, *counts, f"{paper[0]} ({paper[1]:.4f})")
        for points, style, label in [
            (list(fits.values()), "o-", "Chirpforge's fit"),
            (front, ".-", "LALInspiral"),
            ([paper], "s", "the paper's recipe"),
        ]:
            filters, match = np.transpose(points)
            axes.loglog(filters, 1 - match, style, label=label)
        axes.set(title=",\n".join(names), xlabel="filters", ylim=(3e-3, 0.1))
        axes.set_yticks(1 - np.array(MATCHES), map(str, MATCHES))
        axes.set_xticks(ticks := [10, 30, 100, 300, 1000], map(str, ticks))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.supylabel("match")
    figure.axes[0].legend()
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
