"""Vectors for the cocotb bench."""

from collections.abc import Iterable

import numpy as np

from chirpforge.blueprint import Blueprint
from chirpforge.emit.hardware import Hardware
from chirpforge.emit.verilog import table_file, top_module
from chirpforge.model.stimuli import Case, answer, standard_cases
from chirpforge.progress import bar
from chirpforge_hdl.core import delay_paths, table_paths
from chirpforge_hdl.parameters import whole_bytes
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
            for table, path in table_paths(design).items()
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
        preloads=[
            Preload(*delay_paths(hardware.design, level), words)
            for level, words in enumerate(case.past)
            if len(words)
        ],
        input_gaps=case.input_gaps,
        back_pressure=case.back_pressure,
        reset_first=case.reset_first,
    )
