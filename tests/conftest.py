import os
import shutil

import pytest

import chirpforge
from chirpforge.store.build_folder import load_build
from support import design_psd, injections, interpolated_spec, noise, small_spec, write_strain


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Of compiled programs. Parallel workers share it."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
        patch.setenv("CHIRPFORGE_CACHE", str(shared / "cache"))
        yield


@pytest.fixture(scope="session")
def small_build(tmp_path_factory):
    """A build folder that tests must leave as it is."""
    folder = tmp_path_factory.mktemp("small") / "build"
    chirpforge.build(small_spec(), folder)
    return folder


@pytest.fixture(scope="session")
def interpolated_build(tmp_path_factory):
    """The folder, and the result."""
    folder = tmp_path_factory.mktemp("interpolated") / "build"
    return folder, chirpforge.build(interpolated_spec(), folder)


@pytest.fixture
def build_copy(small_build, tmp_path):
    return shutil.copytree(small_build, tmp_path / "moved build")


@pytest.fixture(scope="session")
def design(small_build):
    return load_build(small_build)


@pytest.fixture(scope="session")
def small_strain(tmp_path_factory):
    """Noise, and the first template at an SNR of 30, six seconds in."""
    masses = small_spec()["bank"]["templates"][0]
    signal = injections("IMRPhenomD", masses, design_psd, (30, 409.6), 1024, 8, [(30, 6, 1)])
    path = tmp_path_factory.mktemp("strain") / "strain.hdf5"
    return write_strain(path, signal + noise(design_psd, 1024, 8), 1024)
