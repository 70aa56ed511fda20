"""The float reference and the integer model, as engines."""

from dataclasses import replace

from chirpforge.arrays import Reals
from chirpforge.design.bank import Recombination, Terms
from chirpforge.engines.base import Job, Output, PushEngine
from chirpforge.fixed.core import TermWords, to_complex
from chirpforge.fixed.triggering import ROW_FRAC_BITS
from chirpforge.model.clustering import Candidate, Clusterer
from chirpforge.model.integer import IntegerModel
from chirpforge.model.integer_conditioner import IntegerConditioner
from chirpforge.model.reference import FloatModel, Search


class FloatEngine(PushEngine):
    _IN_FLOATS = True

    def __init__(self, job: Job) -> None:
        super().__init__(job := _narrowed(job))
        words = self._core.triggering
        self._clusterer = Clusterer(job.design.spec.triggers.threshold**2, words.window)
        search = Search(self._clusterer, to_complex(words.rows, ROW_FRAC_BITS))
        self._model = FloatModel(job.design.bank, search=search if job.searching else None)

    def push(self, strain: Reals) -> Output:
        snr = self._model.process(self._whitener.process(strain))
        return self._output(snr, _taken(self._clusterer.triggers))


class FixedEngine(PushEngine):
    def __init__(self, job: Job) -> None:
        super().__init__(_narrowed(job))
        self._model = IntegerModel(self._core)
        self._conditioner = IntegerConditioner(self._core) if self._core.conditioning else None

    def push(self, strain: Reals) -> Output:
        words = self._words(strain)
        if conditioner := self._conditioner:
            words = conditioner.process(words)
            self._tally.saturated |= conditioner.overflows > 0
            self._tally.gated = conditioner.gated_samples
        snr = to_complex(self._model.process(words), self._core.snr_frac_bits).T
        self._tally.saturated |= self._model.overflows > 0
        return self._output(snr, list(map(self._scaled, _taken(self._model.triggers))))


def _taken(triggers: list[Candidate]) -> list[Candidate]:
    taken = triggers.copy()
    triggers.clear()
    return taken


def _narrowed(job: Job) -> Job:
    """Nearly all of a model's work is for each template, so it recombines only those it needs."""
    design, rows = job.design, list(job.templates)
    floats, words = design.bank.recombination, design.core.recombiner
    if job.searching or job.peaks or not (floats and words):
        return job
    terms = tuple(Terms(t.shift[rows], t.weight[rows]) for t in floats.terms)
    term_words = tuple(TermWords(t.shift[rows], t.weight[rows]) for t in words.terms)
    recombiner = replace(words, chain=words.chain[rows], terms=term_words)
    design = replace(
        design,
        bank=replace(design.bank, recombination=Recombination(floats.chain[rows], terms)),
        core=replace(design.core, recombiner=recombiner),
    )
    return replace(job, design=design, templates=range(len(rows)))
