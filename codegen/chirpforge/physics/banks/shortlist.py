"""Picks out the templates of a large bank that may be the best for some signal.

Surrogates do this, so that the other templates' waveforms need never be made.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from chirpforge import progress
from chirpforge.arrays import Reals
from chirpforge.physics.banks.region import MassRegion, chirp_mass
from chirpforge.physics.banks.surrogate import Span, Surrogate, spans
from chirpforge.physics.noise import Detector
from chirpforge.physics.waveform import Template

_COMPARED, _KEPT = 128, 3  # These are numbers of templates for each signal.


def likely_templates(
    templates: Sequence[Template],
    signals: Sequence[Template],
    region: MassRegion,
    spins: Span,
    mismatch: float,
    detector: Detector,
) -> list[Template]:
    """Return the few templates that match each signal best. All must lie within the ranges."""
    bank, injected = _binaries(templates), _binaries(signals)
    span_of = np.searchsorted([last for _, last in spans(region)[:-1]], injected[:, 0])
    kept: set[int] = set()
    with progress.bar("Finding each signal's nearest templates", len(signals), "signal") as bar:
        for number in np.unique(span_of):
            ranges = region, spins, spans(region)[number]
            surrogate = Surrogate(
                templates[0].waveform, *ranges, detector, mismatch, lambda: bar.update(0)
            )
            least, most = surrogate.chirps
            held = np.flatnonzero(np.abs(bank[:, 0] - np.clip(bank[:, 0], least, most)) < 1e-9)
            if not len(held):
                continue
            sketches = surrogate.sketches(bank[held])
            tree = KDTree(surrogate.coordinates(sketches))
            ranks = list(range(1, min(_COMPARED, len(held)) + 1))
            for signal in surrogate.sketches(injected[span_of == number])[:, None]:
                near = np.ravel(tree.query(surrogate.coordinates(signal), ranks)[1])
                neighbours = surrogate.neighbours(np.vstack([signal, sketches[near]]))
                best = np.argsort(-neighbours.matches_with_first())[:_KEPT]
                kept.update(held[near[best]].tolist())
                bar.update()
    return [templates[index] for index in sorted(kept)]


def _binaries(templates: Sequence[Template]) -> Reals:
    """Return the templates as a surrogate's binaries, which have the heavier body first."""
    rows = np.array([(t.mass1, t.mass2, t.spin1z, t.spin2z) for t in templates])
    mass1, mass2, spin1, spin2 = np.where(rows[:, :1] < rows[:, 1:2], rows[:, [1, 0, 3, 2]], rows).T
    return np.column_stack([chirp_mass(mass1, mass2), mass1 / mass2, spin1, spin2])
