"""Driving the core's ports."""

import random
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from functools import reduce
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, RisingEdge, Timer, select
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource

from .checks import Beat
from .vectors import INVALID, Preload, Vectors

PERIOD_NS = 10
STALL_FACTOR = 12  # random stalls slow a stream down by less than this
_REPORT_EVERY = 128
_JUNK = 0x55  # the data of an invalid sample
_IDLE_INPUTS = (
    *("s_axis_tvalid", "s_axis_tdata", "s_axis_tuser", "m_axis_tready", "pps"),
    *(f"s_axil_{net}" for net in ("awvalid", "wvalid", "bready", "arvalid", "rready")),
)


class Driver:
    """Changes and reads signals on falling edges, away from the edge on which the core acts."""

    def __init__(self, dut: Any, vectors: Vectors, progress: Callable[[int], None]) -> None:
        self._dut, self._vectors, self._progress = dut, vectors, progress
        self.beats: list[Beat] = []
        self.slowest = 0  # clocks that a period's samples have taken
        self.longest_delay = 0  # clocks from a sample to its packet, in real time
        self._offered: list[int] = []  # the clock at which each packet was first on offer
        dut.rst.value = 1
        for port in _IDLE_INPUTS:
            getattr(dut, port).value = 0
        Clock(dut.clk, PERIOD_NS, "ns", impl="gpi").start(start_high=False)

    def find(self, path: str) -> Any:
        return reduce(getattr, path.split("."), self._dut)

    async def wait(self, clocks: int) -> None:
        """From a falling edge. From anywhere else, it ends on one within a clock more."""
        await Timer(clocks * PERIOD_NS - 1, "ns")
        await FallingEdge(self._dut.clk)

    async def reset(self) -> None:
        """One clock of reset, and the wait that the top file promises."""
        self._dut.rst.value = 1
        await RisingEdge(self._dut.clk)
        await FallingEdge(self._dut.clk)
        self._dut.rst.value = 0
        await self.wait(self._vectors.reset_cycles)
        assert self._dut.s_axis_tready.value == 1, "the core is not ready in time after reset"
        assert self._dut.m_axis_tvalid.value == 0, "a word is on offer straight after reset"

    def preload(self, preload: Preload) -> None:
        for target in map(self.find, preload.paths):
            if preload.words.ndim == 0:
                target.value = int(preload.words)
            else:
                for address, word in enumerate(preload.words.tolist()):
                    target[address].value = word

    async def send(self, words: list[int]) -> None:
        """As fast as the core takes them. Python wakes a few times a sample, not at every edge."""
        dut, period = self._dut, self._vectors.period
        taken: deque[int] = deque(maxlen=period + 1)
        dut.m_axis_tready.value = 1
        dut.s_axis_tvalid.value = 1
        for count, word in enumerate(words, 1):
            self._offer(word)
            if dut.s_axis_tready.value != 1:
                await RisingEdge(dut.s_axis_tready)
                await FallingEdge(dut.clk)
            await FallingEdge(dut.clk)
            taken.append(_now())
            self.slowest = max(self.slowest, taken[-1] - taken[0])
            if count % _REPORT_EVERY == 0:
                self._progress(count)
        dut.s_axis_tvalid.value = 0

    async def stream(self, words: list[int]) -> None:
        """Send, and collect all that comes out."""
        async with self._collecting():
            await self.send(words)

    async def stream_in_real_time(self, words: list[int]) -> None:
        """Evenly, at the least clock that the top file allows, from a source that cannot wait."""
        dut, vectors, first = self._dut, self._vectors, _now()
        due = [first + n * vectors.worst_cycles // vectors.period for n in range(len(words))]
        dut.m_axis_tready.value = 1
        async with self._collecting():
            for number, (word, clock) in enumerate(zip(words, due, strict=True)):
                if clock > _now():
                    await self.wait(clock - _now())
                assert dut.s_axis_tready.value == 1, f"sample {number} is held up in real time"
                self._offer(word)
                dut.s_axis_tvalid.value = 1
                await FallingEdge(dut.clk)
                dut.s_axis_tvalid.value = 0
        pairs = zip(due[:: vectors.decimation], self._offered, strict=False)
        self.longest_delay = max((offered - taken for taken, offered in pairs), default=0)

    async def stream_with_stalls(self, words: list[int], gaps: bool, back_pressure: bool) -> None:
        """Through cocotbext-axi, whose reading of the protocol is not this project's own."""
        dut, longest = self._dut, self._vectors.worst_cycles
        source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, byte_lanes=1)
        sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, byte_lanes=1)
        for end, stalls, seed in ((source, gaps, 1), (sink, back_pressure, 2)):
            end.log.setLevel("WARNING")
            if stalls:
                end.set_pause_generator(_pauses(longest, seed))

        async def stream() -> None:
            data = [word % (1 << len(dut.s_axis_tdata)) for word in words]
            await source.send(AxiStreamFrame(data, tuser=[int(w == INVALID) for w in words]))
            await source.wait()
            source.clear_pause_generator()
            sink.clear_pause_generator()
            sink.pause = False
            await self._drain()

        _, fault = await select(stream(), self._protocol_fault())
        assert fault is None, fault
        assert not sink.active, "the last packet has no tlast"
        self.beats = []
        while not sink.empty():
            *others, final = sink.recv_nowait().tdata
            self.beats += [*(Beat(data, False) for data in others), Beat(final, True)]

    def _offer(self, word: int) -> None:
        self._dut.s_axis_tdata.value = _JUNK if word == INVALID else word
        self._dut.s_axis_tuser.value = word == INVALID

    @asynccontextmanager
    async def _collecting(self) -> AsyncIterator[None]:
        self.beats, self._offered = [], []
        collector = cocotb.start_soon(self._collect())
        yield
        await self._drain()
        collector.cancel()

    async def _drain(self) -> None:
        """Long enough for the last packet, and for any extra one, to come out."""
        await self.wait(4 * self._vectors.worst_cycles)

    async def _collect(self) -> None:
        dut = self._dut
        while True:
            await RisingEdge(dut.m_axis_tvalid)
            await FallingEdge(dut.clk)
            self._offered.append(_now())
            while dut.m_axis_tvalid.value == 1:
                data = dut.m_axis_tdata.value
                known = data.to_unsigned() if data.is_resolvable else None
                self.beats.append(Beat(known, dut.m_axis_tlast.value == 1))
                await FallingEdge(dut.clk)

    async def _protocol_fault(self) -> str:
        """Returns only if the output breaks a rule of AXI4-Stream."""
        dut, held = self._dut, None
        while True:
            if held is None and dut.m_axis_tvalid.value != 1:
                await RisingEdge(dut.m_axis_tvalid)
            await FallingEdge(dut.clk)
            offer = dut.m_axis_tvalid.value, dut.m_axis_tdata.value, dut.m_axis_tlast.value
            if held not in (None, offer):
                return "a word on offer changed before it was taken"
            if offer[0] == 1 and not offer[1].is_resolvable:
                return "a word on offer has unknown bits"
            held = offer if offer[0] == 1 and dut.m_axis_tready.value != 1 else None


def _now() -> int:
    """In clocks."""
    return round(get_sim_time("ns") / PERIOD_NS)


def _pauses(longest: int, seed: int) -> Iterator[bool]:
    """Mostly clock-by-clock jitter, and now and then a stall that outlasts several samples."""
    generator = random.Random(seed)
    while True:
        for _ in range(generator.randrange(1, 4 * longest)):
            yield generator.random() < 0.5
        yield from [True] * generator.randrange(3 * longest)
