"""Private. Makes test stimuli for a core, and works out the results that it must give.

- `stimuli` defines the standard cases, so a new one goes there.
- `expected` runs the integer and float models on a case.
- `preloads` turns the models' state into the core's, so that a case can start in mid-stream.
- `bench_vectors` packs all of this for the cocotb bench, which is the package `chirpforge_sim`.
"""
