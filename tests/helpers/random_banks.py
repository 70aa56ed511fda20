"""Banks that no fit would produce."""

from dataclasses import replace

import numpy as np

from chirpforge.design.mapping import Recombination, Terms


def recombined(bank, random, templates, groups, longest_shift):
    """Put the filters in random groups, with random terms. `groups` has an entry for each level.

    The filters of a level that has no groups are dropped, so every chain needs some elsewhere.
    """
    groups = np.array(groups)
    chains = [chain.select(groups[chain.level] > 0) for chain in bank.chains]
    chains = [replace(chain, group=random.integers(0, groups[chain.level])) for chain in chains]

    def terms(count):
        shape = templates, count
        weight = random.uniform(0.3, 1.5, shape) * np.exp(2j * np.pi * random.random(shape))
        return Terms(random.integers(0, longest_shift + 1, shape), weight)

    chain = random.integers(0, len(chains), templates)
    recombination = Recombination(chain, tuple(map(terms, groups)))
    return replace(bank, chains=tuple(chains), mapping=recombination)
