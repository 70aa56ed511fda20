"""Holds the valid, ready and status outputs low during reset."""

from myhdl import always_comb, block

from ..config import CoreConfig
from ..lib.primitives import Circuit, Wire
from ..nets import MASKED_PORTS, UNMASKED
from ..stage import Stage


def with_reset_mask(stages: list[Stage]) -> list[Stage]:
    """Put the mask between these stages and the core's ports."""

    def inside(stage: Stage) -> Stage:
        moved = {port: net + UNMASKED for port, net in stage.nets.items() if net in MASKED_PORTS}
        return stage.wired(**{**stage.links, **moved})

    # It is inline because users' projects may list the released Verilog files by name.
    return [*map(inside, stages), Stage("reset_mask", reset_mask, inline=True)]


@block
def reset_mask(
    rst: Wire,
    s_axis_tready_unmasked: Wire,
    m_axis_tvalid_unmasked: Wire,
    s_axil_awready_unmasked: Wire,
    s_axil_wready_unmasked: Wire,
    s_axil_bvalid_unmasked: Wire,
    s_axil_arready_unmasked: Wire,
    s_axil_rvalid_unmasked: Wire,
    irq_unmasked: Wire,
    saturated_unmasked: Wire,
    s_axis_tready: Wire,
    m_axis_tvalid: Wire,
    s_axil_awready: Wire,
    s_axil_wready: Wire,
    s_axil_bvalid: Wire,
    s_axil_arready: Wire,
    s_axil_rvalid: Wire,
    irq: Wire,
    saturated: Wire,
    config: CoreConfig,
) -> Circuit:
    """Holds every valid, ready and status output low for as long as `rst` is high.

    The registers behind them are reset only by the first clock edge. At that edge, a neighbour
    would otherwise see their old values, or those with which they powered up.
    """

    @always_comb
    def mask() -> None:
        s_axis_tready.next = s_axis_tready_unmasked and not rst
        m_axis_tvalid.next = m_axis_tvalid_unmasked and not rst
        s_axil_awready.next = s_axil_awready_unmasked and not rst
        s_axil_wready.next = s_axil_wready_unmasked and not rst
        s_axil_bvalid.next = s_axil_bvalid_unmasked and not rst
        s_axil_arready.next = s_axil_arready_unmasked and not rst
        s_axil_rvalid.next = s_axil_rvalid_unmasked and not rst
        irq.next = irq_unmasked and not rst
        saturated.next = saturated_unmasked and not rst

    return mask
