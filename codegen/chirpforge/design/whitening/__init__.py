"""Private. Designs the causal filters that make a detector's noise white.

`whitener` models the noise after a high-pass filter, and designs the long FIR filter that the host
runs. `predictor` uses the same model to design a shorter one, for a core that takes raw strain.
Both return a `Whitener`. `gate` chooses how it treats glitches.
"""
