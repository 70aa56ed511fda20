"""Placed neutron-star banks with spins, beside those that PyCBC placed over the same ranges."""

import time

import h5py
import numpy as np
import pytest

from chirpforge.physics.banks.coverage import measure_coverage
from chirpforge.physics.banks.placement import place
from chirpforge.physics.noise import Detector, usable_curve
from chirpforge.physics.waveform import Template
from measuring import heading, row
from spin_overlaps import binaries_of, fft_matches, signals_of
from support import data

pytestmark = pytest.mark.banks
MASSES = 1.2, 1.6


def pycbc_bank(name):
    with h5py.File(data(f"banks/{name}.hdf")) as file:
        columns = [file[column][:].tolist() for column in ("mass1", "mass2", "spin1z", "spin2z")]
    return [Template("TaylorF2", *binary) for binary in zip(*columns, strict=True)]


@pytest.mark.parametrize("f_high", [1000, 1638.4])
@pytest.mark.parametrize(("name", "spin"), [("bns-spin-39911", 0.4), ("bns-low-spin-6179", 0.05)])
def test_fewer_templates_than_pycbcs_cover_the_ranges(name, spin, f_high):
    frequency, asd = np.loadtxt(data("psd/aligo_O3actual_L1.txt")).T
    detector = Detector(usable_curve(frequency, asd**2, (30, f_high)), 4096, 30, f_high)
    spins, start = (-spin, spin), time.process_time()
    ours = place("TaylorF2", MASSES, None, 0.97, detector, spins)
    placing = time.process_time() - start
    theirs, covered = pycbc_bank(name), []
    heading("Bank", "f_high", "Templates", "Coverage", "Worst", "Placing, CPU s", "Coverage, CPU s")
    for label, templates, seconds in [("placed", ours, round(placing)), (name, theirs, "")]:
        start = time.process_time()
        coverage = measure_coverage(templates, MASSES, None, 0.97, detector, spin_range=spins)
        measuring = round(time.process_time() - start)
        covered.append(np.mean(coverage.match >= 0.97))
        figures = f"{covered[-1]:.1%}", f"{coverage.match.min():.4f}", seconds, measuring
        row(label, f_high, len(templates), *figures)

        # The worst signals would show a best template that was overlooked.
        checked = np.append(np.argsort(coverage.match)[:3], range(3))
        signals, bank = signals_of(coverage)[checked], binaries_of(templates)
        expected = fft_matches("TaylorF2", bank, signals, detector, 2, 400)
        np.testing.assert_allclose(coverage.match[checked], expected, atol=2e-3)
    assert len(ours) < len(theirs)
    # Two banks that cover equally well differ by a few of the 1000 signals.
    assert covered[0] >= max(0.995, covered[1] - 0.003)
