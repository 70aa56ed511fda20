"""Sets up the paper's binary in one detector, and builds its chain as the paper does.

The paper over-whitens the data: it divides their spectrum by the PSD, which is not causal. A build
uses a causal whitener instead, so there is a target for each.
"""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.chain import Chain
from chirpforge.design.fitting.paper import paper_chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.target import Piece, Target, make_target
from chirpforge.design.whitening.whitener import Whitener, design_whitener
from chirpforge.physics.banks.metric import chirp_parameter
from chirpforge.physics.noise import Detector, named_curve
from chirpforge.physics.waveform import NEWTONIAN, Template
from chirpforge.reproduction.published import F_MAX, MASS, SAMPLE_RATE, Published

SINGLE_RATE = RatePlan(SAMPLE_RATE, output_level=0, levels=1)
_LATENCY = SAMPLE_RATE * 20 // 1000  # This is a spec's default, in samples.


@dataclass(frozen=True)
class Setting:
    published: Published
    whitener: Whitener
    target: Target  # This is the template after the causal whitener, as in a build.
    overwhitened: Target  # This is the template divided by the PSD, as in the paper.
    chain: Chain  # This filters the over-whitened data, at a single rate.


def equal_masses(mass: float) -> Template:
    return Template(NEWTONIAN, mass, mass)


def duration(mass: float, frequency: float) -> float:
    """Return the seconds from `frequency` to coalescence, for two stars of this mass."""
    return float(equal_masses(mass).newtonian_time(np.array(frequency)))


def parameter(mass: float) -> float:
    """Return the paper's A, in s^(-5/3), for two stars of this mass."""
    return chirp_parameter(mass * 2 ** (-1 / 5))


def setting_for(published: Published) -> Setting:
    band = published.f_min, F_MAX
    detector = Detector(named_curve(published.curve, band), SAMPLE_RATE, *band)
    whitener = design_whitener(detector)
    target = make_target(equal_masses(MASS), detector, whitener, _LATENCY)
    overwhitened = replace(target, pieces=tuple(_overwhitened(p, detector) for p in target.pieces))
    chain = paper_chain(overwhitened, SINGLE_RATE, published.curve)
    return Setting(published, whitener, target, overwhitened, chain)


def filter_frequencies(chain: Chain) -> Reals:
    """Return each filter's frequency in Hz, for a chain that runs at SAMPLE_RATE."""
    frequency: Reals = np.angle(chain.pole) * SAMPLE_RATE / (2 * np.pi)
    return frequency


def grouped(chain: Chain, edges: Reals) -> Chain:
    """Return the chain with each filter in the group whose band holds its frequency."""
    return replace(chain, group=np.searchsorted(edges, filter_frequencies(chain)))


def _overwhitened(piece: Piece, detector: Detector) -> Piece:
    """Return the piece filtered by 1 / PSD in the band, scaled so that its noise is at most 1."""
    frequency, min_psd = piece.band.frequency, detector.noise.psd.min()
    inside = (frequency >= detector.f_low) & (frequency <= detector.f_high)
    noise = inside * min_psd / detector.noise.at(frequency)
    response = noise / np.sqrt(min_psd * SAMPLE_RATE / 2)
    return replace(piece, whitened=piece.strain * response, noise=noise)
