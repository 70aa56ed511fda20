import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.io.curves import read_curve
from support import data

BAND = (20.0, 900.0)
PLAIN = "10 4.5e-44\n100.5 1.5e-47\n1000 2.5e-46\n"


def read(tmp_path, content, column=None, amplitude=False):
    path = tmp_path / "curve.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_curve(path, BAND, column, amplitude=amplitude)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(" ", ","),
        PLAIN.replace(" ", ", "),
        PLAIN.replace(" ", ";").replace(".", ","),
        PLAIN.replace(" ", "\t").replace(".", ",").upper(),
        ("Rauschen für 2026\n\n# note\nf/Hz PSD\n" + PLAIN + "\n\n").encode("cp1252"),
        "".join(reversed(PLAIN.splitlines(keepends=True))),
        "0 0\n1 nan\n5 inf\n" + PLAIN,
    ],
)
def test_forms_of_one_curve(tmp_path, content):
    curve = read(tmp_path, content)
    assert curve.frequency.tolist() == [10, 100.5, 1000]
    assert curve.psd.tolist() == [4.5e-44, 1.5e-47, 2.5e-46]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        (b"\x89HDF\0\0", "not a text file"),
        (PLAIN + "2000 oops\n", "line 4"),
        (PLAIN + "2000\n", "line 4"),
        (PLAIN.replace("\n", " 1e-45\n"), "detector.column"),
        (PLAIN.replace("10 ", "25 "), "only from 25 to 1000 Hz"),
        (PLAIN + "1,062 1e-46\n", "1.062 is out of place"),
        (PLAIN.replace("10 ", "n/a "), "line 1"),
        (PLAIN.replace("100.5", "50 0\n100.5"), "10 to 10 Hz, 100.5 to 1000 Hz"),
        ("10 1e-22\n1000 1e-23\n", "looks like an ASD"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_column_can_be_chosen(tmp_path):
    curve = read(tmp_path, "10 1 2e-23\n1000 1 2e-23\n", column=3, amplitude=True)
    np.testing.assert_allclose(curve.psd, 4e-46)


def test_published_asd_and_psd_agree():
    asd = read_curve(data("psd/aLIGO_ZERO_DET_high_P_asd.txt"), BAND, None, amplitude=True)
    psd = read_curve(data("psd/aLIGO_ZERO_DET_high_P_psd.txt"), BAND, None, amplitude=False)
    np.testing.assert_allclose(asd.psd, psd.psd, rtol=1e-6)
    with pytest.raises(InputError, match="looks like a PSD"):
        read_curve(data("psd/ET_D_psd.txt"), BAND, None, amplitude=True)
