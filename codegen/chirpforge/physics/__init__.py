"""Private. Noise curves and waveforms."""
