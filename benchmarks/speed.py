"""Times the generated C beside PyCBC in one run, and prints Markdown tables.

Usage: speed.py FOLDER PYTHON_WITH_PYCBC. Two banks are built in FOLDER unless they are already
there, and the plot is saved there too.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import chirpforge
from chirpforge.emit.c.flags import vector_flags
from chirpforge.emit.c.vector import vector_sources
from chirpforge.store.build_folder import C_FOLDER, load_build

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "tests" / "helpers"))
from measuring import heading, row  # noqa: E402
from support import EXECUTABLE, advanced_psd, noise, template_rows  # noqa: E402

RATE, SECONDS, ROUNDS, THREAD_ROUNDS = 4096, 128, 3, 12
BLOCKS = 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1  # seconds
ENGINES = "c-float", "c"


def banks(folder):
    """Return the folders of an interpolated bank, and of a twelfth of it with separate chains."""
    spec = tomllib.loads(chirpforge.preset_spec("bank-bns"))
    spec["core"]["input"] = "strain"
    shared, separate = folder / "interpolated", folder / "separate"
    if not shared.exists():
        chirpforge.build(spec, shared)
    if not separate.exists():
        rows = template_rows(shared)[::12]
        masses = [{key: float(template[key]) for key in ("mass1", "mass2")} for template in rows]
        spec["bank"], spec["filters"]["interpolate"] = {"templates": masses}, False
        chirpforge.build(spec, separate)
    return shared, separate


def block_times(stream, strain, block):
    """Return the seconds that each push of `block` seconds takes, repeating the strain as needed.

    Threads take a moment to settle on cores, so the block size that is reported runs for longer.
    """
    times, stop = [], time.perf_counter() + (3 if block == 1 / 16 else 0.5)
    for samples in itertools.cycle(strain.reshape(-1, round(block * RATE))):
        if (start := time.perf_counter()) > stop:
            return times
        stream.push(samples)
        times.append(time.perf_counter() - start)


def engine_times(cases, strain, rounds):
    """Return each case's block times, round by round.

    The cases take turns, so that drift in the machine's speed affects them all alike.
    """
    times = {case: [] for case in cases}
    for _ in range(rounds):
        for folder, engine, threads, block in cases:
            stream = chirpforge.Stream(folder, engine=engine, threads=threads)
            times[folder, engine, threads, block].append(block_times(stream, strain, block))
            assert stream.gated_samples == 0
    return times


def two_threads(folder, strain):
    """Print what each engine gains from a second thread."""
    heading("Engine", "One thread, ms", "Two, ms", "Gain", "Least in a round", "Most")
    for engine in ENGINES:
        cases = [(folder, engine, threads, 1 / 16) for threads in (1, 2)]
        times = engine_times(cases, strain, THREAD_ROUNDS)
        one, two = (1e3 * np.array([np.mean(seconds) for seconds in times[case]]) for case in cases)
        gains = one.mean() / two.mean(), min(one / two), max(one / two)
        row(engine, f"{one.mean():.3f}", f"{two.mean():.3f}", *(f"{gain:.2f}" for gain in gains))


def pycbc(python, folder):
    """Return the figures from fft_filter.py, and the longest template's duration in seconds."""
    templates = load_build(folder).templates
    longest = max(template.newtonian_time(np.array([30.0]))[0] for template in templates)
    line = [python, HERE / "fft_filter.py", str(longest)]
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    output = subprocess.check_output(line, env=environment | {"OMP_NUM_THREADS": "1"})
    return json.loads(output.splitlines()[-1]), longest


def kernel(folder, scratch):
    """Print the resonator kernel's speed as a share of the processor's peak."""
    sources = [HERE / "kernels.c", *vector_sources("bns", load_build(folder).core)]
    flags = vector_flags("bns", in_floats=True, threaded=False)
    start = time.monotonic()
    line = ["cc", *flags, "-I.", "-o", scratch / "kernels", *sources, "-lm"]
    subprocess.run(line, cwd=folder / C_FOLDER, check=True)
    compiling = time.monotonic() - start
    achieved, peak, filled, bits = map(float, subprocess.check_output(scratch / "kernels").split())
    heading("Vector bits", "Peak, GFLOPS", "Resonators", "Share", "Lanes in use", "Compiling, s")
    row(
        *(round(bits), f"{peak:.0f}", f"{achieved:.0f}", f"{achieved / peak:.0%}", f"{filled:.0%}"),
        f"{compiling:.0f}",
    )


def float_loss(folder, strain):
    """Print how far the single-precision C is from the floating-point reference."""
    options = {"templates": range(0, len(template_rows(folder)), 260)}
    ours, reference = (
        chirpforge.Stream(folder, engine=engine, **options).push(strain[: 80 * RATE]).snr
        for engine in ("c-float", "float")
    )
    errors = np.linalg.norm(ours - reference, axis=1) / np.linalg.norm(reference, axis=1)
    print(f"\nc-float differs from the float reference by {errors.max():.1e} of the SNR in noise")


def whole_command(folder, strain, scratch):
    """Print the time and peak memory of `chirpforge run`, on a minute and an hour of strain."""
    heading("Strain, s", "`run`, s", "Peak memory, MB")
    for seconds in (60, 3600):
        line = [EXECUTABLE, "run", folder, "-", "--engine", "c-float", "--block", "0.0625"]
        line += ["--start", "0", "--triggers", scratch / "found.csv"]
        start = time.monotonic()
        child = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
        with child.stdin as pipe:
            for second in range(seconds):
                pipe.write(strain[second % SECONDS * RATE :][:RATE].tobytes())
            pipe.flush()
            status = Path(f"/proc/{child.pid}/status").read_text()
        assert child.wait() == 0
        kilobytes = int(status.split("VmHWM:")[1].split()[0])
        row(seconds, f"{time.monotonic() - start:.1f}", round(kilobytes * 1024 / 1e6))


def plot(curves, path):
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for label, points in curves.items():
        style = "ks--" if "PyCBC" in label else "o-"
        axes.loglog(*zip(*sorted(points), strict=True), style, label=label)
    axes.set(xlabel="Latency: the block or stride, s", ylabel="Templates in real time on one core")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="lower right")
    figure.savefig(path, dpi=110)


def main(folder, python, scratch):
    shared, separate = banks(folder)
    strain = noise(lambda f: advanced_psd(f.clip(15)), RATE, SECONDS)
    fft, longest = pycbc(python, shared)
    cases = [(bank, name, 1, b) for bank in (shared, separate) for name in ENGINES for b in BLOCKS]
    times, offline = engine_times(cases, strain, ROUNDS), fft["figures"]["offline"][0]

    heading("Filter", "Latency, s", "Templates", "Over offline", "Median block, ms", "99%, ms")
    curves = {f"PyCBC {fft['version']}, match 1": (points := [])}
    for name, (templates, segment) in fft["figures"].items():
        points.append((round(segment - longest) if name == "offline" else int(name), templates))
        row(
            f"PyCBC, {segment} s segments",
            points[-1][0],
            f"{templates:,.0f}",
            f"{templates / offline:.2f}",
            "",
            "",
        )
    for (bank, engine, _, block), rounds in times.items():
        seconds = np.concatenate(rounds)
        label = f"{engine}, {bank.name}"
        templates = len(template_rows(bank)) * block / np.mean(seconds)
        curves.setdefault(f"{label}, match 0.98", []).append((block, templates))
        if block == 1 / 16:
            row(
                *(label, "1/16", f"{templates:,.0f}"),
                *(
                    f"{templates / offline:.2f}",
                    *(f"{t:.3f}" for t in 1e3 * np.percentile(seconds, [50, 99])),
                ),
            )
    plot(curves, folder / "speed.png")
    two_threads(shared, strain)
    kernel(shared, scratch)
    float_loss(shared, strain)
    whole_command(shared, strain, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]).absolute(), sys.argv[2], Path(temporary))
