"""The synthesised ECP5 netlist, as Verilog that can be simulated in place of the source."""

import tempfile
from pathlib import Path

from chirpforge.eda.tools import YOSYS, find
from chirpforge.eda.yosys import Mapper
from chirpforge.emit.render import render
from chirpforge.errors import CheckError
from chirpforge_hdl.nets import PORTS

_OWN_MODELS = "DP16KD", "MULT18X18D"
# Yosys has the behaviour of these.
_LOGIC = "LUT4", "PFUMX", "L6MUX21", "CCU2C", "TRELLIS_FF", "TRELLIS_DPR16X4"


def write_netlist(rtl: Path, top: str, work: Path) -> Path:
    """Gives `work`/netlist, which holds the netlist that `synthesise` gives to nextpnr.

    It has the top module and ports of `rtl`. Its tables are built in, so it has no .hex files.
    """
    prefix, folder = top.removesuffix("core"), work / "netlist"
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        mapper = Mapper.of(find(YOSYS), rtl, top, Path(scratch))
        if unknown := mapper.ecp5().keys() - {*_OWN_MODELS, *_LOGIC}:
            raise CheckError(f"the netlist has cells with no model: {', '.join(sorted(unknown))}")
        values = {"top": top, "prefix": prefix, "own_models": _OWN_MODELS}
        script = render("netlist/expand.ys", netlist=mapper.netlist.name, **values)
        mapper.run("expand", script, "writing the netlist as Verilog")
        body = (mapper.folder / "expanded.v").read_text(encoding="utf-8")
    texts = {f"{prefix}{cell}.v": render(f"netlist/{cell}.v", **values) for cell in _OWN_MODELS}
    texts[f"{top}.v"] = render("netlist/top.v", top=top, body=body)
    texts[f"{prefix}ports.vlt"] = render("netlist/ports.vlt", top=top, ports=PORTS)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder
