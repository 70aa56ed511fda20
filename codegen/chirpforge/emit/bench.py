"""Vectors for the cocotb bench."""

from collections.abc import Iterable

import numpy as np

from chirpforge.blueprint import Blueprint
from chirpforge.emit.hardware import Hardware, by_lane
from chirpforge.emit.verilog import table_file, top_module
from chirpforge.fixed.core import Core
from chirpforge.model.integer import Memories
from chirpforge.model.stimuli import Case, answer, standard_cases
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
    stimuli = []
    with bar("running the models", len(cases), "stimulus") as progress:
        for case in cases:
            stimuli.append(_stimulus(blueprint, hardware, case))
            progress.update()
    return Vectors(
        top=top_module(name),
        snr_fraction=blueprint.core.snr_fraction,
        reset_clocks=design.reset_clocks,
        worst_clocks=design.worst_clocks,
        roms=[
            Rom(table_file(name, table), path, np.array(hardware.tables[table].words))
            for table, path in hierarchy.table_paths(design).items()
        ],
        stimuli=stimuli,
    )


def _stimulus(blueprint: Blueprint, hardware: Hardware, case: Case) -> Stimulus:
    result = answer(blueprint, case)
    return Stimulus(
        name=case.name,
        words=case.words,
        expected=result.words,
        saturates=result.saturates,
        reference=result.reference,
        bounds=result.bounds,
        preloads=_preloads(blueprint.core, hardware.design, result.start) if result.start else [],
        input_gaps=case.input_gaps,
        back_pressure=case.back_pressure,
        reset_first=case.reset_first,
    )


def _preloads(core: Core, design: Parameters, start: Memories) -> list[Preload]:
    """The model's memories in the hardware's layout, with every ring about to write its word 0."""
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
        preloads += [Preload([hierarchy.state_paths(n)[part]], s) for n, s in enumerate(states)]
        snr = np.array(start.snr)[design.output_level + 1 :, :, :, part].swapaxes(1, 2)
        padding = (0, 0), (0, 0), (INTERPOLATOR_RING - snr.shape[2], 0)
        preloads.append(Preload([ring], np.pad(snr, padding).ravel()))
    return preloads
