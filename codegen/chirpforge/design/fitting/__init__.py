"""Private. Fits a chain of one-pole filters to one template.

The search works on atoms, which model filters as damped complex sinusoids in continuous time. `fit`
runs it, with the other modules in this order:

- `atoms` defines the model, and `tables` gives the atoms' overlaps with the matched filter.
- `seed` makes a first guess from the chirp's path through time and frequency.
- `optimise` assigns sample rates and adds and removes atoms, and `descent` moves them.
- `balance` makes the SNR independent of the signal's phase.

`paper` builds a chain by the published recipe instead. `refit` finds new weights for a chain whose
poles and delays are already fixed in hardware.
"""
