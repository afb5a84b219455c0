"""Results as text: the table and the CSV file."""

import csv
import io
import itertools
import math
from collections.abc import Sequence
from typing import Any

from .counts import Counts
from .curve import AXES, Curve, checked_metric, with_modulations
from .titles import detector_words, finished_text, link_words, stream_words

_NOT_COUNTED = "-"
_COLUMNS = (
    *("bit_errors", "bits", "ber", "ber_low", "ber_high"),
    *("block_errors", "blocks", "bler", "bler_low", "bler_high"),
    *("information", "vectors", "vectors_per_second"),
)
_SYMBOL_COLUMNS = ("symbol_errors", "symbols", "ser", "ser_low", "ser_high")


def align(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Return rows as columns, the first `text_columns` flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def table(curves: Sequence[Curve], axis: str = "snr", metric: str = "ber") -> str:
    """Return one table for each link, with the BLER too where it has a code."""
    checked_metric(metric)
    links = itertools.groupby(with_modulations(curves), key=lambda curve: curve.link)
    return "\n\n".join(_link_table(list(group), axis, metric) for _, group in links)


def to_csv(curves: Sequence[Curve]) -> str:
    """Return the text of `results.csv`: a row for each point, ending in its link's settings."""
    rows = [
        {"detector": curve.detector, "snr_db": snr, "ebno_db": ebno, **_columns(counts)}
        | {"of_modulation": curve.modulation or "all", "remarks": "; ".join(curve.remarks)}
        | dict(curve.link)
        for curve in with_modulations(curves)
        for snr, ebno, counts in zip(
            curve.snr_db, curve.decibels("ebno"), curve.counts, strict=True
        )
    ]
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _link_table(curves: Sequence[Curve], axis: str, metric: str) -> str:
    coded = "code_rate" in curves[0].link
    metrics = list(dict.fromkeys([metric, *(["bler"] if coded else [])]))
    searched = any(curve.counts[0].searches for curve in curves)
    header = ["detector", f"{AXES[axis]}/dB"]
    header += [title for name in metrics for title in (name.upper(), "95% interval")]
    header += ["info/bit", "codewords" if coded else "vectors", "in error", "vectors/s"]
    rows = [header + ["finished"] * searched]
    for curve in curves:
        name = ", ".join([curve.detector, *stream_words(curve), *detector_words(curve)])
        for point, counts in zip(curve.decibels(axis), curve.counts, strict=True):
            rates = [cell for each in metrics for cell in _rate_cells(counts, each)]
            finished = finished_text(counts) if counts.searches else ""
            rows.append([name, f"{point:g}", *rates, *_other_cells(counts), *[finished] * searched])
    return ", ".join(link_words(curves[0])) + "\n" + align(rows)


def _rate_cells(counts: Counts, metric: str) -> tuple[str, str]:
    rate, (low, high) = getattr(counts, metric), getattr(counts, f"{metric}_interval")
    if math.isnan(rate):
        return _NOT_COUNTED, _NOT_COUNTED
    return (f"{rate:.2e}", f"{low:.1e} to {high:.1e}") if rate else ("0", f"< {high:.1e}")


def _other_cells(counts: Counts) -> list[str]:
    return [
        f"{counts.information:.4f}" if counts.llrs else _NOT_COUNTED,
        str(counts.blocks),
        str(counts.block_errors),
        f"{counts.vectors_per_second:.0f}" if counts.seconds else _NOT_COUNTED,
    ]


def _columns(counts: Counts) -> dict[str, float]:
    ends = {
        f"{metric}_{end}": value
        for metric in ("ber", "bler", "ser")
        for end, value in zip(("low", "high"), getattr(counts, f"{metric}_interval"), strict=True)
    }
    names = (*_COLUMNS, *_SYMBOL_COLUMNS, "finished_share")
    columns = {name: ends[name] if name in ends else getattr(counts, name) for name in names}
    return columns | dict.fromkeys(() if counts.symbols else _SYMBOL_COLUMNS, math.nan)


def _cell(value: Any) -> Any:
    """Leave what was not counted empty, and keep a spreadsheet from running a user's text."""
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
