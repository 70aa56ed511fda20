"""Scaling and rounding a filter bank to given word lengths."""

import math
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Integers
from chirpforge.design.bank import Chain, FilterBank, inner_products
from chirpforge.design.rates import HALF_BAND, HALF_BAND_FRACTION
from chirpforge.errors import CheckError
from chirpforge.fixed.core import Core, Rate, Widths

LOUDEST_SNR = 100
_NOISE_PEAKS = 8  # standard deviations of noise on top of that signal
_LEAST_SNR_BITS = 18
_SNR_RANGE = 256  # twice the loudest SNR, since the levels' parts may partly cancel
_AMPLE_FRACTION = 8  # with this many bits below the noise, rounding a sample costs under 1e-6
_REFIT_RIDGE = 1e-3
_WIDEST_WORD = 62  # the C and the integer model work in 64 bits


def widths_for(input_bits: int, coefficient_bits: int, state_bits: int) -> Widths:
    return Widths(input_bits, coefficient_bits, state_bits, max(state_bits, _LEAST_SNR_BITS))


def quantise(bank: FilterBank, widths: Widths, peak_amplitude: float) -> Core:
    """`peak_amplitude` is the largest whitened sample of any template at an SNR of 1."""
    pole_fraction = widths.coefficient_bits - 1
    chains = [_with_rounded_poles(chain, pole_fraction) for chain in bank.chains]
    template = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
    level = np.concatenate([chain.level for chain in chains])
    delay = np.concatenate([chain.delay for chain in chains])
    pole = np.concatenate([chain.pole for chain in chains])
    weight = np.concatenate([chain.weight for chain in chains])

    # By Cauchy and Schwarz, no signal drives a state further than its SNR times the state's noise.
    spread = 1 / (1 - np.abs(pole) ** 2) + 1 / np.abs(1 - pole**2)
    reach = (LOUDEST_SNR + _NOISE_PEAKS) * np.abs(weight) * np.sqrt(spread / 2.0 ** (level + 1))
    snr_fraction = widths.snr_bits - 1 - int(math.log2(_SNR_RANGE))
    levels = range(bank.ladder.levels)
    sample_fraction = _sample_fractions(widths.input_bits, bank.ladder.levels, peak_amplitude)
    state_fraction = [
        min(
            _fraction_for(reach[level == k].max(initial=0), widths.state_bits),
            snr_fraction + HALF_BAND_FRACTION - 1,  # so that sums are only ever shifted left
        )
        for k in levels
    ]
    weight = weight * 2.0 ** (np.array(state_fraction) - sample_fraction)[level]
    largest = max(np.abs(weight.real).max(), np.abs(weight.imag).max())
    weight_fraction = _fraction_for(largest, widths.coefficient_bits)

    rates = tuple(
        Rate(
            sample_fraction[k],
            state_fraction[k],
            template[level == k],
            delay[level == k],
            _words(pole[level == k], pole_fraction),
            _words(weight[level == k], weight_fraction),
        )
        for k in levels
    )
    core = Core(
        ladder=bank.ladder,
        templates=len(chains),
        widths=widths,
        taps=HALF_BAND,
        tap_fraction=HALF_BAND_FRACTION,
        weight_fraction=weight_fraction,
        snr_fraction=snr_fraction,
        rates=rates,
    )
    widest = max(core.update_bits, core.combine_bits)
    if widest > _WIDEST_WORD:
        raise CheckError(
            f"these word lengths need sums of {widest} bits, and the limit is {_WIDEST_WORD}: "
            "lower fixed.coefficient_bits or fixed.input_bits"
        )
    return core


def round_poles(pole: Complexes, fraction: int) -> Complexes:
    """The nearest values that keep at least half of each pole's distance from the unit circle."""
    steps = np.arange(-2, 3)
    neighbours = (steps[:, None] + 1j * steps).ravel()
    choices = (np.round(pole * 2**fraction)[:, None] + neighbours) / 2**fraction
    stable = np.abs(choices) <= (1 + np.abs(pole)[:, None]) / 2
    distance = np.where(stable, np.abs(choices - pole[:, None]), np.inf)
    nearest: Complexes = choices[np.arange(len(pole)), np.argmin(distance, axis=1)]
    return nearest


def _with_rounded_poles(chain: Chain, fraction: int) -> Chain:
    """Round the poles, then refit the weights to what the chain did before."""
    rounded = replace(chain, pole=round_poles(chain.pole, fraction))
    weight, before, after = np.zeros_like(chain.weight), 0.0, 0.0
    for level in np.unique(chain.level).tolist():
        old, new = chain.at_level(level), rounded.at_level(level)
        gram = inner_products(new, new)
        ridge = np.diag(_REFIT_RIDGE * gram.diagonal())
        refitted = np.linalg.solve(gram + ridge, (inner_products(new, old) + ridge) @ old.weight)
        weight[chain.level == level] = refitted
        before += np.vdot(old.weight, inner_products(old, old) @ old.weight).real / 2**level
        after += np.vdot(refitted, gram @ refitted).real / 2**level
    return replace(rounded, weight=weight * math.sqrt(before / after))


def _sample_fractions(bits: int, levels: int, peak_amplitude: float) -> list[int]:
    """Scales that hold any signal of the loudest SNR, or with few bits, any of the templates."""
    fractions: list[int] = []
    for level in range(levels):
        noise = 2 ** (-level / 2)
        any_signal = _fraction_for((LOUDEST_SNR + _NOISE_PEAKS) * noise, bits)
        templates = _fraction_for(1.1 * LOUDEST_SNR * peak_amplitude + _NOISE_PEAKS * noise, bits)
        fraction = max(any_signal, min(templates, _AMPLE_FRACTION + level // 2))
        fractions.append(min(fraction, fractions[-1] + 1) if fractions else fraction)
    return fractions


def _fraction_for(largest: float, bits: int) -> int:
    """The most fraction bits with which a word still holds `largest`."""
    return math.floor(math.log2((2 ** (bits - 1) - 1) / max(largest, 1e-30)))


def _words(values: Complexes, fraction: int) -> Integers:
    return np.rint(np.stack([values.real, values.imag], axis=1) * 2.0**fraction).astype(np.int64)
