"""The first stages, which queue the input, whiten it and gate its glitches."""
