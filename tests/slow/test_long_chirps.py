"""Signals that stay in band for a quarter of an hour."""

import pytest

import chirpforge
from support import design_psd, injections, peak_between_samples, write_strain

pytestmark = pytest.mark.long
RATE = 4096


@pytest.mark.parametrize("method", ["fit", "paper"])
def test_a_chirp_of_a_thousand_seconds(method, tmp_path):
    masses = {"mass1": 1.4, "mass2": 1.4}
    spec = {
        "detector": {"psd": "aLIGOZeroDetHighPower", "f_low": 10},
        "bank": {"templates": [masses]},
        "filters": {"method": method},
    }
    built = chirpforge.build(spec, tmp_path / "build")
    strain = injections("TaylorF2", masses, design_psd, (10, 1570), RATE, 1100, [(80, 1090, 0)])
    path = write_strain(tmp_path / "signal.hdf5", strain, RATE)
    snr = chirpforge.run(tmp_path / "build", path, engine="c", keep_snr=True).snr[0]
    expected = built.match.fixed * built.latency_share
    assert peak_between_samples(snr) / 80 == pytest.approx(expected, abs=0.002)
