"""The output stream of SNR."""

from myhdl import always_comb, always_seq, block, concat

from ..config import CoreConfig
from ..lib.memories import ram
from ..lib.primitives import Circuit, Wire, named, signed, unsigned
from ..lib.words import index_bits
from ..stage import Cycles, Ram, Stage


def sender_stage(config: CoreConfig) -> Stage:
    return Stage(
        "sender",
        sender,
        rams=2 * [Ram("buffers", config.templates, config.snr_bits)],
        cycles=Cycles(sending=config.templates),
    )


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
    """Buffers one SNR sample for every template, and then sends them as one packet.

    Thanks to the buffer, a slow receiver never stalls an earlier stage in mid-pipeline.
    """
    templates = config.templates

    # The buffer is addressed by template.
    last_template = templates - 1
    filled = unsigned(index_bits(templates))  # write address
    sent = unsigned(index_bits(templates))  # the template whose word is on the output
    address = unsigned(index_bits(templates))  # read address: the next value of sent

    # The output word is in SNR format, and each part is sign-extended to whole bytes.
    field_bits = len(m_axis_tdata) // 2
    held_re, held_im = signed(config.snr_bits), signed(config.snr_bits)
    extended_re, extended_im = signed(field_bits), signed(field_bits)

    @always_comb
    def look_ahead() -> None:
        """The RAM drives the output directly, so it is addressed one cycle early."""
        m_axis_tlast.next = sent == last_template
        if not (m_axis_tvalid and m_axis_tready):
            address.next = sent
        elif sent == last_template:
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
        m_axis_tdata.next = concat(extended_im[field_bits:], extended_re[field_bits:])

    return (
        named("re", ram(clk, snr_valid, filled, snr_re, address, held_re, templates)),
        named("im", ram(clk, snr_valid, filled, snr_im, address, held_im, templates)),
        *(look_ahead, control, extend, pack),
    )
