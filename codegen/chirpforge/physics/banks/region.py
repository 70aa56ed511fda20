"""Describes the binaries that a range of masses, and optionally of chirp masses, allows.

The chirp mass is the combination of the two masses that sets how fast the frequency sweeps. Here it
is called `chirp`, and `ratio` is the heavier mass over the lighter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError

EQUAL_CHIRP_SHARE = float(2**-0.2)  # This is the chirp mass of two stars of unit mass.


def chirp_mass(mass1: Reals, mass2: Reals) -> Reals:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def effective_spin(mass1: Reals, mass2: Reals, spin1z: Reals, spin2z: Reals) -> Reals:
    return (mass1 * spin1z + mass2 * spin2z) / (mass1 + mass2)


def component_masses(chirp: Reals, ratio: Reals) -> tuple[Reals, Reals]:
    """Return the heavier and the lighter mass, for a chirp mass and a mass ratio."""
    lighter = chirp * (1 + ratio) ** 0.2 / ratio**0.6
    return lighter * ratio, lighter


@dataclass(frozen=True)
class MassRegion:
    """Limits on each component and on the chirp mass, in solar masses."""

    lightest: float
    heaviest: float
    min_chirp: float
    max_chirp: float

    def largest_ratio(self, chirp: Reals) -> Reals:
        """Return the largest mass ratio that the region allows at each chirp mass."""
        by_lighter = _companion(chirp, self.lightest) / self.lightest
        by_heavier = self.heaviest / _companion(chirp, self.heaviest)
        return np.maximum(1.0, np.minimum(by_lighter, by_heavier))

    def largest_ratio_between(self, chirp_from: float, chirp_to: float) -> float:
        """Return the largest mass ratio that the region allows between two chirp masses."""
        widest = chirp_mass(np.array([self.heaviest]), np.array([self.lightest]))
        return float(self.largest_ratio(np.clip(widest, chirp_from, chirp_to))[0])

    @property
    def light_corner(self) -> tuple[float, float]:
        """The two masses of the binary with the lowest chirp mass and total mass."""
        return self.min_chirp / EQUAL_CHIRP_SHARE, self.min_chirp / EQUAL_CHIRP_SHARE

    @property
    def heavy_corner(self) -> tuple[float, float]:
        """The two masses of the binary with the highest chirp mass and total mass."""
        chirp = np.array([self.max_chirp])
        mass1, mass2 = component_masses(chirp, self.largest_ratio(chirp))
        return float(mass1[0]), float(mass2[0])

    def draw(self, count: int, random: np.random.Generator) -> tuple[Reals, Reals]:
        """Return the heavier and lighter masses of random binaries, uniform in both masses."""
        # The draw is by chirp mass and ratio, since a narrow range of chirp mass would reject
        # nearly all pairs of masses.
        widest = self.largest_ratio_between(self.min_chirp, self.max_chirp)
        max_density = np.prod(component_masses(np.array(1.0), np.array(widest))) * self.max_chirp
        kept = np.empty((2, 0))
        while kept.shape[1] < count:
            chirp = random.uniform(self.min_chirp, self.max_chirp, 4 * count)
            ratio = widest ** random.random(len(chirp))
            masses = np.stack(component_masses(chirp, ratio))
            likely = masses.prod(axis=0) / chirp > max_density * random.random(len(chirp))
            kept = np.hstack([kept, masses[:, likely & (ratio <= self.largest_ratio(chirp))]])
        return kept[0, :count], kept[1, :count]


def mass_region(
    mass_range: Sequence[float], chirp_mass_range: Sequence[float] | None
) -> MassRegion:
    """Return the region that lies in both ranges, or raise an error that says why there is none."""
    for name, limits in [("mass_range", mass_range), ("chirp_mass_range", chirp_mass_range)]:
        if limits is not None and not (len(limits) == 2 and 0 < limits[0] < limits[1] < np.inf):
            raise InputError(f"{name} should be two rising positive masses, not {list(limits)}")
    lightest, heaviest = mass_range
    min_chirp_mass, max_chirp_mass = lightest * EQUAL_CHIRP_SHARE, heaviest * EQUAL_CHIRP_SHARE
    if chirp_mass_range is None:
        return MassRegion(lightest, heaviest, min_chirp_mass, max_chirp_mass)
    if chirp_mass_range[1] <= min_chirp_mass or chirp_mass_range[0] >= max_chirp_mass:
        raise InputError(
            "no binary is in both ranges: "
            f"mass_range gives chirp masses from {min_chirp_mass:.5g} to {max_chirp_mass:.5g}"
        )
    return MassRegion(
        lightest,
        heaviest,
        max(min_chirp_mass, chirp_mass_range[0]),
        min(max_chirp_mass, chirp_mass_range[1]),
    )


def spin_limits(spin_range: Sequence[float]) -> tuple[float, float]:
    """Return the least and the most spin, or raise an error if they are no such thing."""
    if not (len(spin_range) == 2 and -1 <= spin_range[0] < spin_range[1] <= 1):
        raise InputError(
            f"spin_range should be two rising spins from -1 to 1, not {list(spin_range)}"
        )
    return float(spin_range[0]), float(spin_range[1])


def _companion(chirp: Reals, mass: float) -> Reals:
    """Return the mass that gives each chirp mass with `mass`, by Newton's method on logarithms."""
    other = chirp
    for _ in range(6):
        slope = 0.6 - 0.2 * other / (other + mass)
        other = other * (chirp / chirp_mass(other, np.array(mass))) ** (1 / slope)
    return other
