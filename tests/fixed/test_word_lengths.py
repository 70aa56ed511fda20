from itertools import product

import numpy as np
import pytest

from chirpforge.design.chain import Chain
from chirpforge.fixed.allocate import Allocator
from chirpforge.fixed.quantise import quantise
from chirpforge.fixed.rounding import with_rounded_weights
from chirpforge.fixed.scales import Scales
from chirpforge.fixed.storage import block_rams, cheapest_lengths, segments
from chirpforge.fixed.widths import Widths
from chirpforge.fixed.words import to_complex
from chirpforge.model.conditioner import input_words
from chirpforge.model.integer import IntegerModel
from chirpforge.model.reference import FloatModel

ANY = dict.fromkeys(("state", "pole", "weight"), range(8, 25))


def allocator(bank, slots):
    return Allocator(bank, Scales(Chain.joined(bank.chains), len(slots), 16, 15, 1, 100), slots)


@pytest.mark.parametrize(
    ("words", "bits", "blocks"),
    [(64, 16, 0), (512, 36, 1), (513, 36, 2), (2048, 9, 1), (4096, 26, 6), (16384, 3, 3)],
)
def test_block_rams_have_the_data_sheets_shapes(words, bits, blocks):
    assert block_rams(words, np.array([bits])) == blocks


@pytest.mark.parametrize("seed", range(10))
def test_the_cheapest_lengths_are_those_of_a_full_search(seed):
    costs = np.random.default_rng(seed).random((5, 6, 3))

    def total(lengths):
        return sum(
            costs[run.start, run.stop, lengths[run.start]] * (run.stop - run.start)
            for run in segments(lengths)
        )

    def cost(run):
        return costs[run.start, run.stop] * (run.stop - run.start)

    assert cheapest_lengths(5, np.arange(3), cost) == min(product(range(3), repeat=5), key=total)


@pytest.mark.parametrize(
    "short",
    [{"state": (15, 14, 13, 14)}, {"pole": (8, 9, 10, 10)}, {"weight": (7, 6, 7, 7)}],
    ids=lambda short: next(iter(short)),
)
def test_the_loss_predicted_from_lengths_alone_is_the_integer_models(design, short):
    bank = design.bank
    levels = bank.rate_plan.levels
    lengths = {kind: short.get(kind, (22,) * 4)[:levels] for kind in ANY}
    core = quantise(
        bank, Widths(16, lengths["pole"], lengths["weight"], lengths["state"], 24, 0), 1
    )
    noise = np.random.default_rng(1).normal(size=40 * 1024)
    fixed = to_complex(
        IntegerModel(core).process(input_words(noise, core)[0]), core.snr_frac_bits
    ).T
    exact = FloatModel(bank).process(noise)
    norms = np.linalg.norm(fixed, axis=1) * np.linalg.norm(exact, axis=1)
    measured = 1 - np.min(np.abs(np.sum(fixed * exact.conj(), axis=1)) / norms)
    # These chains have so few coefficients that their luck in rounding shows.
    assert measured == pytest.approx(allocator(bank, [9] * levels).loss(lengths), rel=0.4)


def test_lengths_differ_by_level_only_where_that_saves_block_rams(design):
    levels = design.bank.rate_plan.levels
    for slots, splits in [(4, False), (100_000, True)]:
        chooser = allocator(design.bank, [slots] * levels)
        lengths = chooser.shortest(ANY, 1e-4)
        assert any(len(set(bits)) > 1 for bits in lengths.values()) == splits
        assert 0.5e-4 < chooser.loss(lengths) <= 1e-4


def test_rounding_the_weights_keeps_a_chains_gain(design):
    def gain(rounded, chain):
        pairs = [(rounded.at_level(k), chain.at_level(k), 0.5**k) for k in set(chain.level)]
        responses = [(a.impulse_response(10**6), b.impulse_response(10**6), w) for a, b, w in pairs]
        along = sum(w * np.vdot(b, a).real for a, b, w in responses)
        return along / sum(w * np.vdot(b, b).real for _, b, w in responses)

    chain, errors = design.bank.chains[0], []
    for step in np.abs(chain.weight).max() / np.arange(60, 80):
        rounded = with_rounded_weights(chain, np.full(8, step))
        np.testing.assert_allclose(rounded.weight / step, np.round(rounded.weight / step))
        nearest = Chain(**vars(chain) | {"weight": np.round(chain.weight / step) * step})
        errors.append([gain(each, chain) - 1 for each in (rounded, nearest)])
    ours, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert ours < plain / 3
