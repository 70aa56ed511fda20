import io
import json
import pickle
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

import chirpforge
from chirpforge.compiler.build_files import project_files
from chirpforge.hardware.layout import lay_out
from chirpforge.model.integer import IntegerModel
from chirpforge.model.integer_conditioner import IntegerConditioner
from chirpforge.store.design_file import design_bytes, read_design
from support import contents

FIXTURES = Path(__file__).parent.parent / "fixtures"


def test_a_design_regenerates_its_build(small_build):
    design = read_design(small_build / "design.h5")
    again = project_files(design, lay_out(design.core, design.spec.core.clock_mhz))
    stored = contents(small_build)
    assert len(again) > 40
    assert [name for name in again if again[name] != stored[name]] == []


def stored_items(file):
    items = {}

    def note(name, item):
        items.update({f"{name}@{key}": str(value) for key, value in item.attrs.items()})
        if isinstance(item, h5py.Dataset):
            items[name] = np.asarray(item[()]).tolist()

    with h5py.File(file) as opened:
        opened.visititems(note)
    return items


@pytest.mark.parametrize("kind", ["separate", "interpolated"])
def test_format_1_opens_whole_and_suits_the_hardware_made_from_it(kind):
    """released.json has what the release that wrote the fixture made of it, which may not drift."""
    folder = FIXTURES / "format1" / kind
    design = read_design(folder / "design.h5")
    assert stored_items(io.BytesIO(design_bytes(design))) == stored_items(folder / "design.h5")
    words = np.arange(3000) ** 3 % 509 - 254
    if design.core.conditioning:
        words = IntegerConditioner(design.core).process(words)
    output = IntegerModel(design.core).process(words)
    assert output.any()
    assert json.loads((folder / "released.json").read_text()) == {
        "identity": lay_out(design.core, design.spec.core.clock_mhz).config.identity,
        "output_crc": zlib.crc32(output.astype("<i8").tobytes()),
    }


def test_format_1_still_finds_its_signal(small_strain):
    peak = chirpforge.run(FIXTURES / "format1" / "separate", small_strain).peak
    assert peak.template == 0
    assert peak.snr == pytest.approx(29, abs=2.5)


def test_a_newer_or_damaged_design_is_refused(build_copy):
    path = build_copy / "design.h5"
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(chirpforge.InputError, match="upgrade"):
        read_design(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(chirpforge.InputError, match="damaged"):
        read_design(path)


def test_a_name_in_a_design_cannot_become_code(build_copy, small_strain):
    with h5py.File(build_copy / "design.h5", "r+") as file:
        spec = json.loads(file["spec"][()]) | {"name": "small; int other"}
        del file["spec"]
        file["spec"] = json.dumps(spec)
    with pytest.raises(chirpforge.InputError, match=r"(?s)design\.h5 is damaged.*letters, digits"):
        chirpforge.run(build_copy, small_strain)


def test_a_design_holds_only_numbers_and_text(small_build):
    kinds = set()

    def note(name, item):
        values = [value for value in item.attrs.values() if not isinstance(value, h5py.Empty)]
        kinds.update(np.asarray(value).dtype.kind for value in values)
        if isinstance(item, h5py.Dataset):
            kinds.add("U" if h5py.check_string_dtype(item.dtype) else item.dtype.kind)

    with h5py.File(small_build / "design.h5") as file:
        file.visititems(note)
    assert set("fiU") <= kinds <= set("bcfiuU")


def test_a_pickle_is_never_loaded(build_copy, small_strain, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "strain.npy", np.array([Marker()]), allow_pickle=True)
    with pytest.raises(chirpforge.InputError, match="not plain numbers"):
        chirpforge.run(build_copy, tmp_path / "strain.npy")
    with h5py.File(build_copy / "design.h5", "r+") as file:
        del file["spec"]
        file["spec"] = np.void(pickle.dumps(Marker()))
    with pytest.raises(chirpforge.InputError, match="damaged"):
        chirpforge.run(build_copy, small_strain)
    assert not (tmp_path / "ran").exists()
