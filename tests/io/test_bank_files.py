import gzip

import h5py
import numpy as np
import pytest

from chirpforge import InputError
from chirpforge.compiler.inputs import load_spec
from chirpforge.physics.waveform import Template
from support import SMALL_BANK, command, data, spec_with, write_spec

CSV = "mass1,mass2,spin1z,f_lower,approximant\n12.5,10,-0.25,40,TaylorF2\n30,20.25,0,0,\n"
EXPECTED = Template("TaylorF2", 12.5, 10, -0.25, 0, 40), Template("IMRPhenomD", 30, 20.25)
XML = """<?xml version='1.0' encoding='utf-8'?>
<LIGO_LW><Table Name="sngl_inspiralgroup:sngl_inspiral:table">
<Column Type="{id}" Name="sngl_inspiralgroup:sngl_inspiral:event_id"/>
<Column Type="real_4" Name="sngl_inspiralgroup:sngl_inspiral:mass1"/>
<Column Type="real_4" Name="sngl_inspiralgroup:sngl_inspiral:mass2"/>
<Column Type="real_4" Name="sngl_inspiralgroup:sngl_inspiral:alpha6"/>
<Stream Name="sngl_inspiralgroup:sngl_inspiral:table" Type="Local" Delimiter=",">
    {first},12.3,10,40,
    {second},30,20.25,0
</Stream></Table></LIGO_LW>"""
NEW_IDS = XML.format(id="int_8s", first=0, second=1)
OLD_IDS = XML.format(
    id="ilwd:char", first='"sngl_inspiral:event_id:0"', second='"sngl_inspiral:event_id:1"'
)


def templates(path, **keys):
    return load_spec(spec_with({"waveform": "IMRPhenomD", "file": str(path)} | keys))[2]


def saved(folder, contents):
    (folder / "bank").write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return folder / "bank"


@pytest.mark.parametrize(
    "contents",
    [
        CSV,
        CSV.replace("\n", "\r\n").encode("utf-16"),
        "My bank, 2026\n\n" + CSV.upper().replace(",", ";").replace(".", ",") + ";;;;\n",
        "# "
        + CSV.replace(",\n", ",IMRPhenomD\n").replace(",", "  ").replace("mass1", "M_1 [Msun]"),
        "# Even in mass1 and mass2\n" + CSV.replace("F2", "F2 # a note"),
        CSV.replace(",", "\t").replace("TaylorF2", '"SPAtmplt"'),
    ],
)
def test_csv(tmp_path, contents):
    assert templates(saved(tmp_path, contents)) == EXPECTED


@pytest.mark.parametrize(("decimal", "thousands"), [".,", ",."])
def test_a_thousands_separator_is_no_decimal_mark(tmp_path, decimal, thousands):
    text = f"mass1;mass2\n10{decimal}5;1{decimal}200\n"
    assert templates(saved(tmp_path, text))[0].mass2 == 1.2
    with pytest.raises(InputError, match=rf"line 3\): mass2 .* not '1\{thousands}200'"):
        templates(saved(tmp_path, text + f"10;1{thousands}200\n"))


def test_pycbc_hdf5(tmp_path):
    with h5py.File(tmp_path / "bank.hdf", "w") as file:
        for name in ("mass1", "mass2", "spin1z", "spin2z", "f_lower"):
            file[name] = np.array([getattr(t, name) for t in EXPECTED], np.float32)
        file["approximant"], file["template_hash"] = np.array([b"TaylorF2", b""]), [5, 6]
    assert templates(tmp_path / "bank.hdf") == EXPECTED


@pytest.mark.parametrize("contents", [NEW_IDS, OLD_IDS, gzip.compress(OLD_IDS.encode(), mtime=0)])
def test_ligo_lw(tmp_path, contents):
    nearest_float32 = 12.30000019073486328125
    first = Template("IMRPhenomD", nearest_float32, 10, f_lower=40)
    assert templates(saved(tmp_path, contents)) == (first, EXPECTED[1])


def test_both_forms_of_a_real_bank_hold_the_same_templates():
    hdf5, xml = (templates(data(f"{SMALL_BANK}.{form}")) for form in ("hdf", "xml.gz"))
    assert hdf5 != xml
    assert len(set(hdf5)) == 1038
    assert set(hdf5) == set(xml)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ("", "no CSV header"),
        ("mass1,mass2\n", "no templates"),
        ("mass1,mass2\n#N/A,10\n30,20\n", "line 2.*#N/A"),
        ("mass1,mass2\n1,4,1,4\n", "line 2: expected 2 values, found 4"),
        ("# columns: mass1 mass2 spin1z\n30 20 0.9", "expected 4 values, found 3"),
        ('mass1,mass2,note\n12,10,"big\n30,20,x\n', "unexpected end"),
        ("mass1,mass2,f_lower\n12,10,409.5", "only 0.1 Hz of signal above its f_lower"),
        (NEW_IDS.replace("30,20.25,0", "30"), "short of values"),
        (NEW_IDS.replace("utf-8", "utf-9"), "damaged"),
        (NEW_IDS.replace('Type="real_4"', ""), "damaged"),
        ("mass1,mass2,m1\n1,1,1\n", "two columns for mass1"),
        ("mass1,mass2,spin1x\n9,9,0.5\n", "spin1x is 0.5"),
        ("mass1,mass2,s2y\n9,9,0.5\n", "spin2y is 0.5"),
        ("mass1,mass2,lambda1\n2,2,130\n", r"IMRPhenomD 2 \+ 2 .* masses, spins and tides"),
        ("mass1,mass2,lambda2\n2,2,-1\n", "lambda2 should be greater than or equal to 0"),
        ("mass1,mass2,lambda2,approximant\n2,2,130,newtonian\n", "has tides, which need"),
        ("mass1,mass2,lambda2,approximant\n9,9,130,EccentricFD\n", "EccentricFD ignores lambda2"),
        ("mass1,mass2,spin1z,approximant\n9,9,0.5,EccentricFD\n", "EccentricFD ignores spin1z"),
        ("mass1,mass2,f_final\n12,10,25\n", r"f_final \(25 Hz\), which is not above f_low"),
        ("mass1,mass2,f_final\n12,10,-1\n", "f_final should be greater than or equal to 0"),
        (NEW_IDS[:300], "damaged"),
        (gzip.compress(NEW_IDS.encode(), mtime=0)[:-20], "damaged"),
        (NEW_IDS.replace("sngl_inspiral", "sim_inspiral"), "0 sngl_inspiral tables"),
        (NEW_IDS.replace("mass2", "eta"), "no column mass2"),
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "damaged"),
    ],
)
def test_a_bad_file_is_named(tmp_path, contents, words):
    with pytest.raises(InputError, match=f"(?s)bank.*{words}"):
        templates(saved(tmp_path, contents))


def test_every_bad_row_is_named_before_any_work(tmp_path):
    rows = {
        "12,10": None,
        "-1,10": "mass1 should be greater than or equal to 0.01, not -1.0",
        "12,nan": "mass2 should be a valid number, not 'nan'",
        "12,": "mass2 is missing",
        "12,10,1.5": "spin1z should be less than or equal to 1, not 1.5",
        "900,900": "IMRPhenomD 900 + 900 ends at 22.6 Hz, below f_low (30 Hz)",
        "30,30,0,80,TaylorF2": "TaylorF2 30 + 30 ends at 73.3 Hz, below its f_lower (80 Hz)",
        "1,1,0,500": "IMRPhenomD 1 + 1 starts at its f_lower (500 Hz), above f_high (409.6 Hz)",
        "12,10,0,0,TailorF2": "'TailorF2' is no LALSimulation approximant; did you mean TaylorF2?",
    }
    saved(
        tmp_path, "\n".join([CSV.split()[0], *(row + "," * (4 - row.count(",")) for row in rows)])
    )
    spec = write_spec(tmp_path / "spec.toml", spec_with({"waveform": "IMRPhenomD", "file": "bank"}))
    result = command("build", spec, "-o", tmp_path / "out")
    assert result.returncode == 2
    causes = enumerate(rows.values())
    expected = [f"  row {row} (line {row + 2}): {cause}" for row, cause in causes if cause]
    assert result.stderr.splitlines()[1:-1] == expected
    assert "bank.override_approximant" in result.stderr.splitlines()[-1]
    assert not (tmp_path / "out").exists()


def test_an_approximant_that_lal_refuses_is_named_at_once(tmp_path):
    path = saved(tmp_path, "mass1,mass2,spin1z,approximant\n12,10,0,EOBNRv2\n12,10,0.5,EOBNRv2\n")
    with pytest.raises(InputError, match=r"row 1 \(line 3\): LALSimulation cannot make EOBNRv2"):
        templates(path)


def hdf5_bank(folder, **columns):
    with h5py.File(folder / "bank.hdf", "w") as file:
        for name, value in ({"mass1": 12.0, "mass2": 10.0} | columns).items():
            file[name] = np.array([value])
    return folder / "bank.hdf"


@pytest.mark.parametrize("name", [b"IMRPhenomD_INTERP", b"PreTaylorF2", b"EOBNRv2"])
def test_the_specs_waveform_can_replace_one_that_cannot_be_made(tmp_path, name):
    path = hdf5_bank(tmp_path, approximant=name, spin1z=0.5)
    with pytest.raises(InputError, match=rf"(?s){name.decode()}.*bank\.override_approximant"):
        templates(path)
    assert templates(path, override_approximant=True) == (Template("IMRPhenomD", 12, 10, 0.5),)


def test_only_a_file_has_approximants_to_override():
    bank = {"templates": [{"mass1": 5, "mass2": 5}], "override_approximant": True}
    with pytest.raises(InputError, match=r"override_approximant: applies only with bank\.file"):
        load_spec(spec_with(bank))


def test_f_final_is_read_from_every_format(tmp_path):
    assert templates(hdf5_bank(tmp_path, f_final=60.0))[0].f_final == 60
    assert templates(saved(tmp_path, "mass1,mass2,F final (Hz)\n12,10,60\n"))[0].f_final == 60
    xml = saved(tmp_path, NEW_IDS.replace("alpha6", "f_final"))
    assert [template.f_final for template in templates(xml)] == [40, 0]


def test_what_is_set_and_not_read_is_named(tmp_path, caplog):
    named = {"inclination": 1.0, "phase_order": 0, "dquad_mon1": 2.0, "mode_array": b"22 33"}
    silent = {"f_ref": 0.0, "spin_order": -1, "template_hash": 7, "template_duration": 3.0}
    path = hdf5_bank(tmp_path, **named, **silent)
    with h5py.File(path, "r+") as file:
        file.create_group("compressed_waveforms")
        file.attrs["approximant"] = "TaylorF2"
    templates(path)
    [message] = caplog.messages
    expected = {*named, "compressed_waveforms", "the attribute approximant"}
    assert set(message.rpartition(": ")[2].split(", ")) == expected
    for contents in "mass1,mass2,alpha3\n12,10,1\n", NEW_IDS.replace("alpha6", "alpha3"):
        templates(saved(tmp_path, contents))
        assert caplog.messages[-1].endswith("waveform: alpha3")
    assert len(caplog.messages) == 3


def test_ordinary_banks_give_no_warning(small_build, caplog):
    templates(small_build / "templates.csv")
    for name in f"{SMALL_BANK}.hdf", f"{SMALL_BANK}.xml.gz", "banks/H1bank.xml":
        templates(data(name))
    assert caplog.messages == []


def test_a_bank_over_the_limit_is_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "bank.hdf", "w") as file:
        for name in ("mass1", "mass2"):
            file.create_dataset(name, (10**11,), float, chunks=True)
    for path in (tmp_path / "bank.hdf", saved(tmp_path, "mass1,mass2\n" + "9,9\n" * 2_000_001)):
        with pytest.raises(InputError, match="limit of 2,000,000 templates"):
            templates(path)
