"""The one place where an engine's candidates become triggers in physical units."""

import cmath

from chirpforge.design_record import Design
from chirpforge.io.triggers.records import TriggerRecord
from chirpforge.model.clustering import Candidate
from chirpforge.runtime.timeline import Timeline


class TriggerMaker:
    def __init__(self, design: Design, timeline: Timeline, detector: str | None) -> None:
        self._core, self._binaries = design.core, design.templates
        self._sigmasq = design.metrics.sigmasq
        self._chisq_dof_by_chain = design.core.triggering.degrees_of_freedom
        self._timeline, self._detector = timeline, detector

    def record(self, candidate: Candidate) -> TriggerRecord:
        template = candidate.template
        return TriggerRecord(
            detector=self._detector,
            time=self._timeline.coalescence_time(candidate.sample),
            sample=candidate.sample,
            template=template,
            binary=self._binaries[template],
            sigmasq=float(self._sigmasq[template]),
            snr=abs(candidate.snr),
            phase=cmath.phase(candidate.snr),
            chisq=candidate.chisq,
            chisq_dof=int(self._chisq_dof_by_chain[self._core.chain_number(template)]),
        )
