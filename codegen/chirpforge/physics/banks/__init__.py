"""Private. Places templates over a range of masses, and checks that they cover it.

The match of two waveforms is their normalised inner product, at the best time and phase, and the
mismatch is one minus that. A bank covers a range if every signal in it matches some template well.

- `region` describes the binaries to be covered.
- `metric` approximates a mismatch as a squared distance.
- `patch` interpolates the waveforms in a part of the region, so that they are cheap to compare.
- `placement` chooses the templates, one patch after another.
- `coverage` tests the finished bank with random signals.
"""
