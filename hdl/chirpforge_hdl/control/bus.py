"""The AXI4-Lite port."""

from myhdl import always_comb, always_seq, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire, flag, ignores_bits, unsigned
from ..stage import Stage
from .register_map import BYTE_ADDRESS_BITS

# These are AXI4-Lite's response codes, and the write strobes of a whole word.
_OKAY, _SLVERR = 0, 2
_ALL_STROBES = 0b1111

# A transfer goes through these steps. In the two between, the registers are decoding it.
_IDLE, _ACCEPTING, _DECIDING, _RESPONDING = 0, 1, 4, 5

_WHOLE_WORDS = "Registers are whole words, so the byte offset is ignored."


def bus_stage() -> Stage:
    return Stage("bus", bus)


@block
@ignores_bits(s_axil_awaddr=_WHOLE_WORDS, s_axil_araddr=_WHOLE_WORDS)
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
    """Serves one AXI4-Lite transfer at a time. If both are waiting, reads and writes take turns.

    Only whole words can be written. A refused transfer changes nothing and gets SLVERR.
    """
    # These signals describe the transfer in progress.
    step = unsigned(3)  # counts from IDLE to RESPONDING
    writing = flag()  # it is a write
    whole = flag()  # all its write strobes were high

    @always_comb
    def strobes() -> None:
        s_axil_awready.next = step == _ACCEPTING and writing
        s_axil_wready.next = step == _ACCEPTING and writing
        s_axil_arready.next = step == _ACCEPTING and not writing
        s_axil_bvalid.next = step == _RESPONDING and writing
        s_axil_rvalid.next = step == _RESPONDING and not writing
        register_write.next = step == _DECIDING and writing and whole and register_writable
        register_read.next = step == _DECIDING and not writing and register_readable

    @always_seq(clk.posedge, rst)
    def transfer() -> None:
        """The registers have three cycles to present their value and to allow the access."""
        if step == _IDLE:
            if s_axil_awvalid and s_axil_wvalid and not (writing and s_axil_arvalid):
                step.next = _ACCEPTING
                writing.next = True
                register_number.next = s_axil_awaddr[len(s_axil_awaddr) : BYTE_ADDRESS_BITS]
                register_word.next = s_axil_wdata
                whole.next = s_axil_wstrb == _ALL_STROBES
            elif s_axil_arvalid:
                step.next = _ACCEPTING
                writing.next = False
                register_number.next = s_axil_araddr[len(s_axil_araddr) : BYTE_ADDRESS_BITS]
        elif step != _RESPONDING:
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
