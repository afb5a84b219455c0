"""The figure of `sionna-ovep benchmark`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from .parts import legend_below
from .style import detector_style, paper_style

if TYPE_CHECKING:
    from ..benchmark.sizes import Row


def plot_benchmark(rows: Sequence["Row"]) -> Figure:
    """Draw time, speed-up and, where it was measured, peak memory against the size."""
    panels = {
        "Time per vector (µs)": lambda row: row.seconds_per_vector * 1e6,
        "Speed-up over Sionna EP": lambda row: row.speed_up,
    }
    if rows[0].peak_bytes:
        # Growth below 0.1 MB is within the resolution of the measurement.
        panels["Peak memory, usual batch (MB)"] = lambda row: max(row.peak_bytes[0] / 1e6, 0.1)
        panels["Peak memory, tenfold batch (MB)"] = lambda row: max(row.peak_bytes[1] / 1e6, 0.1)
    sizes = sorted({(row.antennas, row.streams) for row in rows})
    entries = list(dict.fromkeys(row.detector for row in rows))
    names = [entry.partition(":")[0] for entry in entries]
    with paper_style():
        figure = Figure(figsize=(8.4, 0.7 + 1.45 * len(panels)), dpi=150)
        grid = figure.subplots(len(panels) // 2, 2).flat
        for axes, (label, value) in zip(grid, panels.items(), strict=True):
            for index, entry in enumerate(entries):
                own = [row for row in rows if row.detector == entry]
                points = sorted((sizes.index((r.antennas, r.streams)), value(r)) for r in own)
                style = detector_style(entry, names[:index].count(names[index]))
                axes.plot(*zip(*points, strict=True), **style._asdict())
            axes.set(xlabel="Antennas x streams", ylabel=label, yscale="log")
            axes.set_xticks(range(len(sizes)), [f"{n}x{m}" for n, m in sizes])
        legend_below(figure, axes.get_lines(), min(len(entries), 4))
    return figure
