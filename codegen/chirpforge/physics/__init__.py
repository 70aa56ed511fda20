"""Noise curves and waveforms."""
