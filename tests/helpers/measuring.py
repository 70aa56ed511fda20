"""Timing builds, and printing figures as Markdown."""

import contextlib
import json
import subprocess
import tempfile
import time

import psutil

from support import EXECUTABLE, write_spec


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def timed_build(spec, folder):
    """Build into `folder / "out"`. Return the report, and the total CPU seconds and peak MB."""
    command = [EXECUTABLE, "build", write_spec(folder / "spec.toml", spec), "--json"]
    seconds, peak = {}, 0
    with tempfile.TemporaryFile() as report:
        process = psutil.Popen([*command, "-o", folder / "out"], stdout=report)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = process, *process.children(recursive=True)
                peak = max(peak, sum(member.memory_info().rss for member in family))
                seconds |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            time.sleep(0.2)
        report.seek(0)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command, report.read())
        return json.load(report), sum(seconds.values()), peak / 1e6
