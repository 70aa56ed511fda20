"""Counts the plain C's instructions on an emulated Cortex-M4, and finds how many templates fit.

Usage: microcontroller.py FOLDER. The banks in FOLDER are shared with speed.py.
"""

import bisect
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from speed import banks

from chirpforge.design.chain import Chain
from chirpforge.emit.c.footprint import footprint
from chirpforge.fixed.quantise import quantise
from chirpforge.model.conditioner import strain_words
from chirpforge.store.build_folder import load_build

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "helpers"))
from cortex_m4 import build_firmware, run_firmware
from measuring import heading, row
from support import advanced_psd, noise

# These are an STM32F407's bytes, and its instructions a second at 1.5 cycles each.
FLASH, RAM, INSTRUCTIONS = 2**20, 128 * 2**10, 168e6 / 1.5


def instructions_per_second(design, folder):
    design = replace(design, spec=design.spec.model_copy(update={"name": "small"}))
    build_firmware(design, folder)
    words, _ = strain_words(noise(lambda f: advanced_psd(f.clip(15)), 4096, 2), design.core)
    return run_firmware(folder, words)[-1] / 2


def instructions_per_update(design, folder):
    """Return the instructions that one filter takes for one sample.

    They are measured from the difference that a second copy of every filter makes.
    """
    one = design.subset(np.array([0]))
    (chain,) = one.bank.chains
    bank = replace(one.bank, chains=(Chain.joined([chain.scaled(0.5)] * 2),))
    rates = quantise(bank, one.core.widths, 1).rates
    two = replace(one, bank=bank, core=replace(one.core, rates=rates))
    extra = instructions_per_second(two, folder) - instructions_per_second(one, folder)
    return extra / np.sum(4096 >> chain.level)


def max_templates(design, folder):
    """Return the most templates that fit, with their flash, RAM and instructions a second."""
    order = np.concatenate(design.bank.families())

    def needs(count):
        subset = design.subset(np.sort(order[:count]))
        sizes = footprint(subset.core)
        return sizes.flash_bytes, sizes.ram_bytes, instructions_per_second(subset, folder)

    def too_large(count):
        return bool(np.any(np.greater(needs(count), (FLASH, RAM, INSTRUCTIONS))))

    count = bisect.bisect_left(range(1, min(len(order), 256)), True, key=too_large)
    return count, *needs(count)


if __name__ == "__main__":
    folders = banks(Path(sys.argv[1]))
    with tempfile.TemporaryDirectory() as scratch:
        count = instructions_per_update(load_build(folders[1]), Path(scratch))
        print(f"\n{count:.0f} instructions for each filter update")
        heading("Bank", "Templates", "Flash, kB", "RAM, kB", "Million instructions a second")
        for folder in folders:
            count, *needs = max_templates(load_build(folder), Path(scratch))
            row(folder.name, count, *map(round, np.divide(needs, [1e3, 1e3, 1e6])))
