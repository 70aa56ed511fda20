"""Which integer form each mapping has."""

from chirpforge.design.mapping import OneToOne, Recombination, TemplateMapping
from chirpforge.design.term_model import ModelledTerms
from chirpforge.fixed.mapping import FixedMapping, FixedOneToOne, Recombiner
from chirpforge.fixed.modelled import ModelledRecombiner

_FIXED_FORMS: dict[type[TemplateMapping], type[FixedMapping]] = {
    OneToOne: FixedOneToOne,
    Recombination: Recombiner,
    ModelledTerms: ModelledRecombiner,
}


def fixed_form(mapping: TemplateMapping) -> type[FixedMapping]:
    """Return the class that quantises this kind of mapping."""
    return _FIXED_FORMS[type(mapping)]
