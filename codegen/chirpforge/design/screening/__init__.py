"""Private. Designs the screen, which says where a template's SNR is worth computing.

A coarse template is the low-frequency terms of one template, its leader, computed at a low rate. It
stands for the templates near it, its followers. Wherever it passes its threshold, their whole SNR
is computed for one tick. The low frequencies come early in a chirp, so this adds no latency.

- `screen` describes the result, and says when each part of it runs.
- `coarse_bank` chooses a family's groups and leaders.
- `dismissal` sets the thresholds from the filters' correlations.
"""
