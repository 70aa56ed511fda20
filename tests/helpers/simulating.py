"""Putting a fault into a build's Verilog, and running the build's own bench on it."""

import subprocess
import sys
from dataclasses import replace

import pytest

from chirpforge_sim import vectors


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def run_sim_folder(build, stimulus, claims=None, simulator="icarus", **options):
    """Run a build's bench on one stimulus, with `claims` in place of its promised timing.

    Icarus starts at once, and Verilator is the quicker for a long stimulus.
    """
    bench = vectors.load(path := build / "sim/vectors.npz")
    stimuli = [s for s in bench.stimuli if s.name == stimulus]
    vectors.save(replace(bench, stimuli=stimuli, **claims or {}), path)
    make = ["make", f"SIM={simulator}", f"PYTHON={sys.executable}"]
    return subprocess.run(make, cwd=build / "sim", capture_output=True, text=True, **options)


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)
