"""The IDENTITY register: a checksum of the sizes and constants that shape a core's logic.

Cores with the same identity can run each other's tables. Bitstreams already in use hold this
number, so the quoted labels, their order and their spelling are fixed for good, whatever the Python
fields are called. A new option adds its entry only in cores that use it.
"""

import zlib
from typing import TYPE_CHECKING

from .front_end import Conditioner, Triggers

if TYPE_CHECKING:
    from .parameters import Parameters, Segment

_Value = int | str | tuple[int | str, ...]
_UNUSED_BITS = 4  # MyHDL cannot convert a constant of 30 bits or more


def identity_of(design: "Parameters") -> int:
    text = _entries(
        "Parameters",
        ("templates", design.templates),
        ("chains", design.chains),
        ("lanes", design.lanes),
        ("output_level", design.output_level),
        ("slots", design.slots),
        ("groups", design.groups),
        ("depths", design.depths),
        ("input_bits", design.input_bits),
        ("pole_segments", tuple(map(_segment, design.pole_segments))),
        ("weight_segments", tuple(map(_segment, design.weight_segments))),
        ("delay_segments", tuple(map(_segment, design.delay_segments))),
        ("state_segments", tuple(map(_segment, design.state_segments))),
        ("snr_bits", design.snr_bits),
        ("update_bits", design.update_bits),
        ("sum_bits", design.sum_bits),
        ("combine_bits", design.combine_bits),
        ("taps", design.taps),
        ("tap_fraction", design.tap_fraction),
        ("decimator_gains", design.decimator_gains),
        ("pole_shift", design.pole_shift),
        ("weight_shift", design.weight_shift),
        ("state_shift", design.state_shift),
        ("sum_shifts", design.sum_shifts),
        ("snr_shift", design.snr_shift),
        ("ring_sizes", design.ring_sizes),
        ("shift_bits", design.shift_bits),
        ("term_bits", design.term_bits),
        ("term_shift", design.term_shift),
        ("conditioner", _conditioner(design.conditioner) if design.conditioner else "None"),
        ("triggers", _triggers(design.triggers)),
    )
    return zlib.crc32(text.encode()) >> _UNUSED_BITS


def _segment(segment: "Segment") -> str:
    return _entries(
        "Segment",
        ("first_level", segment.first_level),
        ("first_slot", segment.first_slot),
        ("slots", segment.slots),
        ("bits", segment.bits),
        ("zeros", segment.zeros),
    )


def _conditioner(conditioner: Conditioner) -> str:
    return _entries(
        "Conditioner",
        ("guard_bits", conditioner.guard_bits),
        ("section_bits", conditioner.section_bits),
        ("coefficients", conditioner.coefficients),
        ("coefficient_fraction", conditioner.coefficient_fraction),
        ("passed_shift", conditioner.passed_shift),
        ("passed_bits", conditioner.passed_bits),
        ("lanes", conditioner.lanes),
        ("taps", conditioner.taps),
        ("tap_bits", conditioner.tap_bits),
        ("tap_fraction", conditioner.tap_fraction),
        ("gain_shift", conditioner.gain_shift),
        ("gate_level", conditioner.gate_level),
        ("predicted", conditioner.predicted),
        ("blanked", conditioner.blanked),
        ("settle", conditioner.settle),
    )


def _triggers(triggers: Triggers) -> str:
    return _entries(
        "Triggers",
        ("threshold", triggers.threshold),
        ("window", triggers.window),
        ("lags", triggers.lags),
        ("phase_tap_bits", triggers.phase_tap_bits),
        ("phase_tap_fraction", triggers.phase_tap_fraction),
        ("rows", triggers.rows),
        ("row_bits", triggers.row_bits),
        ("row_fraction", triggers.row_fraction),
        ("chisq_shift", triggers.chisq_shift),
        ("settle", triggers.settle),
    )


def _entries(title: str, *entries: tuple[str, _Value]) -> str:
    return f"{title}({', '.join(f'{label}={_spelt(value)}' for label, value in entries)})"


def _spelt(value: _Value) -> str:
    if not isinstance(value, tuple):
        return str(value)
    return f"({', '.join(map(str, value))}{',' if len(value) == 1 else ''})"
