"""The paper's binary in one detector, and its chain under the paper's assumptions."""

from dataclasses import dataclass, replace

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.design.bank import Chain
from chirpforge.design.fitting.paper import paper_chain
from chirpforge.design.rates import RatePlan
from chirpforge.design.response.target import Piece, Target, make_target
from chirpforge.design.whitening.whitener import Whitener, design_whitener
from chirpforge.physics.banks.metric import chirp_parameter
from chirpforge.physics.noise import Detector, named_curve
from chirpforge.physics.waveform import NEWTONIAN, Template
from chirpforge.reproduction.published import F_MAX, MASS, SAMPLE_RATE, Published

SINGLE_RATE = RatePlan(SAMPLE_RATE, output_level=0, levels=1)
_LATENCY = SAMPLE_RATE * 20 // 1000  # a spec's default, in samples


@dataclass(frozen=True)
class Setting:
    published: Published
    whitener: Whitener
    target: Target  # through the causal whitener, as in a build
    overwhitened: Target  # through 1 / PSD, as in the paper
    chain: Chain  # for the over-whitened data, at a single rate


def equal_masses(mass: float) -> Template:
    return Template(NEWTONIAN, mass, mass)


def duration(mass: float, frequency: float) -> float:
    """Seconds from `frequency` to coalescence, for two stars of this mass."""
    return float(equal_masses(mass).newtonian_time(np.array(frequency)))


def parameter(mass: float) -> float:
    """The paper's A, for two stars of this mass."""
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
    """Of a chain at the single rate, in Hz."""
    frequency: Reals = np.angle(chain.pole) * SAMPLE_RATE / (2 * np.pi)
    return frequency


def grouped(chain: Chain, edges: Reals) -> Chain:
    """Each filter joins the group whose band holds its frequency."""
    return replace(chain, group=np.searchsorted(edges, filter_frequencies(chain)))


def _overwhitened(piece: Piece, detector: Detector) -> Piece:
    """Filtered by 1 / PSD within the band, scaled so that the noise is at most 1."""
    frequency, least = piece.band.frequency, detector.noise.psd.min()
    inside = (frequency >= detector.f_low) & (frequency <= detector.f_high)
    noise = inside * least / detector.noise.at(frequency)
    response = noise / np.sqrt(least * SAMPLE_RATE / 2)
    return replace(piece, whitened=piece.strain * response, noise=noise)
