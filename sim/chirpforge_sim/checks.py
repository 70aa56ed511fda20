"""Compares the core's output stream with the integer and float models."""

from dataclasses import dataclass

import numpy as np

from .vectors import Stimulus


@dataclass(frozen=True)
class Beat:
    """One transfer on the output stream."""

    data: int | None  # None if any bit is unknown
    last: bool


def check_stream(beats: list[Beat], stimulus: Stimulus, field_bits: int, frac_bits: int) -> str:
    """Return a summary of what was checked, or raise AssertionError at the first fault."""
    templates = stimulus.expected.shape[1]
    expected = stimulus.expected.reshape(-1, 2).tolist()
    received = []
    for index, (beat, wanted) in enumerate(zip(beats, expected, strict=False)):
        sample, template = divmod(index, templates)
        value = "unknown bits" if beat.data is None else _signed_parts(beat.data, field_bits)
        if value != tuple(wanted):
            raise AssertionError(
                f"first mismatch at sample {sample}, template {template}: "
                f"the Verilog gives {value} and the integer model {tuple(wanted)}"
            )
        if beat.last != (template == templates - 1):
            raise AssertionError(f"tlast is wrong at sample {sample}, template {template}")
        received.append(complex(*value))
    if len(beats) != len(expected):
        raise AssertionError(f"{len(beats)} words came out, and {len(expected)} should have")

    summary = f"{len(beats)} words equal the integer model's"
    if stimulus.saturates:
        return f"{summary}; saturation is flagged"
    snr = np.reshape(received, (-1, templates))[:, stimulus.referenced] * 2.0**-frac_bits
    distance = np.abs(snr - stimulus.reference)
    sample, column = map(
        int, np.unravel_index(np.argmax(distance / stimulus.bounds), distance.shape)
    )
    template = int(stimulus.referenced[column])
    worst, bound = distance[sample, column], stimulus.bounds[column]
    if worst > bound:
        raise AssertionError(
            f"at sample {sample}, template {template}, the SNR is {worst:.3g} from the float "
            f"reference, and the formats allow {bound:.3g}"
        )
    scope = f" in {snr.shape[1]} templates" if snr.shape[1] < templates else ""
    return f"{summary}; {worst:.2g} from the float reference{scope} (bound {bound:.2g})"


def _signed_parts(data: int, bits: int) -> tuple[int, int]:
    """Split an output word into its real (low) and imaginary (high) parts."""
    sign = 1 << (bits - 1)
    return ((data & (2 * sign - 1)) ^ sign) - sign, ((data >> bits) ^ sign) - sign
