"""Two front ends with a low trigger threshold, and a way to search strain with them."""

import chirpforge
from support import (
    design_psd,
    injections,
    interpolated_spec,
    small_spec,
    template_rows,
    triggers_in,
    write_strain,
)

RATE, BAND = 1024, (30, 300)
_FRONT_END = {"core": {"input": "strain"}, "triggers": {"threshold": 3.75}}
SINGLE_SPEC = small_spec(
    **_FRONT_END,
    detector={"f_high": 300.0},
    bank={"waveform": "TaylorF2", "templates": [{"mass1": 4.0, "mass2": 4.0}]},
    filters={"output_rate": RATE},
)
BANK_SPEC = interpolated_spec(**_FRONT_END)


def signals(folder, template, seconds, events):
    """Return noise-free strain that holds one of a build's templates, as `injections` does."""
    row = template_rows(folder)[template]
    masses = {key: float(row[key]) for key in ("mass1", "mass2")}
    return injections("TaylorF2", masses, design_psd, BAND, RATE, seconds, events)


def search(folder, strain, scratch, engine="c", block=64, **options):
    """Run a build on this strain, and return the result and the trigger file's columns."""
    path, listing = write_strain(scratch / "strain.hdf5", strain, RATE), scratch / "found.csv"
    result = chirpforge.run(folder, path, engine=engine, triggers=listing, block=block, **options)
    return result, triggers_in(listing)
