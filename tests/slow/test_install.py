"""Installing the package into a new environment."""

import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_passes_in_a_fresh_install(source, tmp_path):
    def run(*line):
        return subprocess.run(line, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True)

    run(sys.executable, "-m", "venv", "venv")
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("venv/bin/pip", "wheel", "--quiet", "--no-deps", ROOT)
        (package,) = tmp_path.glob("*.whl")
    run("venv/bin/pip", "install", "--quiet", package)
    assert run("venv/bin/chirpforge", "demo").stdout.endswith("The demo passed.\n")
