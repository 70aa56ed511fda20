"""The middle stages, which turn whitened samples into each template's complex SNR."""
