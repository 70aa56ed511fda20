"""Private. Computes how a chain of filters responds to a template, and scores the match.

All of this works in the frequency domain, so no long signal is ever filtered sample by sample.

- `grid` chooses the frequencies.
- `target` puts a whitened template on that grid, as the signal that a chain must match.
- `track` derives from a target the time at which the chirp passes each frequency.
- `network` gives the filters' responses on the grid, with their decimators and interpolators.
- `score` combines those responses with a target, to give the SNR and the match.
"""
