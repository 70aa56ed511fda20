"""Private. Recomputes the tables and figures of Luan, Hooper, Wen and Chen (2012).

The paper's Newtonian chirps have one parameter, A, which is a power of the chirp mass. A chain of
filters serves nearby values of A, over the fine spacing. If its filters are split into groups by
frequency, and each group is delayed and weighted anew, it serves the far wider coarse spacing.

- `published` holds the paper's numbers, and `setting` builds its chain for one detector.
- `response`, `spacing`, `edges` and `costs` measure that chain as the paper does.
- `built` measures it as a build would, and `misprints` follows the paper's errors to the letter.
- `recompute` gathers those measurements.
- `compare` sets them beside the published ones, with reasons from `notes`, and `plots` draws them.
"""
