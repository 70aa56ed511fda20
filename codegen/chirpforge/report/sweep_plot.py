"""Plots the result of a sweep over word lengths."""

import io
from collections.abc import Mapping, Sequence


def sweep_plot(rows: Sequence[Mapping[str, float]], max_loss: float) -> bytes:
    """Return a PNG of the loss against state bits and memory, with a line per coefficient width."""
    from matplotlib.figure import Figure  # It is slow to import, and only sweeps need it.

    figure = Figure(figsize=(9, 4), dpi=110, layout="constrained")
    by_bits, by_memory = figure.subplots(1, 2, sharey=True)
    for bits in sorted({row["coefficient_bits"] for row in rows}):
        line = [row for row in rows if row["coefficient_bits"] == bits]
        states, losses = [row["state_bits"] for row in line], [row["match_loss"] for row in line]
        (drawn,) = by_bits.semilogy(states, losses, "o-", label=f"{bits} bits")
        by_bits.semilogy(states, [row["predicted_loss"] for row in line], ":", c=drawn.get_color())
        by_memory.semilogy([row["memory_bits"] / 1000 for row in line], losses, "o-")
    for row in (row for row in rows if row["overflows"]):
        by_bits.plot(row["state_bits"], row["match_loss"], "kx", markersize=12)
    for axes in (by_bits, by_memory):
        axes.axhline(max_loss, color="grey", linestyle="--", linewidth=1)
        axes.grid(alpha=0.3)
    by_bits.set_xticks(sorted({row["state_bits"] for row in rows}))
    by_bits.set(xlabel="state bits", ylabel="match lost to fixed point")
    by_memory.set(xlabel="memory of the whole core (kbit)")
    figure.legend(title="coefficients", loc="outside right center")
    figure.suptitle("Measured (solid), predicted (dotted), max_loss (dashed), overflow (cross)")
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
