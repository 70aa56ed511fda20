"""Private. Reads the files that users bring, and writes a run's results.

- `strain` turns strain files or standard input into one stream. `series/` has a reader for each
  format, `channels` chooses among a file's channels, `dropouts` finds missing samples, and
  `resampling` lowers the sample rate.
- `banks` reads template banks and lists their columns. `bank_formats/` has a reader for each
  format.
- `curves` reads noise curves, `curve_units` checks their scale, and `spec_file` reads a spec.
- `triggers` and `snr_file` write a run's output. `atomic` makes a file appear whole or not at all.
- `kinds` detects a file's format. `text`, `tables`, `hdf5`, `npy` and `ligolw` serve the readers.
"""
