"""The terms for the chi-squared test, in a core without recombination."""

from myhdl import always_comb, block

from ..config import CoreConfig
from ..filter_bank.history import RECALL_CYCLES
from ..lib.primitives import Circuit, Wire, delayed, indexed, named
from ..stage import Stage

RECALLER_CYCLES = 1 + RECALL_CYCLES  # from requesting a term until it is valid


def recaller_stage() -> Stage:
    return Stage("recaller", recaller)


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
    """Fetches the candidate's terms. Each template has its own chain, so a term is a stored sum."""
    starts = config.group_starts(config.chains)

    # This left shift takes a sum from stored-sum format to term format.
    shift = config.snr_shift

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
