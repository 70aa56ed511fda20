"""The paper's chain as a build makes and scores it, behind a causal whitener."""

from chirpforge.arrays import Reals
from chirpforge.design.bank import Chain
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
from chirpforge.reproduction.spacing import reach

_OUTPUT_RATE = 2048  # a spec's default
_LONGEST_AT_ONE_RATE = 100  # seconds
_GRID_ROOM = 0.1  # of A: the grid holds chirps this much longer


def built_match(setting: Setting) -> float:
    """Through the resamplers too, and the worst over phase and arrival sample."""
    rate_plan = rate_plan_for(SAMPLE_RATE, _OUTPUT_RATE, setting.published.f_min)
    chain = paper_chain(setting.target, rate_plan, setting.published.curve)
    return Scorer(setting.target, rate_plan)(chain).match()


def built_ratio(setting: Setting, edges: Reals, fine_guess: float) -> float | None:
    """The coarse spacing over the fine one, with the recombination that builds use.

    A build's group lies within one rate, so only a single-rate chain has exactly the paper's
    groups. None if the chirp is too long for that.
    """
    published, own = setting.published, setting.target
    if duration(MASS, published.f_min) > _LONGEST_AT_ONE_RATE:
        return None
    longest = _template_at(_GRID_ROOM * parameter(MASS))
    targets = Targets(longest, own.detector, setting.whitener, own.latency)
    network = Network(targets.bands, SINGLE_RATE)
    centre = targets(own.template)
    chain = paper_chain(centre, SINGLE_RATE, published.curve)

    def spacing(filters: Chain, guess: float) -> float:
        groups = GroupedChain(filters, network)
        guide = groups.guide(centre)

        def match_at(offset: float) -> float:
            return groups.fit(targets(_template_at(offset)), guide)[1].match()

        return reach(match_at, guess, plotted=False).spacing

    coarse = spacing(grouped(chain, edges), fine_guess * metric_ratio(own.detector, edges))
    return coarse / spacing(chain, fine_guess)


def _template_at(offset: float) -> Template:
    """The binary whose A is greater than that of the paper's by `offset`."""
    return equal_masses(MASS * (1 + offset / parameter(MASS)) ** (-3 / 5))
