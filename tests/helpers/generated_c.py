"""Writing a design's C, and checking its programs against the models."""

import subprocess
from pathlib import Path

import numpy as np

from chirpforge.emit.c.flags import FUSED_MULTIPLY_ADD, VECTOR_STANDARD
from chirpforge.emit.c.plain import c_files
from chirpforge.emit.c.vector import vector_sources
from chirpforge.emit.summary import summary_of
from chirpforge.fixed.core import INVALID
from chirpforge.fixed.triggering import PROJECTION_FRAC_BITS
from chirpforge.fixed.words import to_complex
from chirpforge.model.clustering import Clusterer
from chirpforge.model.conditioner import FloatConditioner
from chirpforge.model.integer import IntegerModel
from chirpforge.model.integer_conditioner import IntegerConditioner
from chirpforge.model.reference import FloatModel, Search

SANITISED = "-O1 -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
WARNINGS = "-Wall -Wextra -Wconversion -pedantic -Werror"
VECTOR_USER = Path(__file__).with_name("vector_user.c")
ODD_BLOCKS = 1, 7, 0, 64, 2, 3, 301, 5, 33


def write_c(design, folder):
    for name, text in c_files(summary_of(design), design.core, design.bank).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def vector_program(design, folder, compiler, user=VECTOR_USER):
    """Compile a program that uses the vector engine. `compiler` is a command with its flags."""
    write_c(design, folder)
    sources = [user, *vector_sources("small", design.core)]
    strict = f"-std=c{VECTOR_STANDARD} {FUSED_MULTIPLY_ADD} {WARNINGS} -Ivector"
    line = [*compiler.split(), *strict.split(), "-o", "user", *sources, "-lm"]
    subprocess.run(line, cwd=folder, check=True)
    return folder / "user"


def vector_output(program, core, samples, threshold, threads=1, blocks=ODD_BLOCKS, emulator=()):
    """Return the SNR, each row's loudest template, the triggers, and the flag and counts."""
    line = [*emulator, program, *map(str, (threshold, threads, *blocks))]
    result = subprocess.run(line, input=samples.tobytes(), capture_output=True)
    assert result.returncode == 0, result.stderr[-3000:].decode()
    rows = np.frombuffer(result.stdout, np.complex128).reshape(-1, core.templates + 1)
    *triggers, counts = np.array(result.stderr.split(), float).reshape(-1, 5).tolist()
    return rows[:, :-1], rows[:, -1].real, triggers, counts[:4]


def quiet_and_overloaded(core, seed):
    """Return a quiet stream of input words, and one that has an overload in the middle."""
    random = np.random.default_rng(seed)
    bits = 32 if core.conditioning else core.widths.input_bits
    unit = (
        2e-22 / core.conditioning.strain_scale if core.conditioning else 2.0**core.input_frac_bits
    )
    quiet, limit = np.rint(random.normal(0, unit, 701)), 2 ** (bits - 1)
    loud = np.repeat(random.choice([2 - limit, limit - 2, INVALID, 2**31 - 1], 99), 5)
    return quiet.astype(int), np.concatenate([quiet, loud, quiet]).astype(int)


def modelled(core, words):
    """Return the integer model's words, triggers, saturation flag and count of gated samples."""
    model, overflows, gated = IntegerModel(core), 0, 0
    if core.conditioning:
        conditioner = IntegerConditioner(core)
        words = conditioner.process(words)
        overflows, gated = conditioner.overflows, conditioner.gated_samples
    expected = model.process(words)
    listed = [[t.sample, t.template, t.snr.real, t.snr.imag, t.chisq] for t in model.triggers]
    return expected, listed, model.overflows + overflows > 0, gated


def check_plain_program(folder, core, seed, emulator=()):
    for words in quiet_and_overloaded(core, seed):
        line = [*emulator, folder / "small_filter", folder / "found"]
        given = words.astype("<i4").tobytes()
        result = subprocess.run(line, input=given, capture_output=True, check=True)
        expected, listed, saturated, gated = modelled(core, words)
        said = "saturated\n" * saturated + f"gated {gated}\n" * (gated > 0)
        assert result.stderr.decode() == said
        np.testing.assert_array_equal(np.frombuffer(result.stdout, "<i4"), expected.ravel())
        assert np.fromfile(folder / "found", sep=" ").tolist() == np.ravel(listed).tolist()
    assert listed
    assert expected.any()


def check_float_engine(program, design, emulator=()):
    """Check the float engine on noise with a gap and a glitch, and then on a long silence."""
    core, samples = design.core, np.random.default_rng(0).normal(size=2000)
    samples[500:503], samples[1200] = np.nan, 40
    whitened, gated = np.nan_to_num(samples), 0
    if core.conditioning:
        conditioner = FloatConditioner(core.conditioning.whitener(1024))
        whitened = conditioner.process(samples := 2e-22 * samples)
        gated = conditioner.gated_samples
        assert gated
    clusterer = Clusterer(0.25, core.triggering.window)
    search = Search(clusterer, to_complex(core.triggering.projections, PROJECTION_FRAC_BITS))
    expected = FloatModel(design.bank, search=search).process(whitened).T
    snr, _, triggers, counts = vector_output(program, core, samples, 0.5, emulator=emulator)
    assert np.linalg.norm(snr - expected) < 1e-4 * np.linalg.norm(expected)
    assert counts == [0, 3, 0, gated]
    listed = [[t.sample, t.template, t.snr.real, t.snr.imag, t.chisq] for t in clusterer.triggers]
    assert len(listed) > 10
    np.testing.assert_allclose(triggers, listed, rtol=1e-3, atol=1e-3)

    slowest = max(np.max(2**chain.level / (1 - np.abs(chain.pole))) for chain in design.bank.chains)
    # The states decay by 1e-43 in this time.
    longer = np.append(samples, np.full(round(100 * slowest), np.nan))
    again, *_ = vector_output(program, core, longer, 0.5, 2, [256], emulator)
    np.testing.assert_array_equal(again[: len(snr)], snr)
    sizes = np.abs(again.real)
    assert sizes[-1].max() < 1e-20
    assert sizes[sizes > 0].min() >= np.finfo(np.float32).tiny


def check_vector_engine(program, core, seed, emulator=()):
    unit = 2.0**-core.snr_frac_bits
    scale = core.conditioning.strain_scale if core.conditioning else 2.0**-core.input_frac_bits
    units = [1, 1, unit, unit, 2.0**-core.chisq.frac_bits]
    for words in quiet_and_overloaded(core, seed):
        expected, listed, saturated, gated = modelled(core, words)
        beyond = np.count_nonzero(words == 2**31 - 1) * bool(core.conditioning)
        samples = np.where(words == INVALID, np.nan, words * scale)
        for threads, blocks in [(1, ODD_BLOCKS), (3, [64]), (2, [1])]:
            snr, loudest, triggers, counts = vector_output(
                program, core, samples, core.triggering.threshold * unit, threads, blocks, emulator
            )
            np.testing.assert_array_equal(snr, to_complex(expected, core.snr_frac_bits))
            np.testing.assert_array_equal(loudest, np.sum(expected**2, axis=2).argmax(axis=1))
            assert triggers == (np.reshape(listed, (-1, 5)) * units).tolist()
            assert counts == [saturated, np.isnan(samples).sum() + beyond, beyond, gated]
    assert listed
    assert expected.any()
