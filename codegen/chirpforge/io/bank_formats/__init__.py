"""Private. Reads the columns of a template bank, with one module for each file format.

`base` has what the readers share. What the columns mean is left to `chirpforge.io.banks`.
"""
