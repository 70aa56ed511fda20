"""Where the memories are in the generated Verilog, for test benches that reach into them."""

DECIMATOR_RINGS = "decimator.past_memory"
SNR_RINGS = ("interpolator.past_re_memory", "interpolator.past_im_memory")
FRESH = "sequencer.fresh"


def table_paths(lanes: int) -> dict[str, str]:
    """Each ROM, by the name of its table."""
    paths = {"group_ends": "accumulator.ends_group_memory"}
    for lane in range(lanes):
        paths[f"poles_{lane}"] = f"resonators_{lane}.poles_memory"
        paths[f"weights_{lane}"] = f"resonators_{lane}.weights_memory"
        paths[f"delays_{lane}"] = f"delays_{lane}.delay_memory"
    return paths


def state_paths(lane: int) -> tuple[str, str]:
    return f"resonators_{lane}.stored_re_memory", f"resonators_{lane}.stored_im_memory"


def delay_paths(lane: int, level: int) -> tuple[str, str]:
    """A delay RAM, and the flag that says it has been filled."""
    return f"delays_{lane}.level{level}_data_memory", f"delays_{lane}.level{level}_full"
