"""The binaries that a mass range, and a chirp-mass range if any, allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirpforge.arrays import Reals
from chirpforge.errors import InputError

EQUAL_CHIRP_SHARE = float(2**-0.2)  # an equal-mass binary's chirp mass over either component


def chirp_mass(mass1: Reals, mass2: Reals) -> Reals:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def component_masses(chirp: Reals, ratio: Reals) -> tuple[Reals, Reals]:
    """The heavier and the lighter mass, for a chirp mass and the one over the other."""
    lighter = chirp * (1 + ratio) ** 0.2 / ratio**0.6
    return lighter * ratio, lighter


@dataclass(frozen=True)
class MassRegion:
    """Limits on each component and on the chirp mass, in solar masses."""

    lightest: float
    heaviest: float
    least_chirp: float
    most_chirp: float

    def largest_ratio(self, chirp: Reals) -> Reals:
        """The most that the heavier mass may be over the lighter, at each chirp mass."""
        by_lighter = _companion(chirp, self.lightest) / self.lightest
        by_heavier = self.heaviest / _companion(chirp, self.heaviest)
        return np.maximum(1.0, np.minimum(by_lighter, by_heavier))

    def largest_ratio_between(self, chirp_from: float, chirp_to: float) -> float:
        widest = chirp_mass(np.array([self.heaviest]), np.array([self.lightest]))
        return float(self.largest_ratio(np.clip(widest, chirp_from, chirp_to))[0])

    @property
    def light_corner(self) -> tuple[float, float]:
        """The masses with the least chirp mass and total mass."""
        return self.least_chirp / EQUAL_CHIRP_SHARE, self.least_chirp / EQUAL_CHIRP_SHARE

    @property
    def heavy_corner(self) -> tuple[float, float]:
        """The masses with the most chirp mass and total mass."""
        chirp = np.array([self.most_chirp])
        mass1, mass2 = component_masses(chirp, self.largest_ratio(chirp))
        return float(mass1[0]), float(mass2[0])

    def draw(self, count: int, random: np.random.Generator) -> tuple[Reals, Reals]:
        """Random binaries, uniform in both masses, with the heavier first."""
        # Drawn by chirp mass and ratio, as a narrow range would reject nearly all pairs of masses.
        widest = self.largest_ratio_between(self.least_chirp, self.most_chirp)
        most_density = np.prod(component_masses(np.array(1.0), np.array(widest))) * self.most_chirp
        kept = np.empty((2, 0))
        while kept.shape[1] < count:
            chirp = random.uniform(self.least_chirp, self.most_chirp, 4 * count)
            ratio = widest ** random.random(len(chirp))
            masses = np.stack(component_masses(chirp, ratio))
            likely = masses.prod(axis=0) / chirp > most_density * random.random(len(chirp))
            kept = np.hstack([kept, masses[:, likely & (ratio <= self.largest_ratio(chirp))]])
        return kept[0, :count], kept[1, :count]


def mass_region(
    mass_range: Sequence[float], chirp_mass_range: Sequence[float] | None
) -> MassRegion:
    for name, limits in [("mass_range", mass_range), ("chirp_mass_range", chirp_mass_range)]:
        if limits is not None and not (len(limits) == 2 and 0 < limits[0] < limits[1] < np.inf):
            raise InputError(f"{name} should be two rising positive masses, not {list(limits)}")
    lightest, heaviest = mass_range
    least, most = lightest * EQUAL_CHIRP_SHARE, heaviest * EQUAL_CHIRP_SHARE
    if chirp_mass_range is None:
        return MassRegion(lightest, heaviest, least, most)
    if chirp_mass_range[1] <= least or chirp_mass_range[0] >= most:
        raise InputError(
            "no binary is in both ranges: "
            f"mass_range gives chirp masses from {least:.5g} to {most:.5g}"
        )
    return MassRegion(
        lightest, heaviest, max(least, chirp_mass_range[0]), min(most, chirp_mass_range[1])
    )


def _companion(chirp: Reals, mass: float) -> Reals:
    """The mass that makes each chirp mass with `mass`, by Newton's method on logarithms."""
    other = chirp
    for _ in range(6):
        slope = 0.6 - 0.2 * other / (other + mass)
        other = other * (chirp / chirp_mass(other, np.array(mass))) ** (1 / slope)
    return other
