"""The files that hold a figure's data."""

import csv
import io
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..simulation import packages
from ..simulation.running.folder import write_atomically
from .experiment import Budget

FORMAT = "sionna-ovep figure data"
FORMAT_VERSION = 1


def save_rows(stem: Path, rows: list[dict[str, Any]], budget: Budget) -> None:
    """Write the rows as CSV, and as JSON with the budget and the versions that gave them."""
    head = {"format": FORMAT, "version": FORMAT_VERSION, "figure": stem.name}
    stored = {**head, "budget": asdict(budget), "versions": packages.versions(), "rows": rows}
    write_atomically(stem.with_suffix(".json"), json.dumps(stored, indent=1).encode())
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_atomically(stem.with_suffix(".csv"), text.getvalue().encode())
