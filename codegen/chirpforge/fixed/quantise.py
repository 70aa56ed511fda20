"""Scaling and rounding a filter bank to given word lengths."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.design.bank import Chain, FilterBank, inner_products
from chirpforge.design.rates import HALF_BAND, HALF_BAND_FRACTION
from chirpforge.errors import CheckError
from chirpforge.fixed.core import Core, Rate, Recombiner, TermWords, Widths

LOUDEST_SNR = 100
_NOISE_PEAKS = 8  # standard deviations of noise on top of that signal
_LEAST_SNR_BITS = 18
_SNR_RANGE = 256  # twice the loudest SNR, since the levels' parts may partly cancel
_LITTLE_CANCELLING = 1.3  # groups whose powers sum to no more than this need only half that range
_AMPLE_FRACTION = 8  # with this many bits below the noise, rounding a sample costs under 1e-6
_REFIT_RIDGE = 1e-3
_MOST_GROUP_GAIN = 2  # fraction bits that stored sums may have beyond the SNR's
_WIDEST_WORD = 62  # the C and the integer model work in 64 bits


def widths_for(input_bits: int, coefficient_bits: int, state_bits: int) -> Widths:
    return Widths(input_bits, coefficient_bits, state_bits, max(state_bits, _LEAST_SNR_BITS))


def snr_whole_bits(bank: FilterBank) -> int:
    """The bits of an SNR word above its point, with the sign."""
    bits = 1 + int(math.log2(_SNR_RANGE))
    if not bank.recombination:
        return bits
    power = np.zeros(bank.templates)
    for level, terms in enumerate(bank.recombination.terms):
        gains = _group_gains(bank.chains, level, bank.groups(level))
        power += np.sum(np.abs(terms.weight * gains[bank.recombination.chain]) ** 2, axis=1)
    return bits - 1 if power.max() <= _LITTLE_CANCELLING else bits


def quantise(bank: FilterBank, widths: Widths, peak_amplitude: float) -> Core:
    """`peak_amplitude` is the largest whitened sample of any template at an SNR of 1."""
    pole_fraction = widths.coefficient_bits - 1
    chains = [_with_rounded_poles(chain, pole_fraction) for chain in bank.chains]
    levels = range(bank.ladder.levels)
    filters = Chain.joined(chains)
    number = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
    group = number * np.array([bank.groups(k) for k in levels])[filters.level] + filters.group
    filters = replace(filters, group=group).select(np.argsort(group, kind="stable"))
    level, pole, weight = filters.level, filters.pole, filters.weight

    # By Cauchy and Schwarz, no signal drives a state further than its SNR times the state's noise.
    spread = 1 / (1 - np.abs(pole) ** 2) + 1 / np.abs(1 - pole**2)
    reach = (LOUDEST_SNR + _NOISE_PEAKS) * np.abs(weight) * np.sqrt(spread / 2.0 ** (level + 1))
    snr_fraction = widths.snr_bits - snr_whole_bits(bank)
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
            filters.group[level == k],
            filters.delay[level == k],
            _words(pole[level == k], pole_fraction),
            _words(weight[level == k], weight_fraction),
        )
        for k in levels
    )
    core = Core(
        ladder=bank.ladder,
        chains=len(chains),
        widths=widths,
        taps=HALF_BAND,
        tap_fraction=HALF_BAND_FRACTION,
        weight_fraction=weight_fraction,
        snr_fraction=snr_fraction,
        rates=rates,
        recombiner=_recombiner(replace(bank, chains=tuple(chains)), widths, snr_fraction),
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


def _group_gains(chains: Sequence[Chain], level: int, groups: int) -> Reals:
    """The most that a signal with an SNR of 1 makes of each sum, shaped (chains, groups)."""
    gains = np.zeros((len(chains), groups))
    for number, group in np.ndindex(gains.shape):
        chain = chains[number]
        part = chain.select((chain.level == level) & (chain.group == group))
        mirror = replace(part, pole=part.pole.conj())
        energy = part.weight.conj() @ inner_products(part, part) @ part.weight
        squares = part.weight @ inner_products(mirror, part) @ part.weight
        gains[number, group] = math.sqrt((abs(energy) + abs(squares)) / 2 ** (level + 1))
    return gains


def _recombiner(bank: FilterBank, widths: Widths, snr_fraction: int) -> Recombiner | None:
    if not (recombination := bank.recombination):
        return None
    levels = range(bank.ladder.levels)
    gain = max(_group_gains(bank.chains, k, bank.groups(k)).max(initial=0) for k in levels)
    fitting = _fraction_for((LOUDEST_SNR + _NOISE_PEAKS) * gain, widths.snr_bits)
    group_fraction = min(max(fitting, snr_fraction), snr_fraction + _MOST_GROUP_GAIN)
    largest = max(np.abs(terms.weight).max(initial=0) for terms in recombination.terms)
    weight_fraction = min(
        _fraction_for(largest, widths.term_bits),
        HALF_BAND_FRACTION - 1 + snr_fraction - group_fraction,  # terms are only shifted left
    )
    terms = (TermWords(t.shift, _words(t.weight, weight_fraction)) for t in recombination.terms)
    return Recombiner(group_fraction, weight_fraction, recombination.chain, tuple(terms))


def _with_rounded_poles(chain: Chain, fraction: int) -> Chain:
    """Round the poles, then refit the weights to what each group did before."""
    rounded = replace(chain, pole=round_poles(chain.pole, fraction))
    weight, before, after = np.zeros_like(chain.weight), 0.0, 0.0
    for members in chain.members():
        old, new, level = chain.select(members), rounded.select(members), chain.level[members[0]]
        gram = inner_products(new, new)
        ridge = np.diag(_REFIT_RIDGE * gram.diagonal())
        refitted = np.linalg.solve(gram + ridge, (inner_products(new, old) + ridge) @ old.weight)
        weight[members] = refitted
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
    return np.rint(np.stack([values.real, values.imag], axis=-1) * 2.0**fraction).astype(np.int64)
