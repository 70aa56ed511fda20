"""Vectors for the cocotb bench."""

from collections.abc import Iterable

import numpy as np

from chirpforge.arrays import Integers
from chirpforge.blueprint import Blueprint
from chirpforge.emit.hardware import Hardware, by_lane, sum_offsets
from chirpforge.emit.verilog import table_file, top_module
from chirpforge.fixed.core import Core
from chirpforge.model.integer import Memories
from chirpforge.model.stimuli import Answer, Case, Examiner, referenced_templates, standard_cases
from chirpforge.progress import bar
from chirpforge_hdl import hierarchy
from chirpforge_hdl.parameters import DECIMATOR_RING, INTERPOLATOR_RING, Parameters, whole_bytes
from chirpforge_sim.vectors import Preload, Rom, Stimulus, Vectors


def bench_vectors(
    blueprint: Blueprint,
    hardware: Hardware,
    seconds: float | None = None,
    extra: Iterable[Case] = (),
) -> Vectors:
    name, design = blueprint.spec.name, hardware.design
    cases = [*standard_cases(blueprint, whole_bytes(design.input_bits), seconds), *extra]
    examiner, stimuli = Examiner(blueprint), []
    with bar("running the models", len(cases), "stimulus") as progress:
        for case in cases:
            stimuli.append(_stimulus(blueprint.core, design, case, examiner.answer(case)))
            progress.update()
    return Vectors(
        top=top_module(name),
        snr_fraction=blueprint.core.snr_fraction,
        reset_clocks=design.reset_clocks,
        period=design.period,
        worst_clocks=design.worst_clocks,
        delay_clocks=design.delay_clocks,
        decimation=1 << design.output_level,
        roms=[
            Rom(table_file(name, table), path, np.array(hardware.tables[table].words))
            for table, path in hierarchy.table_paths(design).items()
        ],
        stimuli=stimuli,
    )


def _stimulus(core: Core, design: Parameters, case: Case, result: Answer) -> Stimulus:
    return Stimulus(
        name=case.name,
        words=case.words,
        expected=result.words,
        saturates=result.saturates,
        referenced=referenced_templates(core),
        reference=result.reference,
        bounds=result.bounds,
        preloads=_preloads(core, design, result.start) if result.start else [],
        input_gaps=case.input_gaps,
        back_pressure=case.back_pressure,
        reset_first=case.reset_first,
        real_time=case.real_time,
    )


def _preloads(core: Core, design: Parameters, start: Memories) -> list[Preload]:
    """The model's memories in the hardware's layout, with every ring's pointer as after reset."""
    preloads = [Preload([hierarchy.FRESH], np.array(0))]
    for level, words in enumerate(start.delayed):
        if len(words):
            paths = [hierarchy.delay_paths(lane, level) for lane in range(design.lanes)]
            preloads.append(Preload([ram for ram, _ in paths], words))
            preloads.append(Preload([full for _, full in paths], np.array(1)))
    samples = [np.pad(past, (DECIMATOR_RING - len(past), 0)) for past in start.samples]
    preloads.append(Preload([hierarchy.DECIMATOR_RINGS], np.concatenate(samples)))
    for part, ring in enumerate(hierarchy.SNR_RINGS):
        states = by_lane(core, design, [level[:, part] for level in start.states])
        preloads += [
            Preload([path], words[segment.first_slot : segment.stop])
            for lane, words in enumerate(states)
            for path, segment in hierarchy.state_paths(design, lane, part).items()
        ]
        snr = np.array(start.snr)[design.output_level + 1 :, :, :, part].swapaxes(1, 2)
        padding = (0, 0), (0, 0), (INTERPOLATOR_RING - snr.shape[2], 0)
        preloads.append(Preload([ring], np.pad(snr, padding).ravel()))
    if design.recombines:
        rings = np.concatenate([_sum_ring(core, k, sums) for k, sums in enumerate(start.sums)])
        preloads += [Preload([ram], rings[:, part]) for part, ram in enumerate(hierarchy.SUM_RINGS)]
    return preloads


def _sum_ring(core: Core, level: int, sums: Integers) -> Integers:
    """With its head at word 0. Each group's oldest word is overwritten before it is read."""
    depths = core.group_depths(level)
    ring = np.zeros((depths.sum(), 2), np.int64)
    for group, (offset, depth) in enumerate(zip(sum_offsets(core, level), depths, strict=True)):
        ages = np.arange(depth - 1)
        ring[-(offset + ages)] = sums[-1 - ages, group]
    return ring
