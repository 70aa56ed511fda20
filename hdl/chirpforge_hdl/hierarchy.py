"""Where the memories are in the generated Verilog, for test benches that reach into them."""

from .parameters import Parameters

DECIMATOR_RINGS = "decimator.past_memory"
SNR_RINGS = ("interpolator.past_re_memory", "interpolator.past_im_memory")
SUM_RINGS = ("history.stored_re_memory", "history.stored_im_memory")
FRESH = "sequencer.fresh"


def table_paths(design: Parameters) -> dict[str, str]:
    """Each ROM, by the name of its table."""
    paths = {"group_ends": "accumulator.ends_group_memory"}
    for lane in range(design.lanes):
        paths[f"poles_{lane}"] = f"resonators_{lane}.poles_memory"
        paths[f"weights_{lane}"] = f"resonators_{lane}.weights_memory"
        paths[f"delays_{lane}"] = f"delays_{lane}.delay_memory"
    if design.recombines:
        paths["sum_offsets"] = "history.sum_offset_memory"
        paths["chains"] = "recombiner.chain_memory"
        paths["term_ages"] = "recombiner.recall_age_memory"
        paths["term_weights"] = "recombiner.weights_memory"
    return paths


def state_paths(lane: int) -> tuple[str, str]:
    return f"resonators_{lane}.stored_re_memory", f"resonators_{lane}.stored_im_memory"


def delay_paths(lane: int, level: int) -> tuple[str, str]:
    """A delay RAM, and the flag that says it has been filled."""
    return f"delays_{lane}.level{level}_data_memory", f"delays_{lane}.level{level}_full"
