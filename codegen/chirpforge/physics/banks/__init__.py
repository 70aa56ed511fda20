"""Private. Places templates over a range of masses and spins, and checks that they cover it.

The match of two waveforms is their normalised inner product, at the best time and phase, and the
mismatch is one minus that. A bank covers a range if every signal in it matches some template well.

- `region` describes the binaries to be covered.
- `metric` approximates a mismatch as a squared distance.
- `patch` interpolates the waveforms in a part of the region, so that they are cheap to compare.
- `placement` chooses templates without spin, one patch after another.
- `surrogate` interpolates waveforms in their spins too.
- `spin_placement` chooses templates with spin, from proposals that `greedy` covers.
- `size` limits the number of templates.
- `coverage` tests the finished bank with random signals, after `shortlist` has thinned a large one.
"""
