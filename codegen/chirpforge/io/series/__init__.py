"""Private. Reads strain files as `Series`, which are stretches of evenly spaced samples.

`base` defines `Series`. `hdf5`, `frames`, `npy` and `text` each read one format, and `readers`
picks among them, so a new format is registered there. `caches` reads lists of files, and `quality`
interprets the masks that come with public strain. `joining` puts several series on one time axis.
`raw` reads standard input, which has no known length and so gives no `Series`.
"""
