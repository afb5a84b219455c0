"""Saves the figures of the subcommands."""

import io
from pathlib import Path
from typing import Any

from ..simulation.running.folder import write_atomically

FORMATS = ("png", "pdf", "svg", "eps")


def save_figure(figure: Any, path: Path) -> None:
    """Save a Matplotlib figure, whole or not at all, in the format that its name ends in."""
    from ..plots import paper_style

    ending = path.suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise ValueError(f"the name of the figure {path} must end in .{', .'.join(FORMATS)}")
    data = io.BytesIO()
    with paper_style():
        figure.savefig(data, format=ending, dpi="figure")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, data.getvalue())
