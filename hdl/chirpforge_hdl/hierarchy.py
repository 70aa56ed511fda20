"""Where the memories are in the generated Verilog, for test benches that reach into them."""

from .memories import bank_memories
from .parameters import INTERPOLATOR_RING, Parameters, Segment, table_names
from .segments import memory_names
from .words import bank_names

DECIMATOR_RINGS = "decimator.past_memory"
SAMPLE_COUNTS = ("counters.samples", "clusterer.packet_sample")
FRESH = "sequencer.fresh"


def table_paths(design: Parameters) -> dict[str, str]:
    """By the table's name."""
    paths = {
        "group_ends": "accumulator.ends_group_memory",
        "sum_offsets": "history.sum_offset_memory",
        "phase_taps": "group_values.tap_word_memory",
        "rows": "chi_squared.entry_word_memory",
    }
    if shape := design.conditioner:
        paths["gain"] = "gate.gain_word_memory"
        paths |= {f"taps_{n}": f"predictor_{n}.tap_word_memory" for n in range(shape.lanes)}
    for lane in range(design.lanes):
        for stage, word, segments in [
            ("resonators", "pole", design.pole_segments),
            ("resonators", "weight", design.weight_segments),
            ("delays", "delay", design.delay_segments),
        ]:
            memories = (f"{stage}_{lane}.{name}" for name in memory_names(word, segments))
            paths.update(zip(table_names(f"{word}s", lane, segments), memories, strict=True))
    if design.recombines:
        paths["chains"] = "recombiner.read_chain_memory"
        paths["term_ages"] = "recombiner.read_age_memory"
        banks = bank_memories("recombiner.weight", design.terms)
        paths.update(zip(bank_names("term_weights", design.terms), banks, strict=True))
    return paths


def state_paths(design: Parameters, lane: int, part: int) -> dict[str, Segment]:
    """The RAMs of the real parts (0), or of the imaginary parts (1)."""
    names = memory_names(("state_re", "state_im")[part], design.state_segments)
    paths = (f"resonators_{lane}.{name}" for name in names)
    return dict(zip(paths, design.state_segments, strict=True))


def delay_paths(design: Parameters, lane: int, level: int) -> tuple[list[str], str]:
    """A delay RAM's banks, and the flag that says it has been filled."""
    line = f"delays_{lane}.level{level}"
    return bank_memories(f"{line}_ring", design.depths[level]), f"{line}_full"


def snr_ring_paths(design: Parameters, part: int) -> list[str]:
    depth = design.interpolator_rows * INTERPOLATOR_RING
    return bank_memories(f"interpolator.ring_{('re', 'im')[part]}", depth)


def sum_ring_paths(design: Parameters, part: int) -> list[str]:
    return bank_memories(f"history.ring_{('re', 'im')[part]}", sum(design.ring_sizes))


def predictor_path(lane: int) -> str:
    """After reset, its newest sample is at address 1, and older ones are at falling addresses."""
    return f"predictor_{lane}.stored_memory"
