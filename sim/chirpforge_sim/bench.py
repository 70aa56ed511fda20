"""The cocotb tests. They run in the simulator's working folder, where the runner has put all."""

import json
from collections.abc import Coroutine
from pathlib import Path
from typing import Any, TypeVar

import cocotb
from cocotb.triggers import SimTimeoutError, with_timeout

from .checks import check_stream
from .control import check_outcome, check_registers
from .driver import PERIOD_NS, STALL_FACTOR, Driver
from .processor import Processor
from .runner import CRASHED, OUTCOMES, PROGRESS, VECTORS
from .vectors import Preload, Stimulus, load

_VECTORS = load(Path(VECTORS))
_STIMULI = {stimulus.name: stimulus for stimulus in _VECTORS.stimuli}
# Parts of the slowest sample's time: decimating, resonating, interpolating, and a word on offer.
_RESET_POINTS = (0.1, 0.6, 0.97, 1.1)
_TRANSFER_CYCLES, _MAX_TRANSFERS = 100, 500  # generous limits on the bus
_Result = TypeVar("_Result")


@cocotb.test(skip=not _VECTORS.roms)
async def tables(dut: Any) -> None:
    """A wrong low bit in a weight can stay hidden by rounding for a long time, so look directly."""
    await _record("tables", _tables(dut))


@cocotb.test()
async def registers(dut: Any) -> None:
    await _record("registers", _registers(dut))


@cocotb.test()
@cocotb.parametrize(name=list(_STIMULI))
async def stream(dut: Any, name: str) -> None:
    """One that reloads must come last, since tables outlast reset."""
    await _record(name, _stream(dut, _STIMULI[name]))


async def _record(name: str, check: Coroutine[Any, Any, str]) -> None:
    passed, detail = False, CRASHED
    try:
        detail, passed = await check, True
    except (AssertionError, AttributeError) as error:
        detail = str(error).splitlines()[0]
        raise
    finally:
        with Path(OUTCOMES).open("a") as file:
            print(json.dumps({"name": name, "passed": passed, "detail": detail}), file=file)


async def _stream(dut: Any, stimulus: Stimulus) -> str:
    earlier = list(_STIMULI)[: list(_STIMULI).index(stimulus.name)]
    done = sum(len(_STIMULI[name].words) for name in earlier)

    def progress(samples: int) -> None:
        Path(PROGRESS).write_text(str(done + samples))

    driver = Driver(dut, _VECTORS, progress)
    progress(0)
    await driver.reset()
    processor = Processor(dut, _VECTORS.offsets)
    if not stimulus.reset_first:
        return await _run(dut, driver, processor, stimulus)
    for point in _RESET_POINTS:
        # The first sample after a reset is due at every level, and so takes longest.
        await driver.reset()
        await driver.send([-(1 << (len(dut.s_axis_tdata) - 1))])
        dut.m_axis_tready.value = 0
        await driver.wait(max(1, round(point * _VECTORS.delay_cycles)))
        await driver.reset()
        detail = await _run(dut, driver, processor, stimulus)
    return detail


async def _within(clocks: int, work: Coroutine[Any, Any, _Result], fault: str) -> _Result:
    try:
        return await with_timeout(work, clocks * PERIOD_NS, "ns")
    except SimTimeoutError:
        raise AssertionError(fault) from None


async def _over_the_bus(
    processor: Processor, transfers: int, work: Coroutine[Any, Any, _Result]
) -> _Result:
    with processor.stalling():
        return await _within(transfers * _TRANSFER_CYCLES, work, "the bus stalled")


async def _registers(dut: Any) -> str:
    driver = Driver(dut, _VECTORS, lambda _: None)
    await driver.reset()
    processor = Processor(dut, _VECTORS.offsets)
    work = check_registers(dut, driver, processor, _VECTORS)
    return await _over_the_bus(processor, _MAX_TRANSFERS + _VECTORS.worst_cycles, work)


async def _run(dut: Any, driver: Driver, processor: Processor, stimulus: Stimulus) -> str:
    if stimulus.reloads:
        for rom in _VECTORS.roms:
            driver.preload(Preload([rom.path], 0 * rom.words))
    await _over_the_bus(processor, 1 + len(stimulus.writes), processor.write_all(stimulus.writes))
    await driver.wait(1)
    for preload in stimulus.preloads:
        driver.preload(preload)
    words, stalls = stimulus.words.tolist(), (stimulus.input_gaps, stimulus.back_pressure)
    if any(stalls):
        work = driver.stream_with_stalls(words, *stalls)
    else:
        work = driver.stream_in_real_time(words) if stimulus.real_time else driver.stream(words)
    limit = (len(words) + 8) * _VECTORS.worst_cycles * (STALL_FACTOR if any(stalls) else 2)
    await _within(limit, work, "the core stalled")
    detail = check_stream(
        driver.beats, stimulus, len(dut.m_axis_tdata) // 2, _VECTORS.snr_frac_bits
    )
    if dut.saturated.value != int(stimulus.saturates):
        raise AssertionError(
            f"`saturated` is {dut.saturated.value}, and should be {stimulus.saturates:d}"
        )
    detail += await _over_the_bus(processor, _MAX_TRANSFERS, check_outcome(processor, stimulus))
    period = "a sample" if _VECTORS.period == 1 else f"for {_VECTORS.period} samples"
    for what, measured, promised in [
        (period, driver.slowest, _VECTORS.worst_cycles),
        ("from a sample to its packet", driver.longest_delay, _VECTORS.delay_cycles),
    ]:
        if measured > promised:
            raise AssertionError(
                f"the core took {measured} clocks {what}, and the top file says {promised}"
            )
        detail += f"; up to {measured} clocks {what}" if measured else ""
    return detail


async def _tables(dut: Any) -> str:
    driver = Driver(dut, _VECTORS, lambda _: None)
    await driver.wait(1)
    for rom in _VECTORS.roms:
        memory = driver.find(rom.path)
        for address, word in enumerate(rom.words.tolist()):
            value = memory[address].value
            if not value.is_resolvable or int(str(value), 2) != word:
                found = f"{int(str(value), 2):x}" if value.is_resolvable else "unknown bits"
                raise AssertionError(
                    f"word {address} of {rom.file} is {found}, and the design has {word:x}"
                )
    return f"{sum(len(rom.words) for rom in _VECTORS.roms)} table words equal the design's"
