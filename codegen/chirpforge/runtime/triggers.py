"""The one place where an engine's candidates become triggers in physical units."""

import cmath
import math

from chirpforge.design_record import Design
from chirpforge.io.triggers.records import TriggerRecord
from chirpforge.model.clustering import Candidate
from chirpforge.runtime.inputs import StrainOrigin
from chirpforge.runtime.timeline import Timeline


def signal_phase(snr: complex, phase_offset: float) -> float:
    """Return a signal's phase, from -pi to pi, given its SNR and its template's offset."""
    return math.remainder(cmath.phase(snr) + phase_offset, math.tau)


class TriggerMaker:
    def __init__(
        self, design: Design, timeline: Timeline, origin: StrainOrigin, detector: str | None
    ) -> None:
        self._core, self._binaries = design.core, design.templates
        self._sigmasq, self._phase_offset = design.metrics.sigmasq, design.metrics.phase_offset
        self._chisq_dof_by_chain = design.core.triggering.degrees_of_freedom
        self._timeline, self._origin, self._detector = timeline, origin, detector

    def record(self, candidate: Candidate) -> TriggerRecord:
        template = candidate.template
        time = self._timeline.coalescence_time(candidate.sample, template)
        return TriggerRecord(
            detector=self._detector,
            time=time,
            sample=candidate.sample,
            template=template,
            binary=self._binaries[template],
            sigmasq=float(self._sigmasq[template]),
            snr=abs(candidate.snr),
            phase=signal_phase(candidate.snr, self._phase_offset[template]),
            chisq=candidate.chisq,
            chisq_dof=int(self._chisq_dof_by_chain[self._core.chain_number(template)]),
            gated=candidate.gated,
            hardware_injection=self._origin.in_injection(time),
        )
