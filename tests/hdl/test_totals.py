"""A core's totals are gathered from whichever stages core.py lists."""

from chirpforge.hardware.layout import lay_out
from chirpforge_hdl import totals
from chirpforge_hdl.core import stages
from chirpforge_hdl.stage import Cycles, Multiplier, Ram, Stage, TableRam


def test_a_new_stage_counts_in_every_total_and_renumbers_no_table(design, monkeypatch):
    hardware = lay_out(design.core, 50)
    added = Stage(
        "added",
        print,
        tables={"limit_table": TableRam("triggers", 10, 3, "limits", "limit_memory")},
        rams=[Ram("buffers", 100, 7)],
        multipliers=[Multiplier((9, 9))],
        cycles=Cycles(clearing=10**6, filtering=lambda deepest: 11, searching=5),
    )
    monkeypatch.setattr(totals, "stages", lambda config: [added, *stages(config)])
    before, after = hardware.totals, totals.totals_of(hardware.config)

    assert list(after.tables.items()) == [*before.tables.items(), ("limits", (10, 3))]
    assert after.memory_bits - before.memory_bits == 730
    assert after.memory_by_part["buffers"] - before.memory_by_part["buffers"] == 700
    assert after.multipliers == [Multiplier((9, 9)), *before.multipliers]
    assert after.reset_cycles == 10**6
    assert after.delay_cycles - before.delay_cycles == 11
    assert after.worst_cycles - before.worst_cycles == 16
