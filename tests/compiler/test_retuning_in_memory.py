"""Retuning a design without a build folder."""

from dataclasses import replace

import numpy as np
import pytest

from chirpforge.compiler.retune import retune_design
from chirpforge.hardware.layout import lay_out
from chirpforge.model.conditioner import FloatConditioner
from chirpforge.model.reference import FloatModel
from support import design_psd, noise


def test_retuning_to_louder_noise_restores_the_snrs_scale(design, tmp_path, monkeypatch):
    def louder(frequency):
        return 4 + (100 / frequency.clip(20)) ** 2

    def mean_power(tuned):
        whitened = FloatConditioner(tuned.whitener).process(strain)
        return np.mean(np.abs(FloatModel(tuned.core.rounded).process(whitened)[:, 2048:]) ** 2)

    monkeypatch.chdir(tmp_path)
    curve = design.detector.noise
    curve = replace(curve, psd=curve.psd * louder(curve.frequency))
    retuned = retune_design(design, replace(design.detector, noise=curve))
    strain = noise(lambda frequency: design_psd(frequency) * louder(frequency), 1024, 64)
    # A minute holds some thousands of independent SNR samples, so their mean is good to about 2%.
    assert mean_power(retuned.design) == pytest.approx(2, rel=0.08)
    assert mean_power(design) > 8
    assert 2 * np.mean(retuned.snr_scales_before**2) == pytest.approx(mean_power(design), rel=0.08)
    assert (retuned.design.metrics.match_fixed > retuned.matches_before).all()
    # The core holds the refitted weights, so rounding is all that parts the two matches.
    metrics = retuned.design.metrics
    assert metrics.match_fixed == pytest.approx(metrics.match_float, abs=design.spec.fixed.max_loss)
    old, new = (lay_out(each.core, 50) for each in (design, retuned.design))
    assert new.config.identity == old.config.identity
    assert new.tables != old.tables
    assert not list(tmp_path.iterdir())
