"""Results as text: the table, the CSV file, and the words for a link."""

import csv
import io
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .counts import Counts

if TYPE_CHECKING:
    from .results import Curve

_CHANNEL_NAMES = {"iid": "i.i.d. Rayleigh", "kronecker": "Kronecker", "umi": "UMi", "uma": "UMa"}
# Settings that do not change what a curve estimates, or that other words of the title cover.
_UNTITLED = {
    *("channel", "antennas", "streams", "modulation", "batch_size", "vectors_per_drop"),
    *("channel_file", "channel_fingerprint"),
}
_USUAL = {"precision": "single", "polarization": "dual"}


def link_words(link: Mapping[str, Any]) -> list[str]:
    """Return the parts of a link's title, such as ["UMi", "64x16", "16-QAM"]."""
    channel = str(link.get("channel"))
    return [
        os.path.basename(str(link.get("channel_file", ""))) or _CHANNEL_NAMES.get(channel, channel),
        f"{link.get('antennas')}x{link.get('streams')}",
        str(link.get("modulation")).upper().replace("QAM", "-QAM"),
        *(
            f"{name.replace('_', ' ')} {value:g}"
            if isinstance(value, float)
            else f"{name.replace('_', ' ')} {value}"
            for name, value in link.items()
            if name not in _UNTITLED and _USUAL.get(name) != value
        ),
    ]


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


def table(curves: Sequence["Curve"]) -> str:
    """Return one table for each link."""
    header = ["detector", "SNR/dB", "BER", "95% interval", "info/bit"]
    header += ["vectors", "in error", "vectors/s"]
    tables = []
    for link, group in itertools.groupby(curves, key=lambda curve: curve.link):
        rows = [
            [curve.detector, f"{snr_db:g}", *_cells(counts)]
            for curve in group
            for snr_db, counts in zip(curve.snr_db, curve.counts, strict=True)
        ]
        tables.append(", ".join(link_words(link)) + "\n" + align([header, *rows]))
    return "\n\n".join(tables)


def to_csv(curves: Sequence["Curve"]) -> str:
    """Return the text of `results.csv`: a row for each point, ending in its link's settings."""
    rows = [
        {"detector": curve.detector, "snr_db": snr_db, **_columns(counts), **curve.link}
        for curve in curves
        for snr_db, counts in zip(curve.snr_db, curve.counts, strict=True)
    ]
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _cells(counts: Counts) -> list[str]:
    low, high = counts.ber_interval
    return [
        f"{counts.ber:.2e}" if counts.bit_errors else "0",
        f"{low:.1e} to {high:.1e}" if counts.bit_errors else f"< {high:.1e}",
        f"{counts.information:.4f}",
        str(counts.vectors),
        str(counts.block_errors),
        f"{counts.vectors_per_second:.0f}",
    ]


def _columns(counts: Counts) -> dict[str, float]:
    columns = {name: getattr(counts, name) for name in ("bit_errors", "bits", "ber")}
    columns["ber_low"], columns["ber_high"] = counts.ber_interval
    columns |= {name: getattr(counts, name) for name in ("block_errors", "blocks", "bler")}
    columns["bler_low"], columns["bler_high"] = counts.bler_interval
    rest = ("information", "vectors", "vectors_per_second")
    return columns | {name: getattr(counts, name) for name in rest}


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
