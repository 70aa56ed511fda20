"""The AXI4-Lite port."""

from myhdl import always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, flag, unsigned
from .register_map import ADDRESS_BITS

_OKAY, _SLVERR = 0, 2
_IDLE, _TAKING, _DECIDING, _ANSWERING = 0, 1, 4, 5


@block
def bus(
    clk: Wire,
    rst: Wire,
    s_axil_awaddr: Wire,
    s_axil_awvalid: Wire,
    s_axil_awready: Wire,
    s_axil_wdata: Wire,
    s_axil_wstrb: Wire,
    s_axil_wvalid: Wire,
    s_axil_wready: Wire,
    s_axil_bresp: Wire,
    s_axil_bvalid: Wire,
    s_axil_bready: Wire,
    s_axil_araddr: Wire,
    s_axil_arvalid: Wire,
    s_axil_arready: Wire,
    s_axil_rdata: Wire,
    s_axil_rresp: Wire,
    s_axil_rvalid: Wire,
    s_axil_rready: Wire,
    register_value: Wire,
    register_readable: Wire,
    register_writable: Wire,
    register_number: Wire,
    register_word: Wire,
    register_read: Wire,
    register_write: Wire,
    config: CoreConfig,
) -> Circuit:
    """One transfer at a time, with reads and writes taking turns. Only whole words are written.

    A refused transfer changes nothing, and is answered with SLVERR.
    """
    step, writing, whole = unsigned(3), flag(), flag()

    @always_comb
    def strobes() -> None:
        s_axil_awready.next = step == _TAKING and writing
        s_axil_wready.next = step == _TAKING and writing
        s_axil_arready.next = step == _TAKING and not writing
        s_axil_bvalid.next = step == _ANSWERING and writing
        s_axil_rvalid.next = step == _ANSWERING and not writing
        register_write.next = step == _DECIDING and writing and whole and register_writable
        register_read.next = step == _DECIDING and not writing and register_readable

    @always_seq(clk.posedge, rst)
    def transfer() -> None:
        """The registers have three clocks to show their value, and whether they allow this."""
        if step == _IDLE:
            if s_axil_awvalid and s_axil_wvalid and not (writing and s_axil_arvalid):
                step.next = _TAKING
                writing.next = True
                register_number.next = s_axil_awaddr[ADDRESS_BITS:2]
                register_word.next = s_axil_wdata
                whole.next = s_axil_wstrb == 15
            elif s_axil_arvalid:
                step.next = _TAKING
                writing.next = False
                register_number.next = s_axil_araddr[ADDRESS_BITS:2]
        elif step != _ANSWERING:
            step.next = step + 1
            s_axil_bresp.next = _SLVERR
            s_axil_rresp.next = _SLVERR
            s_axil_rdata.next = 0
            if register_write:
                s_axil_bresp.next = _OKAY
            if register_read:
                s_axil_rresp.next = _OKAY
                s_axil_rdata.next = register_value
        elif s_axil_bready if writing else s_axil_rready:
            step.next = _IDLE

    return strobes, transfer
