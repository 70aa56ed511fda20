"""Gathers a design's files from the emitters, and installs them in a build folder."""

import io
import posixpath
from collections.abc import Mapping
from pathlib import Path

from chirpforge.compiler.build_result import BuildResult, build_result
from chirpforge.design_record import Design
from chirpforge.devices import DEVICES
from chirpforge.emit.bank_tables import bank_tables
from chirpforge.emit.c.plain import c_files
from chirpforge.emit.control import control_files
from chirpforge.emit.myhdl_folder import myhdl_files
from chirpforge.emit.sim_folder import sim_files
from chirpforge.emit.summary import summary_of
from chirpforge.emit.synthesis import synthesis_files
from chirpforge.emit.verilog.modules import verilog_files
from chirpforge.emit.whitener_json import whitener_json
from chirpforge.hardware.layout import Hardware, lay_out
from chirpforge.hardware.partition import partition
from chirpforge.hardware.resources import excess
from chirpforge.progress import log
from chirpforge.report import page
from chirpforge.report.slots import design_key
from chirpforge.store.build_folder import (
    C_FOLDER,
    DESIGN_FILE,
    MYHDL_FOLDER,
    REPORT_FILE,
    RTL_FOLDER,
    SIM_FOLDER,
    VECTORS_FILE,
    WHITENER_FILE,
    core_folder_name,
    install_build,
)
from chirpforge.store.design_file import design_bytes
from chirpforge.verify.bench_vectors import bench_vectors
from chirpforge_sim import vectors


def write_build(
    design: Design, folder: Path, extras: Mapping[str, bytes] | None = None
) -> BuildResult:
    """Write the design's build, as several cores if the spec allows it and one would not fit.

    `extras` are further files to install with it, keyed by their paths in the folder.
    """
    settings = design.spec.core
    templates_by_core = (
        partition(design.core, settings.clock_mhz, settings.device) if settings.split else []
    )
    is_split = len(templates_by_core) > 1
    cores, files = {"": design}, {}
    if is_split:
        cores = {
            core_folder_name(number): design.subset(templates)
            for number, templates in enumerate(templates_by_core)
        }
        files = bank_tables(design, templates_by_core)
    built, uses = [], []
    for subfolder, core_design in cores.items():
        hardware = lay_out(core_design.core, settings.clock_mhz)
        if cause := excess(hardware.config, settings.device):
            log.warning("the core %s. With core.split = true it becomes several", cause)
        log.info("generating %s", folder / subfolder)
        stored = design_bytes(core_design)
        use = page.core_use(core_design, hardware, subfolder, design_key(stored))
        contents = project_files(core_design, hardware)
        contents |= {DESIGN_FILE: stored, REPORT_FILE: page.page(core_design, [use])}
        files |= {posixpath.join(subfolder, name): data for name, data in contents.items()}
        built.append((core_design, hardware))
        uses.append(use)
    if is_split:
        files[REPORT_FILE] = page.page(design, uses)
    install_build(folder, files | dict(extras or {}))
    log.info("the report is %s", folder / REPORT_FILE)
    return build_result(design, built)


def project_files(design: Design, hardware: Hardware) -> dict[str, bytes]:
    """Return all of one core's files but its design and report, keyed by their paths."""
    summary, settings = summary_of(design), design.spec.core
    folders = {
        RTL_FOLDER: verilog_files(summary, hardware, settings.clock_mhz),
        C_FOLDER: c_files(summary, design.core, design.bank),
        MYHDL_FOLDER: myhdl_files(summary, hardware),
        SIM_FOLDER: sim_files(),
    }
    texts = {
        WHITENER_FILE: whitener_json(design.whitener, summary.input_bits, summary.input_frac_bits)
    }
    texts |= synthesis_files(
        summary.name, folders[RTL_FOLDER], DEVICES[settings.device], settings.clock_mhz
    )
    for folder, files in folders.items():
        texts |= {f"{folder}/{name}": text for name, text in files.items()}
    archive = io.BytesIO()
    vectors.save(bench_vectors(design, hardware), archive)
    binaries = bank_tables(design) | control_files(summary, hardware)
    binaries[VECTORS_FILE] = archive.getvalue()
    return binaries | {name: text.encode() for name, text in texts.items()}
