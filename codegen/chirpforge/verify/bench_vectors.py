"""Vectors for the cocotb bench."""

from collections.abc import Iterable

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.design_record import Design
from chirpforge.emit.control import reload_writes
from chirpforge.emit.verilog.modules import table_file, top_module
from chirpforge.fixed.core import Core
from chirpforge.hardware.front_end import in_lanes
from chirpforge.hardware.layout import Hardware, by_lane, lay_out, sum_offsets
from chirpforge.model.integer import Memories
from chirpforge.model.integer_conditioner import ConditionerState
from chirpforge.progress import bar
from chirpforge.verify.expected import Answer, Examiner, negated
from chirpforge.verify.stimuli import Case, referenced_templates, standard_cases
from chirpforge_hdl import hierarchy
from chirpforge_hdl.config import DECIMATOR_RING, INTERPOLATOR_RING, CoreConfig
from chirpforge_hdl.control.register_map import OFFSETS
from chirpforge_hdl.front_end import QUEUED_TRIGGERS
from chirpforge_hdl.lib.words import BANK_WORDS
from chirpforge_sim.vectors import EITHER, Preload, Rom, Stimulus, Vectors

# Over ten years at the highest sample rate, and about to carry into the upper word.
_LATE_SAMPLE = (1300 << 32) - 1024
_SETTLING_DOUBT = 8  # periods; the core times the settling at its input, a little ahead of a peak


def bench_vectors(
    design: Design,
    hardware: Hardware,
    seconds: float | None = None,
    extra: Iterable[Case] = (),
    *,
    ports_only: bool = False,
) -> Vectors:
    name, config = design.spec.name, hardware.config
    *cases, reload = standard_cases(design, config.input_field, config.triggers.settle, seconds)
    cases = [case.from_reset() if ports_only else case for case in (*cases, *extra)]
    examiner, stimuli = Examiner(design), []
    with bar("running the models", len(cases) + 1, "stimulus") as progress:
        for case in cases:
            stimuli.append(stimulus(design.core, hardware, case, examiner.answer(case)))
            progress.update()
        other = negated(design)
        loaded = lay_out(other.core, other.spec.core.clock_mhz)
        stimuli.append(stimulus(other.core, loaded, reload, Examiner(other).answer(reload)))
        progress.update()
    return Vectors(
        top=top_module(name),
        snr_frac_bits=design.core.snr_frac_bits,
        reset_cycles=config.reset_cycles,
        period=config.period,
        worst_cycles=config.worst_cycles,
        delay_cycles=config.delay_cycles,
        decimation=1 << config.output_level,
        identity=config.identity,
        offsets=OFFSETS,
        table_depths=[depth for depth, _ in config.tables.values()],
        roms=[
            Rom(table_file(name, table), path, np.array(hardware.tables[table].words))
            for table, path in hierarchy.table_paths(config).items()
            if not ports_only
        ],
        stimuli=stimuli,
    )


def stimulus(core: Core, hardware: Hardware, case: Case, result: Answer) -> Stimulus:
    config, first, preloads = hardware.config, 0, []
    if result.start:
        first, preloads = _LATE_SAMPLE, _preloads(core, config, result.start)
        preloads.append(Preload(list(hierarchy.SAMPLE_COUNTS), np.array(first)))
        if result.conditioner_start:
            preloads += _conditioner_preloads(config, result.conditioner_start)
    writes = reload_writes(hardware).tolist() if case.reloaded else []
    writes += [[OFFSETS["THRESHOLD"], result.threshold]] * (case.threshold is not None)
    writes += [[OFFSETS["GATE_LEVEL"], 0]] * (not case.gating)

    def valid(sample: int) -> int:
        settled = sample - config.triggers.settle if case.reloaded else np.inf
        return EITHER if abs(settled) < _SETTLING_DOUBT * config.period else int(settled > 0)

    triggers = [
        (first + t.sample, t.template, t.snr.real, t.snr.imag, t.chisq, valid(t.sample))
        for t in result.triggers[:QUEUED_TRIGGERS]
    ]
    counts = {
        "SAMPLES": first + len(case.words),
        "INVALID": result.invalid_samples,
        "GATED": result.gated_samples,
        "DROPPED": len(result.triggers) - len(triggers),
    }
    return Stimulus(
        name=case.name,
        words=case.words,
        expected=result.words,
        saturates=result.saturates,
        triggers=np.array(triggers, np.int64),
        counts=counts | ({"OVERRUNS": 0} if case.real_time else {}),
        referenced=referenced_templates(core),
        reference=result.reference,
        bounds=result.bounds,
        preloads=preloads,
        writes=np.array(writes, np.int64),
        input_gaps=case.input_gaps,
        back_pressure=case.back_pressure,
        reset_first=case.reset_first,
        real_time=case.real_time,
        reloads=case.reloaded,
    )


def _conditioner_preloads(config: CoreConfig, state: ConditionerState) -> list[Preload]:
    words = {
        "highpass.bands": state.bands,
        "highpass.lows": state.lows,
        "gate.invalid": state.restart,
        "gate.settling": state.settling,
        "gate.predicting": state.predicting,
        "gate.blanking": state.blanking,
    }
    preloads = [Preload([path], np.array(value, np.int64)) for path, value in words.items()]
    for lane, past in enumerate(in_lanes(state.past, config)):
        preloads.append(Preload([hierarchy.predictor_path(lane)], np.roll(past[::-1], 2)))
    return preloads


def _banked(banks: list[str], words: Integers) -> list[Preload]:
    return [Preload([bank], words[n * BANK_WORDS :][:BANK_WORDS]) for n, bank in enumerate(banks)]


def _preloads(core: Core, config: CoreConfig, start: Memories) -> list[Preload]:
    """The model's memories in the hardware's layout, with every ring's pointer as after reset."""
    preloads = [Preload([hierarchy.FRESH], np.array(0))]
    for level, words in enumerate(start.delayed):
        for lane in range(config.lanes if len(words) else 0):
            banks, full = hierarchy.delay_paths(config, lane, level)
            preloads += [*_banked(banks, words), Preload([full], np.array(1))]
    samples = [np.pad(past, (DECIMATOR_RING - len(past), 0)) for past in start.samples]
    preloads.append(Preload([hierarchy.DECIMATOR_RINGS], np.concatenate(samples)))
    sums = np.concatenate([_sum_ring(core, k, own) for k, own in enumerate(start.sums)])
    for part in range(2):
        states = by_lane(core, config, [level[:, part] for level in start.states])
        preloads += [
            Preload([path], words[segment.first_slot : segment.stop])
            for lane, words in enumerate(states)
            for path, segment in hierarchy.state_paths(config, lane, part).items()
        ]
        snr = np.array(start.snr)[config.output_level + 1 :, :, :, part].swapaxes(1, 2)
        padding = (0, 0), (0, 0), (INTERPOLATOR_RING - snr.shape[2], 0)
        preloads += _banked(hierarchy.snr_ring_paths(config, part), np.pad(snr, padding).ravel())
        preloads += _banked(hierarchy.sum_ring_paths(config, part), sums[:, part])
    return preloads


def _sum_ring(core: Core, level: int, sums: Integers) -> Integers:
    """With its head at word 0. Each group's oldest word is overwritten before it is read."""
    depths = core.group_depths(level)
    ring = np.zeros((depths.sum(), 2), np.int64)
    for group, (offset, depth) in enumerate(zip(sum_offsets(core, level), depths, strict=True)):
        ages = np.arange(depth - 1)
        ring[-(offset + ages)] = sums[-1 - ages, group]
    return ring
