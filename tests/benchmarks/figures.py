"""Measures the figures in docs/results.md, and prints them as Markdown."""

import os
import sys
import tempfile
import tomllib
from pathlib import Path

import chirpforge

sys.path.insert(0, str(Path(__file__).parent.parent))
from measuring import heading, row, timed_build
from support import GW150914_H1, GW150914_L1, GW170817_H1

CHAINS = [
    ("paper-iligo", "paper"),
    ("paper-iligo", "fit"),
    ("paper-aligo", "paper"),
    ("paper-aligo", "fit"),
    ("paper-et", "paper"),
    ("bns", "fit"),
]
EVENTS = [("gw170817", GW170817_H1), ("gw150914", GW150914_H1), ("gw150914", GW150914_L1)]


def chains(folder):
    heading(
        *("Preset", "Method", "Filters", "Match", "Rounding loss", "Coefficient, state bits"),
        *("MFLOPS", "Memory, kbit", "Build, s", "Build, MB"),
    )
    for preset, method in CHAINS:
        spec = tomllib.loads(chirpforge.preset_spec(preset))
        spec["filters"]["method"] = method
        report, seconds, megabytes = timed_build(spec, folder)
        row(
            *(f"`{preset}`", method, report["filters"], f"{report['match']['fixed']:.4f}"),
            f"{report['fixed_point_loss']:.0e}",
            f"{report['coefficient_bits']}, {report['state_bits']}",
            *(f"{report['mflops']:.2f}", round(report["memory_bits"] / 1000)),
            *(round(seconds), round(megabytes)),
        )


def events(folder, data):
    heading("Event", "Detector", "Filters", "Match", "Latency share", "SNR", "GPS time")
    for preset, file in EVENTS:
        spec = tomllib.loads(chirpforge.preset_spec(preset))
        spec["detector"]["strain"] = str(data / file)
        built = chirpforge.build(spec, folder / "out")
        peak = chirpforge.run(folder / "out", data / file, engine="verilog").peak
        row(
            *(preset.upper(), Path(file).name[2:4], built.filters, f"{built.match.fixed:.4f}"),
            *(f"{built.latency_share:.3f}", f"{peak.snr:.2f}", f"{peak.time:.4f}"),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        chains(Path(scratch))
        if "CHIRPFORGE_DATA" in os.environ:
            events(Path(scratch), Path(os.environ["CHIRPFORGE_DATA"]).absolute())
        else:
            print("\nSet CHIRPFORGE_DATA for the real events.")
