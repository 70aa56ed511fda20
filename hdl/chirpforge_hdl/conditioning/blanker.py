"""The input stage of a core that takes whitened samples."""

from myhdl import always_comb, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire
from ..stage import Stage


def blanker_stage() -> Stage:
    return Stage("blanker", blanker)


@block
def blanker(
    s_axis_tdata: Wire,
    s_axis_tuser: Wire,
    s_axis_tvalid: Wire,
    s_axis_tready: Wire,
    white_tdata: Wire,
    white_tvalid: Wire,
    white_tready: Wire,
    sample_invalid: Wire,
    sample_gated: Wire,
    saturated_out: Wire,
    config: CoreConfig,
) -> Circuit:
    """Replaces invalid samples with zeros. The host has already whitened and gated the data."""

    @always_comb
    def pass_on() -> None:
        if s_axis_tuser:
            white_tdata.next = 0
        else:
            white_tdata.next = s_axis_tdata
        white_tvalid.next = s_axis_tvalid
        s_axis_tready.next = white_tready
        sample_invalid.next = s_axis_tvalid and white_tready and s_axis_tuser
        sample_gated.next = False
        saturated_out.next = False

    return pass_on
