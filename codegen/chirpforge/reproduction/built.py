"""Measures the paper's chain as a build makes and scores it, after a causal whitener."""

from chirpforge.arrays import Reals
from chirpforge.design.chain import Chain
from chirpforge.design.fitting.paper import paper_chain
from chirpforge.design.interpolation.recombine import GroupedChain
from chirpforge.design.rates import rate_plan_for
from chirpforge.design.response.network import Network
from chirpforge.design.response.score import Scorer
from chirpforge.design.response.target import Targets
from chirpforge.physics.waveform import Template
from chirpforge.reproduction.edges import metric_ratio
from chirpforge.reproduction.published import MASS, SAMPLE_RATE
from chirpforge.reproduction.setting import (
    SINGLE_RATE,
    Setting,
    duration,
    equal_masses,
    grouped,
    parameter,
)
from chirpforge.reproduction.spacing import measure_spacing

_OUTPUT_RATE = 2048  # This is a spec's default, in Hz.
_LONGEST_AT_ONE_RATE = 100  # seconds
_GRID_ROOM = 0.1  # The frequency grid suits chirps whose A is greater by up to this fraction.


def built_match(setting: Setting) -> float:
    """Return the match through the resamplers, at the worst phase and arrival sample."""
    rate_plan = rate_plan_for(SAMPLE_RATE, _OUTPUT_RATE, setting.published.f_min)
    chain = paper_chain(setting.target, rate_plan, setting.published.curve)
    return Scorer(setting.target, rate_plan)(chain).match()


def built_ratio(setting: Setting, edges: Reals, fine_guess: float) -> float | None:
    """Return the coarse spacing over the fine one, with the recombination that builds use.

    A build's group lies within one rate, so only a single-rate chain has exactly the paper's
    groups. The result is None if the chirp is too long to compute at a single rate.
    """
    published, target = setting.published, setting.target
    if duration(MASS, published.f_min) > _LONGEST_AT_ONE_RATE:
        return None
    longest = _template_at(_GRID_ROOM * parameter(MASS))
    targets = Targets(longest, target.detector, setting.whitener, target.latency)
    network = Network(targets.bands, SINGLE_RATE)
    centre = targets(target.template)
    chain = paper_chain(centre, SINGLE_RATE, published.curve)

    def spacing(filters: Chain, guess: float) -> float:
        groups = GroupedChain(filters, network)
        guide = groups.guide(centre)

        def match_at(offset: float) -> float:
            return groups.fit(targets(_template_at(offset)), guide)[1].match()

        return measure_spacing(match_at, guess, plotted=False).spacing

    coarse = spacing(grouped(chain, edges), fine_guess * metric_ratio(target.detector, edges))
    return coarse / spacing(chain, fine_guess)


def _template_at(offset: float) -> Template:
    """Return the binary whose A exceeds that of the paper's binary by `offset`."""
    return equal_masses(MASS * (1 + offset / parameter(MASS)) ** (-3 / 5))
