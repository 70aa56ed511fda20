"""Where the memories are in the generated Verilog, for test benches that reach into them."""

from .parameters import Parameters, Segment, table_names
from .segments import memory_names

DECIMATOR_RINGS = "decimator.past_memory"
SNR_RINGS = ("interpolator.past_re_memory", "interpolator.past_im_memory")
SUM_RINGS = ("history.stored_re_memory", "history.stored_im_memory")
FRESH = "sequencer.fresh"


def table_paths(design: Parameters) -> dict[str, str]:
    """Each ROM, by the name of its table."""
    paths = {"group_ends": "accumulator.ends_group_memory"}
    for lane in range(design.lanes):
        for stage, word, segments in [
            ("resonators", "pole", design.pole_segments),
            ("resonators", "weight", design.weight_segments),
            ("delays", "delay", design.delay_segments),
        ]:
            memories = (f"{stage}_{lane}.{name}" for name in memory_names(word, segments))
            paths.update(zip(table_names(f"{word}s", lane, segments), memories, strict=True))
    if design.recombines:
        paths["sum_offsets"] = "history.sum_offset_memory"
        paths["chains"] = "recombiner.chain_memory"
        paths["term_ages"] = "recombiner.recall_age_memory"
        paths["term_weights"] = "recombiner.weights_memory"
    return paths


def state_paths(design: Parameters, lane: int, part: int) -> dict[str, Segment]:
    """The RAMs of the real parts (0), or of the imaginary parts (1)."""
    names = memory_names(("state_re", "state_im")[part], design.state_segments)
    paths = (f"resonators_{lane}.{name}" for name in names)
    return dict(zip(paths, design.state_segments, strict=True))


def delay_paths(lane: int, level: int) -> tuple[str, str]:
    """A delay RAM, and the flag that says it has been filled."""
    return f"delays_{lane}.level{level}_data_memory", f"delays_{lane}.level{level}_full"
