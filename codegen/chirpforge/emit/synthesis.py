"""Scripts and constraints for synthesis tools: the synth/ folder and the FuseSoC core."""

from collections.abc import Collection, Iterable

from chirpforge.emit.render import render
from chirpforge.emit.verilog.modules import top_module
from chirpforge_hdl.nets import PORTS

CORE_FILE = "fusesoc.core"  # FuseSoC wants it above all the files that it names
NETLIST = "netlist.json"
# No other package of the LFE5U-85F has as many pins, and every port takes one.
DEVICE_OPTIONS = "--85k", "--speed", "6", "--package", "CABGA756"
COUNTED_FAMILIES = "xilinx7", "ice40"
_ECP5_COMMAND = "synth_ecp5 -abc9"
_ASYNCHRONOUS = ("pps",)


def synthesis_files(name: str, rtl: Collection[str], clock_mhz: float) -> dict[str, str]:
    """By path within the build folder. `rtl` names the files in its rtl/."""
    values = {
        "name": name,
        "top": top_module(name),
        "sources": _ending(rtl, ".v"),
        "tables": _ending(rtl, ".hex"),
        "ports": PORTS,
        "device_options": DEVICE_OPTIONS,
    }
    timing = {"top": top_module(name), "clock_mhz": clock_mhz, "asynchronous": _asynchronous()}
    return {
        CORE_FILE: render("synth/fusesoc.core", **values),
        f"synth/{name}_ecp5.ys": ecp5_script(top_module(name), rtl),
        f"synth/{name}.lpf": ecp5_constraints(top_module(name), clock_mhz),
        f"synth/{name}_vivado.tcl": render("synth/vivado.tcl", **values),
        f"synth/{name}.xdc": render("synth/timing.sdc", tool="Vivado", **timing),
        f"synth/{name}_quartus.tcl": render("synth/quartus.tcl", **values),
        f"synth/{name}.sdc": render("synth/timing.sdc", tool="Quartus", **timing),
    }


def ecp5_script(top: str, rtl: Iterable[str]) -> str:
    """To be run in a folder beside rtl/, where it writes NETLIST."""
    return render(
        "synth/yosys.ys",
        name=top.removesuffix("_core"),
        top=top,
        sources=_ending(rtl, ".v"),
        command=_ECP5_COMMAND,
        netlist=NETLIST,
        device_options=DEVICE_OPTIONS,
    )


def ecp5_constraints(top: str, clock_mhz: float) -> str:
    return render("synth/ecp5.lpf", top=top, clock_mhz=clock_mhz, asynchronous=_asynchronous())


def _asynchronous() -> list[str]:
    return [port for port in PORTS if port in _ASYNCHRONOUS]


def _ending(names: Iterable[str], suffix: str) -> list[str]:
    return sorted(name for name in names if name.endswith(suffix))
