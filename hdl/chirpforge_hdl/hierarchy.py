"""Where the memories are in the generated Verilog, for test benches that reach into them."""

from .config import INTERPOLATOR_RING, CoreConfig, Segment, table_names
from .lib.memories import bank_memories
from .lib.segments import memory_names
from .lib.words import bank_names

DECIMATOR_RINGS = "decimator.past_memory"
SAMPLE_COUNTS = ("counters.samples", "clusterer.packet_sample")
FRESH = "sequencer.fresh"


def table_paths(config: CoreConfig) -> dict[str, str]:
    """By the table's name."""
    paths = {
        "group_ends": "accumulator.ends_group_memory",
        "sum_offsets": "history.sum_offset_memory",
        "phase_taps": "group_values.tap_word_memory",
        "rows": "chi_squared.entry_word_memory",
    }
    if shape := config.conditioner:
        paths["gain"] = "gate.gain_word_memory"
        paths |= {f"taps_{n}": f"predictor_{n}.tap_word_memory" for n in range(shape.lanes)}
    for lane in range(config.lanes):
        for stage, word, segments in [
            ("resonators", "pole", config.pole_segments),
            ("resonators", "weight", config.weight_segments),
            ("delays", "delay", config.delay_segments),
        ]:
            memories = (f"{stage}_{lane}.{name}" for name in memory_names(word, segments))
            paths.update(zip(table_names(f"{word}s", lane, segments), memories, strict=True))
    if config.recombines:
        paths["chains"] = "recombiner.read_chain_memory"
        paths["term_ages"] = "recombiner.read_age_memory"
        banks = bank_memories("recombiner.weight", config.terms)
        paths.update(zip(bank_names("term_weights", config.terms), banks, strict=True))
    return paths


def state_paths(config: CoreConfig, lane: int, part: int) -> dict[str, Segment]:
    """The RAMs of the real parts (0), or of the imaginary parts (1)."""
    names = memory_names(("state_re", "state_im")[part], config.state_segments)
    paths = (f"resonators_{lane}.{name}" for name in names)
    return dict(zip(paths, config.state_segments, strict=True))


def delay_paths(config: CoreConfig, lane: int, level: int) -> tuple[list[str], str]:
    """A delay RAM's banks, and the flag that says it has been filled."""
    line = f"delays_{lane}.level{level}"
    return bank_memories(f"{line}_ring", config.depths[level]), f"{line}_full"


def snr_ring_paths(config: CoreConfig, part: int) -> list[str]:
    depth = config.interpolator_rows * INTERPOLATOR_RING
    return bank_memories(f"interpolator.ring_{('re', 'im')[part]}", depth)


def sum_ring_paths(config: CoreConfig, part: int) -> list[str]:
    return bank_memories(f"history.ring_{('re', 'im')[part]}", sum(config.ring_sizes))


def predictor_path(lane: int) -> str:
    """After reset, its newest sample is at address 1, and older ones are at falling addresses."""
    return f"predictor_{lane}.stored_memory"
