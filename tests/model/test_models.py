import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from chirpforge.design.rates import HALF_BAND, RatePlan
from chirpforge.design.whitening.gate import Gate
from chirpforge.fixed.core import Core
from chirpforge.fixed.level import Level
from chirpforge.fixed.mapping import FixedOneToOne
from chirpforge.fixed.triggering import PROJECTION_FRAC_BITS, Triggering
from chirpforge.fixed.widths import Widths
from chirpforge.fixed.words import to_complex
from chirpforge.model.clustering import Clusterer
from chirpforge.model.conditioner import FloatConditioner, input_words
from chirpforge.model.integer import IntegerModel
from chirpforge.model.long_fir import LongFir
from chirpforge.model.reference import FloatModel, Search
from support import design_psd, noise

CUTS = [0, 1, 2, 2, 9, 100, 101, 1500, 2047]


@pytest.fixture
def strain():
    return noise(design_psd, 1024, 8)


def test_block_size_changes_no_bit(design, strain):
    strain[3000:3010] = np.nan
    whitened = FloatConditioner(design.whitener).process(strain)
    for make, samples, axis in [
        (lambda: FloatConditioner(design.whitener), strain, 0),
        (lambda: FloatModel(design.bank), whitened, 1),
        (lambda: IntegerModel(design.core), input_words(whitened, design.core)[0], 0),
    ]:
        whole = make().process(samples)
        pieces = map(make().process, np.split(samples, [*CUTS, 3000, 3005, 3010]))
        assert np.abs(whole).max() > 1
        np.testing.assert_array_equal(np.concatenate(list(pieces), axis), whole)


def test_block_size_does_not_change_chi_squared(design, strain):
    """A short block may hold a peak, and no new sample of a slow level."""
    whitened, core = FloatConditioner(design.whitener).process(strain[:3000]), design.core
    words, projections = (
        input_words(whitened, core)[0],
        to_complex(core.triggering.projections, PROJECTION_FRAC_BITS),
    )
    found = []
    for cuts in (1, 600):
        integers, search = IntegerModel(core), Search(Clusterer(0, 5), projections)
        floats = FloatModel(design.bank, search=search)
        integers.restart_search(0)
        for piece in np.split(np.arange(3000), cuts):
            integers.process(words[piece])
            floats.process(whitened[piece])
        found.append(integers.triggers + search.clusterer.triggers)
    assert len(found[0]) > 50
    assert found[0] == found[1]


@pytest.mark.parametrize("length", [1, 1024, 1025, 5000])
def test_a_long_fir_is_a_convolution_in_any_blocks(length):
    taps, samples = np.split(np.random.default_rng(0).normal(size=length + 9000), [length])
    whole = LongFir(taps).process(samples)
    np.testing.assert_allclose(whole, np.convolve(samples, taps)[:9000], atol=1e-10)
    pieces = map(LongFir(taps).process, np.split(samples, CUTS))
    np.testing.assert_array_equal(np.concatenate(list(pieces)), whole)


def test_integer_arithmetic_on_a_case_worked_on_paper():
    """y = (1/2 + i/4) y + 3 x[n-1], in steps of one, with an 8-bit state."""
    rate = Level(0, 0, 0, np.array([0]), np.array([1]), np.array([[64, 32]]), np.array([[3, 0]]))
    widths, idle = Widths.uniform(8, 8, 8, 18), Triggering(999, 1, np.zeros((1, 1, 1, 2), int))
    core = Core(RatePlan(64, 0, 1), 1, widths, HALF_BAND, 16, 0, 0, (rate,), FixedOneToOne(), idle)
    model = IntegerModel(core)
    # 3, then 1.5 + 0.75i, then 0.75 + 1i, then 0.25 + 0.75i
    assert model.process(np.array([1, 0, 0, 0, 0]))[:, 0].tolist() == [
        [0, 0], [3, 0], [2, 1], [1, 1], [0, 1]
    ]  # fmt: skip
    # A tie goes up for negative values too: -1.5 - 0.75i
    assert IntegerModel(core).process(np.array([-1, 0, 0]))[2, 0].tolist() == [-1, -1]
    assert model.overflows == 0
    assert model.process(np.array([100, -100, 0]))[1:, 0, 0].tolist() == [127, -128]
    assert model.overflows == 2


def test_an_offset_and_a_slow_swell_leave_no_transient(design, strain):
    swell = 3000 * strain.std() * (1 + np.cos(2 * np.pi * np.arange(len(strain)) / 1024 + 1))
    assert np.abs(FloatConditioner(design.whitener).process(strain + swell)).max() < 5
    unblanked = replace(design.whitener, settle=0, gate=Gate())
    assert np.abs(FloatConditioner(unblanked).process(strain + swell)).max() > 30


def test_a_gap_gives_zeros_and_then_heals(design, strain):
    clean = FloatConditioner(design.whitener).process(strain)
    strain[2000:2100] = np.inf
    conditioner = FloatConditioner(design.whitener)
    whitened = conditioner.process(strain)
    assert conditioner.invalid_samples == 100
    assert not whitened[2000 : 2100 + design.whitener.settle].any()
    np.testing.assert_allclose(whitened[5000:], clean[5000:], atol=1e-6)


def test_users_can_reproduce_the_whitener_from_its_file(small_build, design, strain):
    w = json.loads((small_build / "whitener.json").read_text())
    x = signal.lfilter(w["fir_taps"], 1, signal.sosfilt(w["highpass_sos"], strain - strain[0]))
    x[: w["settle_samples"]] = 0
    ours = input_words(FloatConditioner(design.whitener).process(strain), design.core)[0]
    np.testing.assert_array_equal(np.floor(x * w["input_scale"] + 0.5), ours)
