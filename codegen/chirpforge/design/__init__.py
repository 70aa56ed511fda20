"""Private. Designs a whitener and chains of one-pole filters, in floating point.

A template is the waveform of one binary. A chain is the set of filters whose summed output is the
signal-to-noise ratio (SNR) for that template. The design follows the signal path:

- `whitening` designs the filters that make the detector's noise white.
- `rates` defines the sample rates at which a chain's filters run.
- `response` describes a whitened template, and scores a chain against it.
- `fitting` finds the chain for one template.
- `interpolation` makes many templates from a few chains.
- `modelling` does so for a large bank, with a small model in place of each template's terms.
- `screening` designs the screen that says where such a bank's SNR is worth computing.
- `chisq` designs the chi-squared test, which tells signals from glitches.

`context` holds what the chains of one design share, `bank` holds the finished filters, and `cost`
counts their arithmetic.
"""
