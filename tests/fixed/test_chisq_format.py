"""Chi-squared must fit its word, however loud the signals that a core is built for."""

import pytest

from chirpforge.engines.base import Job
from chirpforge.engines.choice import start_engine
from chirpforge.fixed.triggering import ChisqFormat
from chirpforge.store.build_folder import load_build
from chirpforge_hdl.config import CHISQ_BITS
from simulating import long
from support import design_psd, injections, spec_with

BANK = {"waveform": "TaylorF2", "templates": [{"mass1": 4.0, "mass2": 4.0}]}


@pytest.mark.parametrize("whole_bits", range(5, 17))
@pytest.mark.parametrize("frac_bits", [1, 2, 9])
def test_five_full_scale_projections_fit_the_word(whole_bits, frac_bits):
    words = ChisqFormat.for_snr_words(whole_bits + frac_bits, frac_bits)
    energy = 5 * 2 * (2 ** (words.residual_bits - 1)) ** 2
    assert round(energy / 2**words.shift) < 2**CHISQ_BITS
    assert min(words.frac_bits, words.shift) >= 1


@pytest.mark.parametrize("engine", ["fixed", long("c"), long("c-plain"), long("verilog")])
def test_a_loud_mismatched_signal_has_the_float_reference_s_chi_squared(shared_build, engine):
    core = {"max_snr": 3000, "gate": False}
    folder = shared_build(spec_with(BANK, core=core))[0]
    other = {"mass1": 3.95, "mass2": 3.95}
    strain = injections("TaylorF2", other, design_psd, (30, 409.6), 1024, 14, [(4000, 13, 1)])

    def loudest(name):
        job = Job(design=load_build(folder), folder=folder, templates=[0], wants_triggers=True)
        outputs = start_engine(name, job).outputs([strain])
        return max((t for output in outputs for t in output.triggers), key=lambda t: abs(t.snr))

    found, reference = loudest(engine), loudest("float")
    assert reference.chisq > 2**21  # This is the most that eight fractional bits leave room for.
    assert found.chisq == pytest.approx(reference.chisq, rel=0.03)
