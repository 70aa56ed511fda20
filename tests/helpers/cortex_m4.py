"""Building a design's plain C for a Cortex-M4, and running it under QEMU."""

import subprocess
from pathlib import Path

import numpy as np

from generated_c import write_c

_FILES = Path(__file__).parents[1] / "embedded"
_FLAGS = "-O2 -mcpu=cortex-m4 -mthumb -Werror"
_INSTRUCTIONS_PER_TICK = 40  # With -icount each takes 1 ns, and the board's clock is 25 MHz.


def build_firmware(design, folder):
    """Link without a C library. Return the bytes of flash and of state that the core takes."""
    write_c(design, folder)
    tools = ["CC=arm-none-eabi-gcc", "AR=arm-none-eabi-ar", f"CFLAGS={_FLAGS}"]
    subprocess.run(["make", "--silent", "libsmall.a", *tools], cwd=folder, check=True)
    link = ["arm-none-eabi-gcc", *_FLAGS.split(), "-ffreestanding", "-nostdlib", "-I."]
    link += ["-T", _FILES / "board.ld", _FILES / "firmware.c", "libsmall.a", "-o", "firmware.elf"]
    subprocess.run(link, cwd=folder, check=True)
    sizes = subprocess.check_output(["arm-none-eabi-size", "-t", folder / "libsmall.a"], text=True)
    flash, *writable = map(int, sizes.splitlines()[-1].split()[:3])
    assert writable == [0, 0]
    symbols = subprocess.check_output(
        ["arm-none-eabi-nm", "-S", folder / "firmware.elf"], text=True
    )
    (state,) = (line.split()[1] for line in symbols.splitlines() if line.endswith(" state"))
    return flash, int(state, 16)


def run_firmware(folder, words):
    """Return the SNR words, triggers, saturation flag, gated samples and instruction count."""
    words.astype("<i4").tofile(folder / "in.bin")
    line = "qemu-system-arm -M mps2-an386 -nic none -display none -monitor none -serial none"
    line += " -semihosting -icount shift=0 -kernel firmware.elf"
    subprocess.run(line.split(), cwd=folder, check=True, timeout=600, capture_output=True)
    saturated, gated, ticks = np.fromfile(folder / "counts.bin", "<i8").tolist()
    triggers = np.fromfile(folder / "triggers.bin", "<i8").reshape(-1, 5).tolist()
    snr = np.fromfile(folder / "snr.bin", "<i4")
    return snr, triggers, saturated, gated, _INSTRUCTIONS_PER_TICK * ticks
