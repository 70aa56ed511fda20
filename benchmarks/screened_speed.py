"""Times the screened C beside the `matchedfilter` package in one run, and prints a Markdown table.

Usage: screened_speed.py FOLDER PYTHON_WITH_MATCHEDFILTER. The bank of 39,911 templates is built
in FOLDER for each threshold, unless it is already there. Remove it after changing the code.
"""

import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import chirpforge

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "tests" / "helpers"))

from measuring import heading, row  # noqa: E402
from screening import both_searches, dismissed, o3_psd, real_spec  # noqa: E402
from support import data, noise, template_rows  # noqa: E402

RATE, BLOCK, ROUNDS, TRIGGERS = 4096, 256, 4, 2000
FILLING_SECONDS, ROUND_SECONDS = 80, 64
SEARCHED_SECONDS = {5.5: 900, 4.5: 128}  # At each threshold, these give about enough triggers.
CACHED_TEMPLATES = 2048  # The peer is also timed on a bank that fits the cache, which favours it.
CASES = ("c-float", 1), ("c", 1), ("c-float", 2)  # Each is an engine and its threads.


def built(folder, threshold):
    own = folder / f"screened-{threshold}"
    if not own.exists():
        bank = {"waveform": "TaylorF2", "file": str(data("banks/bns-spin-39911.hdf"))}
        chirpforge.build(real_spec(bank, threshold), own)
    return own


def peer_figures(python, folder, templates, threshold):
    frequency = np.arange(30, 1024, 0.25)
    np.save(folder / "power.npy", [frequency, frequency ** (-7 / 3) / o3_psd(frequency)])
    line = [python, HERE / "ratio_filter.py", folder / "power.npy", str(templates), str(threshold)]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    output = subprocess.check_output(line, env=environment | {"OMP_NUM_THREADS": "1"})
    return json.loads(output.splitlines()[-1])


def block_times(stream, strain):
    times = []
    for block in strain.reshape(-1, BLOCK):
        start = time.perf_counter()
        stream.push(block)
        times.append(time.perf_counter() - start)
    return times


def measure(folder, python, threshold):
    """Print the rows for one threshold. The filters take turns, so that drift affects all alike."""
    build = built(folder, threshold)
    templates = len(template_rows(build))
    strain = noise(o3_psd, RATE, FILLING_SECONDS + ROUNDS * ROUND_SECONDS)
    streams = [chirpforge.Stream(build, engine=name, threads=count) for name, count in CASES]
    for stream in streams:  # Filters that are not yet full would let too little through.
        stream.push(strain[: FILLING_SECONDS * RATE])
    times, peers = [[] for _ in CASES], {templates: [], CACHED_TEMPLATES: []}
    for part in strain[FILLING_SECONDS * RATE :].reshape(ROUNDS, -1):
        for size, figures in peers.items():
            figures.append(peer_figures(python, folder, size, threshold))
        for stream, own in zip(streams, times, strict=True):
            own += block_times(stream, part)
    assert not any(stream.gated_samples for stream in streams)

    peer = np.mean([each["1/16"] for each in peers[templates]])
    for (size, figures), case in itertools.product(peers.items(), ("1/16", "offline")):
        speed = np.mean([each[case] for each in figures])
        lost = f"{figures[0]['dismissal']:.2%}" * (case == "1/16")
        label = f"matchedfilter, {case}, {size:,} templates"
        row(threshold, label, f"{speed:,.0f}", f"{speed / peer:.2f}", lost, "", "")
    exhaustive, screened, _ = both_searches(
        build, o3_psd, TRIGGERS, seconds=SEARCHED_SECONDS[threshold]
    )
    lost = len(dismissed(exhaustive, screened))
    for (name, threads), own in zip(CASES, times, strict=True):
        speed = templates * BLOCK / RATE / np.mean(own)
        row(
            *(threshold, name + ", two threads" * (threads > 1), f"{speed:,.0f}"),
            f"{speed / peer:.2f}",
            f"{lost / len(exhaustive):.2%} ({lost} of {len(exhaustive)})" * (name == "c-float"),
            *(f"{each:.3f}" for each in 1e3 * np.percentile(own, [50, 99])),
        )


if __name__ == "__main__":
    if "CHIRPFORGE_DATA" not in os.environ:
        print("Skipping the screened bank: set CHIRPFORGE_DATA, as docs/architecture.md says.")
        sys.exit()
    heading("Threshold", "Filter", "Templates", "Ratio", "Dismissal", "Median block, ms", "99%, ms")
    for each in SEARCHED_SECONDS:
        measure(Path(sys.argv[1]).absolute(), sys.argv[2], each)
