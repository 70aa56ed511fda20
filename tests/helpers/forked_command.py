"""Runs the `chirpforge` command in a new process, without the two seconds that its imports take.

The process is forked from a server that has already imported the package, and that has run nothing.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from joblib.externals.loky import get_reusable_executor

from chirpforge.cli.entry import start

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["chirpforge.cli.main"])


def run_forked(arguments, cwd=None, main=start):
    """Return what `subprocess.run` would, with the output captured as text.

    `main` is what the new process calls. It must be possible to pickle it.
    """
    with tempfile.TemporaryDirectory() as scratch:
        outputs = Path(scratch, "stdout"), Path(scratch, "stderr")
        setting = arguments, cwd or Path.cwd(), dict(os.environ), outputs
        process = _CONTEXT.Process(target=_start_command, args=(main, *setting))
        process.start()
        process.join()
        return subprocess.CompletedProcess(
            arguments, process.exitcode, *(path.read_text() for path in outputs)
        )


def _start_command(main, arguments, cwd, environment, outputs):
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None  # The server's choice may be stale.
    sys.argv = ["chirpforge", *arguments]
    try:
        main()
    finally:  # Otherwise multiprocessing would wait minutes for joblib's idle workers to leave.
        get_reusable_executor().shutdown()
