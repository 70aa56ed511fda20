"""The float reference and the integer model of a screened design, as engines."""

from chirpforge.arrays import Complexes, Integers, Reals
from chirpforge.engines.base import Peaks
from chirpforge.engines.models import FixedEngine, FloatEngine, ModelEngine
from chirpforge.model.reference import Search
from chirpforge.model.screened import Found, ScreenedSearch
from chirpforge.model.screened_models import ScreenedFloatModel, ScreenedIntegerModel


class _Screened(ModelEngine):
    def _chosen_and_peaks(
        self, search: ScreenedSearch, found: Found, unit: float
    ) -> tuple[Complexes, Peaks]:
        self._note_skipped(search.skipped)
        return found.snr * unit, Peaks(found.loudest * unit, found.templates)

    def _values_per_sample(self) -> int:
        return max(len(self._templates), self._sums_per_sample())


class ScreenedFloatEngine(_Screened, FloatEngine):
    _model: ScreenedFloatModel

    def _make_model(self, search: Search) -> ScreenedFloatModel:
        bank, exhaustive = self._job.design.bank, self._job.exhaustive
        return ScreenedFloatModel(bank, search, self._templates, exhaustive=exhaustive)

    def _run_model(self, whitened: Reals) -> tuple[Complexes, Peaks | None]:
        return self._chosen_and_peaks(self._model.screened, self._model.search(whitened), 1)


class ScreenedFixedEngine(_Screened, FixedEngine):
    _model: ScreenedIntegerModel

    def _make_model(self) -> ScreenedIntegerModel:
        return ScreenedIntegerModel(self._core, self._templates, exhaustive=self._job.exhaustive)

    def _run_model(self, words: Integers) -> tuple[Complexes, Peaks | None]:
        unit = 2.0**-self._core.snr_frac_bits
        return self._chosen_and_peaks(self._model.screened, self._model.search(words), unit)
