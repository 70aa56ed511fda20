"""Computes the signal that one template's filters match, to compare it with the waveform."""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Complexes
from chirpforge.design.response.network import Network
from chirpforge.design.response.score import score
from chirpforge.design.response.target import Target
from chirpforge.design_record import Design
from chirpforge.physics.custom import CUSTOM

# A recomputed match must be this close to the stored one. In a screened bank, that may be a bound.
_MATCH_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Response:
    """Whitened signals on the design's frequency grid, scaled so that the waveform's SNR is 1."""

    chain: Target  # the signal that the filters match perfectly
    waveform: Target | None  # None if the stored design cannot reproduce it
    difference: Target | None
    resampling_loss: float | None


def response_of(design: Design, template: int) -> Response:
    """Return the unrounded filters' response, averaged over the signal's arrival sample."""
    target, filters = design.target(template), design.bank.chain_for(template)
    network = Network([piece.band for piece in target.pieces], design.bank.rate_plan)
    levels = np.unique(filters.level).tolist()
    responses = {level: network.response(filters.at_level(level)) for level in levels}
    rate, chain, waveform = target.detector.sample_rate, [], []
    for index, piece in enumerate(target.pieces):
        gain = sum(responses[level][index][0] * network.paths(level)[index].up for level in levels)
        noise_asd = np.sqrt(np.maximum(piece.noise, 1e-12))
        # A matched filter is its signal reversed in time, and delayed by the latency.
        chain.append(
            np.conj(gain) * piece.band.delay(target.latency, rate) * noise_asd / (2 * rate)
        )
        waveform.append(piece.whitened / noise_asd)

    metrics = design.metrics
    scored = score(network, responses, target, float(metrics.latency_share[template]))
    excess = scored.match() - metrics.match_float[template]
    agrees = excess > -_MATCH_TOLERANCE and (excess < _MATCH_TOLERANCE or design.bank.screen)
    if str(design.templates[template].waveform) == CUSTOM or not agrees:
        return Response(_with_spectra(target, chain), None, None, None)
    scale = _inner_product(target, chain, waveform) / _inner_product(target, chain, chain)
    chain = [scale * values for values in chain]
    difference = [ideal - built for ideal, built in zip(waveform, chain, strict=True)]
    signals = (_with_spectra(target, spectra) for spectra in (chain, waveform, difference))
    return Response(next(signals), next(signals), next(signals), scored.resampling_loss)


def _inner_product(target: Target, first: list[Complexes], second: list[Complexes]) -> complex:
    bands = zip(target.pieces, first, second, strict=True)
    return complex(sum(np.vdot(a, b * piece.band.measure) for piece, a, b in bands))


def _with_spectra(target: Target, spectra: list[Complexes]) -> Target:
    """Return a copy of `target` that has these spectra, in noise that is already white."""
    pieces = []
    for piece, values in zip(target.pieces, spectra, strict=True):
        flat = np.ones(len(values), np.complex128)
        pieces.append(
            replace(piece, strain=values, whitened=values, noise=flat.real, ideal_whitener=flat)
        )
    return replace(target, pieces=tuple(pieces))
