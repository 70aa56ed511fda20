"""Measures where the SNR peaks in a design of format 1, which did not store that.

A template with a narrow band has a broad peak, whose top can lie some way from where it is due.
Scoring a whole bank at every opening would be slow. Templates are therefore scored from the
narrowest band up, until a run of them need no correction.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from chirpforge.design.response.score import Scorer
from chirpforge.design.response.target import make_target
from chirpforge.design_record import Design
from chirpforge.errors import InputError
from chirpforge.physics.custom import CUSTOM
from chirpforge.physics.waveform import Template
from chirpforge.progress import bar

_WIDE_BAND = 8  # A band whose ends are in this ratio gives a sharp peak.
_PATIENCE = 16  # Scoring stops after this many templates in a row need no correction.


def with_corrected_offsets(design: Design) -> Design:
    """Return the design with offsets that allow for displaced peaks, as a new design's do."""
    bank, metrics = design.bank, design.metrics
    ratios = np.array([_band_ratio(design, template) for template in design.templates])
    narrow = np.argsort(ratios, kind="stable")[: np.count_nonzero(ratios < _WIDE_BAND)]
    times, phases, in_place = metrics.time_offset.copy(), metrics.phase_offset.copy(), 0
    with bar("finding an old design's peaks", math.inf, "template") as progress:
        for index in narrow.tolist():
            in_place += 1
            # The migration has warned of any waveform that cannot be made here.
            with contextlib.suppress(InputError):
                template = design.templates[index]
                target = make_target(template, design.detector, design.whitener, bank.latency)
                score = Scorer(target, bank.rate_plan)(bank.chain_for(index))
                if score.time_offset != times[index]:
                    times[index], phases[index], in_place = score.time_offset, score.phase_offset, 0
            progress.update()
            if in_place == _PATIENCE:
                break
    return replace(design, metrics=replace(metrics, time_offset=times, phase_offset=phases))


def _band_ratio(design: Design, template: Template) -> float:
    """Return roughly the highest frequency of inspiral that the filters see, over the lowest."""
    if template.waveform == CUSTOM:
        return math.inf  # A user's function is not stored, so it cannot be scored.
    start = template.start(design.detector.f_low)
    ratio = min(design.detector.f_high, template.last_orbit_frequency) / start
    if design.latency_seconds < 0:
        duration = float(template.newtonian_time(np.array(start)))
        ratio = min(ratio, (duration / -design.latency_seconds) ** (3 / 8))
    return ratio
