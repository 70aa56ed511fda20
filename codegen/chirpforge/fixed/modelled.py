"""The integer form of terms that come from a model. `design/term_model.py` gives the linear forms.

    phasor = SINES[(round(turns, TURN_BITS - SINE_INDEX_BITS) + (a quarter turn, 0)) mod a turn]
    weight = round(size * phasor, SIZE_FRAC_BITS + SINE_FRAC_BITS - weight_frac_bits)

The formats are chosen so that no weight can overflow its word.
"""

from dataclasses import dataclass

import numpy as np

from chirpforge.design.mapping import Recombination, TemplateMapping
from chirpforge.design.term_model import SIZE_FRAC_BITS, TURN_BITS, ModelledTerms, TermModel
from chirpforge.fixed.mapping import Recombiner
from chirpforge.fixed.words import to_complex

SINE_INDEX_BITS, SINE_FRAC_BITS = 10, 14  # A phase is within 0.003 radians, which costs 2e-6.
_ANGLES = 2 * np.pi * np.arange(2**SINE_INDEX_BITS) / 2**SINE_INDEX_BITS
SINES = np.rint(np.ldexp(np.sin(_ANGLES), SINE_FRAC_BITS)).astype(np.int64)


@dataclass(frozen=True)
class ModelledRecombiner(Recombiner):
    """A recombiner that stores a model, and works out each term when it is needed."""

    weight_room = 1.5

    model: TermModel

    @classmethod
    def from_model(
        cls, group_frac_bits: int, weight_frac_bits: int, model: TermModel
    ) -> "ModelledRecombiner":
        index_shift, weights = TURN_BITS - SINE_INDEX_BITS, []
        shift = SIZE_FRAC_BITS + SINE_FRAC_BITS - weight_frac_bits
        for forms, family in zip(model.forms, model.families(), strict=True):
            coordinates = model.coordinates[family]
            index = (forms.turns(coordinates) + (1 << index_shift - 1)) >> index_shift
            phasors = SINES[(index[..., None] + [len(SINES) // 4, 0]) % len(SINES)]
            words = (forms.sizes(coordinates)[..., None] * phasors + (1 << shift - 1)) >> shift
            weights.append(to_complex(words, weight_frac_bits))
        rounded = Recombination(model.chain, model.tables(weights))
        return cls(group_frac_bits, weight_frac_bits, rounded, model)

    @classmethod
    def in_formats(
        cls, group_frac_bits: int, weight_frac_bits: int, mapping: TemplateMapping
    ) -> Recombiner:
        if isinstance(mapping, ModelledTerms):
            return cls.from_model(group_frac_bits, weight_frac_bits, mapping.model)
        # A subset of the templates has plain tables, with the same words.
        return Recombiner.in_formats(group_frac_bits, weight_frac_bits, mapping)

    @property
    def name(self) -> str:
        return ModelledTerms.name

    @property
    def stores_terms(self) -> bool:
        return False

    @property
    def weight_shift(self) -> int:
        """The bits that are rounded off the product of a size and a sine."""
        return SIZE_FRAC_BITS + SINE_FRAC_BITS - self.weight_frac_bits
