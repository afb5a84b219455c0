"""What accuracy costs: BER against iterations, and operations and time against the array's size."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .parts import draw_with_intervals, legend_below
from .style import detector_style, paper_style

Rows = Sequence[Mapping[str, Any]]

_COSTS = {
    "multiplications_paper": ("The paper's table, constants 1", "Complex multiplications"),
    "multiplications_full": ("Every step counted", "Complex multiplications"),
    "microseconds": ("Measured", "Time (µs)"),
}


def plot_iterations(rows: Rows) -> Figure:
    """Draw the rows of the figure "ber-iterations"; a detector without iterations is a level."""
    with paper_style():
        figure = Figure((5.6, 4.6), 200)
        axes = figure.add_subplot(xlabel="Iterations", ylabel="BER", yscale="log")
        _draw_rows(axes, [row for row in rows if row["iterations"]], "iterations", "ber")
        for row in (row for row in rows if not row["iterations"]):
            style = detector_style(row["detector"])
            axes.axhline(row["ber"], **style._asdict())
            axes.axhspan(row["ber_low"], row["ber_high"], color=style.color, alpha=0.2, linewidth=0)
        axes.set_title("Kronecker, 32x24, QPSK, rho {rho:g}, SNR {snr_db:g} dB".format(**rows[0]))
        legend_below(figure, axes.get_legend_handles_labels()[0], 3)
    return figure


def plot_complexity(rows: Rows) -> Figure:
    """Draw the rows of the figure "complexity"."""
    sizes = sorted({row["antennas"] for row in rows})
    with paper_style():
        figure = Figure((11, 3.8), 200)
        panels = figure.subplots(1, 3)
        panels[1].sharey(panels[0])
        for axes, (column, (title, unit)) in zip(panels, _COSTS.items(), strict=True):
            axes.set(xscale="log", yscale="log", title=title, ylabel=f"{unit} per vector")
            _draw_rows(axes, rows, "antennas", column)
            axes.set_xlabel("Antennas $N$, with $M = 3N/4$ streams")
            axes.set_xticks(sizes, map(str, sizes))
            axes.set_xticks([], minor=True)
        legend_below(figure, panels[-1].get_legend_handles_labels()[0])
    return figure


def _draw_rows(axes: Axes, rows: Rows, x: str, y: str) -> None:
    """Draw a curve for each detector, without the values that a logarithmic axis cannot show."""
    curves: dict[str, list[list[float]]] = {}
    for row in rows:
        if row[y]:
            ends = [row.get(f"{y}_{end}", row[y]) for end in ("low", "high")]
            curves.setdefault(row["detector"], []).append([row[x], row[y], *ends])
    for entry, points in curves.items():
        draw_with_intervals(axes, entry, points)
