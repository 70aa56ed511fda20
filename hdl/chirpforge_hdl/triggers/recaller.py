"""The parts of chi-squared, in a core without recombination."""

from myhdl import always_comb, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, delayed, indexed, named


@block
def recaller(
    clk: Wire,
    candidate_template: Wire,
    asked_group: Wire,
    asked_level: Wire,
    asked_lag: Wire,
    recalled_re: Wire,
    recalled_im: Wire,
    recall_level: Wire,
    recall_number: Wire,
    recall_age: Wire,
    candidate_chain: Wire,
    part_re: Wire,
    part_im: Wire,
    config: CoreConfig,
) -> Circuit:
    """Each template has a chain of its own, so a part is simply a stored sum, rescaled."""
    starts, shift = config.group_starts(config.chains), config.snr_shift

    @always_comb
    def rescale() -> None:
        candidate_chain.next = candidate_template
        part_re.next = recalled_re << shift
        part_im.next = recalled_im << shift

    return (
        named("sum", indexed(clk, asked_group, candidate_template, recall_number, starts)),
        named("to_level", delayed(clk, asked_level, recall_level, 1)),
        named("to_age", delayed(clk, asked_lag, recall_age, 1)),
        rescale,
    )
