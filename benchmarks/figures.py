"""Measures the figures in docs/results.md, and prints them as Markdown."""

import os
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import chirpforge
from chirpforge.compiler.designer import compile_design
from chirpforge.compiler.inputs import load_spec

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "helpers"))
from measuring import heading, row, timed_build
from support import GW150914_H1, GW150914_L1, GW170817_H1, GW170817_L1, data

CHAINS = [
    ("paper-iligo", "paper"),
    ("paper-iligo", "fit"),
    ("paper-aligo", "paper"),
    ("paper-aligo", "fit"),
    ("paper-et", "paper"),
    ("bns", "fit"),
]
EVENTS = [
    ("gw170817", GW170817_H1, "whitened"),
    ("gw170817", GW170817_L1, "strain"),
    ("gw150914", GW150914_H1, "whitened"),
    ("gw150914", GW150914_L1, "whitened"),
]


def chains(folder):
    """Print the size, match and build cost of single chains."""
    heading(
        *("Preset", "Method", "Filters", "Match", "Rounding loss", "Bits a filter"),
        *("MFLOPS", "Memory, kbit", "Build, CPU s", "Build, MB"),
    )
    for preset, method in CHAINS:
        spec = tomllib.loads(chirpforge.preset_spec(preset))
        spec["filters"]["method"] = method
        report, seconds, megabytes = timed_build(spec, folder)
        row(
            *(f"`{preset}`", method, report["filters"], f"{report['match']['fixed']:.4f}"),
            f"{report['fixed_point_loss']:.0e}",
            round(report["bits_per_filter"]),
            *(f"{report['mflops']:.2f}", round(report["memory_bits"] / 1000)),
            *(round(seconds), round(megabytes)),
        )


def design_times(folder):
    """Print how the time to design grows with the bank, and with a measured noise curve."""
    binaries = [{"mass1": 1.2 + 0.004 * n, "mass2": 1.4} for n in range(100)]
    spec = tomllib.loads(chirpforge.preset_spec("bns"))
    heading("Templates", "Build, CPU s", "Build, MB")
    for count in (10, 100):
        spec["bank"]["templates"] = binaries[:: 100 // count]
        row(count, *map(round, timed_build(spec, folder)[1:]))
    heading("Noise", "Design of one chain, s")
    curves = {"`aligo`": {"psd": "aligo"}}
    if "CHIRPFORGE_DATA" in os.environ:
        curves["O3, measured"] = {"asd": str(data("psd/aligo_O3actual_L1.txt"))}
    for name, curve in curves.items():
        spec = load_spec({"detector": curve, "bank": {"templates": binaries[50:51]}})
        start = time.process_time()
        compile_design(*spec)
        row(name, f"{time.process_time() - start:.1f}")


def events(folder):
    """Print the SNR and time that are recovered for real events."""
    heading("Event", "Detector", "Filters", "Match", "Latency share", "SNR", "GPS time")
    for preset, file, kind in EVENTS:
        spec = tomllib.loads(chirpforge.preset_spec(preset))
        spec["detector"]["strain"], spec["core"]["input"] = str(data(file)), kind
        built = chirpforge.build(spec, folder / "out")
        peak = chirpforge.run(folder / "out", data(file), engine="c").peak
        row(
            *(preset.upper(), Path(file).name[2:4], built.filters, f"{built.match.fixed:.4f}"),
            *(f"{built.latency_share:.3f}", f"{peak.snr:.2f}", f"{peak.time:.4f}"),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        chains(Path(scratch))
        design_times(Path(scratch))
        if "CHIRPFORGE_DATA" in os.environ:
            events(Path(scratch))
        else:
            print("\nSet CHIRPFORGE_DATA for the real events.")
