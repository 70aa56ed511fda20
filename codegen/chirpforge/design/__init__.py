"""Private. From noise and waveforms to a whitener and chains of filters, in floating point."""
