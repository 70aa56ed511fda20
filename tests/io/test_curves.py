import gzip
import re

import h5py
import lal
import lalmetaio.series
import numpy as np
import pytest
from igwn_ligolw import utils as ligolw_utils

from chirpforge import InputError
from chirpforge.compiler.inputs import load_spec
from chirpforge.io import curves
from chirpforge.io.curves import read_curve
from support import data, small_spec, write_strain

FREQUENCY = 2 + np.arange(1000) / 2  # The functions below write curves at these frequencies.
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
        "f,psd\n0,\n5,\n" + PLAIN.replace(" ", ","),
        PLAIN.replace("e", "D"),
        "#####\n#NOTE: by eye\n" + PLAIN,
        "PSD,Frequency (Hz)\n4.5e-44,10\n1.5e-47,100.5\n2.5e-46,1000\n",
        "f psd note\n" + PLAIN.replace("\n", " checked\n"),
        PLAIN.encode("utf-16-be"),
        gzip.compress(PLAIN.encode(), mtime=0),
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
        (b"\x89PNG\0\0", "not a text file"),
        (b"\x89HDF\0\0", "damaged"),
        (b"IGWD\0", "is a frame file"),
        (b"<?xml version='1.0'?><LIGO_LW/>", "no frequency series"),
        (PLAIN[:-2], "cut short"),
        (PLAIN.replace("100.5", "#DIV/0!"), "line 2"),
        ("about " + PLAIN.replace(" ", ","), "line 1"),
        ("f H1 L1\n" + PLAIN.replace("\n", " 1e-45\n"), r"detector.column.*2 \(H1\) or 3 \(L1\)"),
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


def noise_from(key, path, **keys):
    spec = small_spec(detector=keys)
    del spec["detector"]["psd"]
    spec["detector"][key] = str(path)
    return load_spec(spec)[1].noise


def ligolw_curves(path, psds):
    series = {}
    for name, values in psds.items():
        series[name] = lal.CreateREAL8FrequencySeries("psd", 0, 2, 0.5, "s", len(values))
        series[name].data.data = values
    ligolw_utils.write_filename(lalmetaio.series.make_psd_xmldoc(series), str(path))


def pycbc_curves(path, psds):
    with h5py.File(path, "w") as file:
        file.attrs["dynamic_range_factor"] = 2.0**69
        for name, values in psds.items():
            file[f"{name}/psds/0"] = np.float32(np.pad(values, (4, 0)) * 2.0**138)
            file[f"{name}/psds/0"].attrs["delta_f"] = 0.5


def gwpy_curves(path, psds):
    with h5py.File(path, "w") as file:
        for name, values in psds.items():
            file[f"{name}:STRAIN"] = values
            file[f"{name}:STRAIN"].attrs.update(x0=2.0, dx=0.5, xunit="Hz")


def npy_curves(path, psds):
    with path.open("wb") as file:
        np.save(file, np.column_stack([FREQUENCY, *psds.values()]))


def unlabelled_pycbc_curves(path, psds):
    pycbc_curves(path, {name: values * 2.0**-138 for name, values in psds.items()})
    with h5py.File(path, "r+") as file:
        del file.attrs["dynamic_range_factor"]


def text_curves(path, psds):
    columns = np.column_stack([FREQUENCY, *psds.values()])
    np.savetxt(path, columns, header="frequency " + " ".join(psds))


@pytest.mark.parametrize("write", [ligolw_curves, pycbc_curves, gwpy_curves, text_curves])
def test_a_detector_is_chosen_from_several(tmp_path, write):
    path = tmp_path / "curves"
    write(path, {"H1": 1e-46 * FREQUENCY, "L1": 3e-48 * FREQUENCY**2})
    curve = noise_from("psd", path, channel="l1")
    np.testing.assert_allclose(curve.at(np.array([10.0, 100.0])), [3e-46, 3e-44], rtol=1e-6)
    with pytest.raises(InputError, match=r"(?=.*H1.*L1).*detector\.(channel|column)"):
        noise_from("psd", path)
    with pytest.raises(InputError, match=r"holds H1.*L1.*no channel 'V1'"):
        noise_from("psd", path, channel="V1")
    with pytest.raises(InputError, match="looks like a PSD"):
        noise_from("asd", path, channel="H1")
    if write is not text_curves:
        path.write_bytes(path.read_bytes()[:3000])
        with pytest.raises(InputError, match="curves is damaged"):
            noise_from("psd", path, channel="H1")


@pytest.mark.parametrize("write", [ligolw_curves, pycbc_curves, text_curves, npy_curves])
def test_a_curve_over_the_limit_is_refused(tmp_path, monkeypatch, write):
    monkeypatch.setattr(curves, "MAX_POINTS", 999)
    write(tmp_path / "curve", {"H1": np.full(1000, 1e-46)})
    with pytest.raises(InputError, match="limit of 999 points"):
        noise_from("psd", tmp_path / "curve")


def test_strain_given_as_a_curve_is_named(small_strain):
    with pytest.raises(InputError, match=r"no spectrum.*detector\.strain"):
        noise_from("psd", small_strain)


def at_100_hz(key, path, **keys):
    return noise_from(key, path, **keys).at(np.array([100.0]))[0] / 1e-46


@pytest.mark.parametrize(("key", "power"), [("psd", 1), ("asd", 0.5)])
@pytest.mark.parametrize(
    "write", [ligolw_curves, unlabelled_pycbc_curves, gwpy_curves, text_curves, npy_curves]
)
def test_pycbcs_scale_factor_is_divided_out_of_every_form(tmp_path, caplog, write, key, power):
    write(tmp_path / "curve", {"H1": (1e-48 * FREQUENCY * 2.0**138) ** power})
    assert at_100_hz(key, tmp_path / "curve") == pytest.approx(1, rel=1e-6)
    assert f"scale factor of 2^{138 * power:g}" in caplog.text


@pytest.mark.parametrize(("key", "power"), [("psd", 1), ("asd", 0.5)])
@pytest.mark.parametrize(("factor", "expected"), [(1e21, 1), (1, 1e42)])
@pytest.mark.parametrize("write", [ligolw_curves, gwpy_curves, text_curves])
def test_a_stated_scale_factor_is_believed(tmp_path, caplog, write, factor, expected, key, power):
    write(path := tmp_path / "curve", {"H1": (1e-6 * FREQUENCY) ** power})
    if write is gwpy_curves:
        with h5py.File(path, "r+") as file:
            file["H1:STRAIN"].attrs["dynamic_range_factor"] = factor
    elif write is text_curves:
        path.write_text(f"# dynamic_range_factor = {factor}\n" + path.read_text())
    else:
        param = f'<Param Name="dynamic_range_factor:param" Type="real_8">{factor}</Param>'
        path.write_text(path.read_text().replace("<Array", param + "<Array"))
    assert at_100_hz(key, path) == pytest.approx(expected)
    assert not caplog.text


@pytest.mark.parametrize("values", [np.full(1000, 2 / 1024), FREQUENCY, 1e-90 * FREQUENCY])
def test_a_curve_in_other_units_is_kept_with_a_warning(tmp_path, caplog, values):
    text_curves(tmp_path / "curve", {"psd": values})
    np.testing.assert_array_equal(noise_from("psd", tmp_path / "curve").psd, values)
    assert "find nothing unless its strain has the same" in caplog.text


@pytest.mark.parametrize("factor", ["2**69", "2^69", "5.9 * 10^20"])
def test_a_scale_factor_is_not_cut_short_at_an_operator(tmp_path, factor):
    text_curves(path := tmp_path / "curve", {"psd": 1e-6 * FREQUENCY})
    path.write_text(f"# dynamic_range_factor = {factor}\n" + path.read_text())
    with pytest.raises(InputError, match="as one number"):
        noise_from("psd", path)


def test_a_psd_from_scaled_strain_gets_a_warning(tmp_path, caplog):
    strain = 2.0**69 * 1e-21 * np.random.default_rng(0).normal(size=4096)
    noise_from("strain", write_strain(tmp_path / "strain", strain, 1024))
    assert "scale factor or other units" in caplog.text


def test_npy_curves(tmp_path):
    path, psds = tmp_path / "curve.npy", {"H1": 1e-48 * FREQUENCY, "L1": 3e-48 * FREQUENCY}
    npy_curves(path, psds)
    assert at_100_hz("psd", path, column=3) == pytest.approx(3)
    for column in (None, 4):
        with pytest.raises(InputError, match=r"3 columns: set detector\.column.*2 or 3"):
            noise_from("psd", path, column=column)
    np.save(path, [FREQUENCY, psds["H1"]])
    assert at_100_hz("psd", path, channel="H1") == pytest.approx(1)
    for wrong in (psds["H1"], np.ones((9, 2), complex)):
        np.save(path, wrong)
        with pytest.raises(InputError, match="two columns of real numbers"):
            noise_from("psd", path)


def test_pycbcs_default_label_suits_any_detector(tmp_path):
    ligolw_curves(tmp_path / "curve", {"P1": 1e-48 * FREQUENCY})
    assert at_100_hz("psd", tmp_path / "curve", channel="H1") == pytest.approx(1)
    ligolw_curves(tmp_path / "curve", {"L1": 1e-48 * FREQUENCY})
    with pytest.raises(InputError, match="no channel 'H1'"):
        noise_from("psd", tmp_path / "curve", channel="H1")


def test_the_first_frequency_may_be_stated_only_by_the_axis(tmp_path):
    ligolw_curves(path := tmp_path / "curve", {"H1": 1e-48 * FREQUENCY})
    text, count = re.subn(r'<Param[^>]*"f0:param".*?</Param>', "", path.read_text(), flags=re.S)
    path.write_text(text)
    assert (count, at_100_hz("psd", path)) == (1, pytest.approx(1))


def test_a_column_may_not_contradict_the_channel(tmp_path):
    text_curves(tmp_path / "curve", {"H1": 1e-48 * FREQUENCY, "L1": 3e-48 * FREQUENCY})
    with pytest.raises(InputError, match="column 2 holds H1, and the channel is L1"):
        noise_from("psd", tmp_path / "curve", column=2, channel="L1")


@pytest.mark.parametrize(("cutoff", "is_warned"), [(30.0, False), (35.0, True)])
def test_a_band_below_the_files_cutoff_gets_a_warning(tmp_path, caplog, cutoff, is_warned):
    pycbc_curves(tmp_path / "curve", {"H1": 1e-48 * FREQUENCY})
    with h5py.File(tmp_path / "curve", "r+") as file:
        file.attrs["low_frequency_cutoff"] = cutoff
    noise_from("psd", tmp_path / "curve")
    assert ("holds only from" in caplog.text) == is_warned
