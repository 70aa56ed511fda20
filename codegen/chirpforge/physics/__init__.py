"""Private. Models the detector's noise and the signals that are sought in it.

- `noise` gives a detector's noise curve, by name or from strain, for which it uses `welch`.
- `waveform` gives the spectrum of a binary's chirp. `custom` wraps a user's function for that.
- `banks` uses both to choose the templates that cover a range of masses.

Frequencies are in Hz, times in seconds and masses in solar masses. LAL is the LIGO Algorithm
Library, and LALSimulation is its collection of waveforms and noise curves.
"""
