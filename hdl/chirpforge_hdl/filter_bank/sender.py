"""The output stream."""

from myhdl import always_comb, always_seq, block, concat

from ..config import CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, named, signed, unsigned
from ..lib.words import index_bits


@block
def sender(
    clk: Wire,
    rst: Wire,
    snr_valid: Wire,
    snr_re: Wire,
    snr_im: Wire,
    snr_done: Wire,
    m_axis_tdata: Wire,
    m_axis_tvalid: Wire,
    m_axis_tready: Wire,
    m_axis_tlast: Wire,
    config: CoreConfig,
) -> Circuit:
    """Buffers one SNR sample for every template, then sends them as one packet.

    Nothing before it has to stall in mid-pipeline, whatever the receiver does.
    """
    templates, last, half = config.templates, config.templates - 1, len(m_axis_tdata) // 2
    filled, sent, address = (unsigned(index_bits(templates)) for _ in range(3))
    held_re, held_im = signed(config.snr_bits), signed(config.snr_bits)
    extended_re, extended_im = signed(half), signed(half)

    @always_comb
    def look_ahead() -> None:
        """The RAM always shows the word that is on offer, so it is read one clock early."""
        m_axis_tlast.next = sent == last
        if not (m_axis_tvalid and m_axis_tready):
            address.next = sent
        elif sent == last:
            address.next = 0
        else:
            address.next = sent + 1

    @always_seq(clk.posedge, rst)
    def control() -> None:
        sent.next = address
        if snr_done:
            filled.next = 0
            m_axis_tvalid.next = True
        elif snr_valid:
            filled.next = filled + 1
        elif m_axis_tready and m_axis_tlast:
            m_axis_tvalid.next = False

    @always_comb
    def extend() -> None:
        extended_re.next = held_re
        extended_im.next = held_im

    @always_comb
    def pack() -> None:
        m_axis_tdata.next = concat(extended_im[half:], extended_re[half:])

    return (
        named("re", ram(clk, snr_valid, filled, snr_re, address, held_re, templates)),
        named("im", ram(clk, snr_valid, filled, snr_im, address, held_im, templates)),
        *(look_ahead, control, extend, pack),
    )
