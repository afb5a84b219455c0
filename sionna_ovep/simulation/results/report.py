"""Results as text: the table, the CSV file, and the words for a link."""

import csv
import io
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ..detectors.entries import takes_prior
from ..links.channels import CHANNELS
from .counts import Counts
from .results import AXES, Curve

_CHANNEL_NAMES = {name: model.title for name, model in CHANNELS.items()}
# Settings that do not change what a curve estimates, or that other words of the title cover.
_UNTITLED = {
    *("channel", "antennas", "streams", "modulation", "batch_size", "vectors_per_drop"),
    *("channel_file", "channel_fingerprint"),
}
_USUAL = {
    **{"precision": "single", "polarization": "dual", "waveform": "flat", "speed": 0},
    **{"subcarrier_spacing": 15e3, "pilots": "split", "interpolation": "lin"},
    **{"decoder_iterations": 20, "idd_iterations": 1},
}
_PHRASES: dict[str, Callable[[Any], str]] = {
    "delay_spread": lambda seconds: f"delay spread {seconds * 1e9:g} ns",
    "waveform": lambda name: name.upper(),
    "subcarriers": lambda count: f"{count} subcarriers",
    "subcarrier_spacing": lambda hertz: f"{hertz / 1e3:g} kHz",
    "speed": lambda speed: f"{speed:g} m/s",
    "csi": lambda kind: f"{kind} CSI",
    "code_rate": lambda rate: f"LDPC rate {_fraction(rate)}",
    "idd_iterations": lambda count: f"{count} IDD iterations",
}


def link_words(link: Mapping[str, Any]) -> list[str]:
    """Return the parts of a link's title, such as ["UMi", "64x16", "16-QAM"]."""
    channel = str(link.get("channel"))
    return [
        os.path.basename(str(link.get("channel_file", ""))) or _CHANNEL_NAMES.get(channel, channel),
        f"{link.get('antennas')}x{link.get('streams')}",
        str(link.get("modulation")).upper().replace("QAM", "-QAM"),
        *(
            _phrase(name, value)
            for name, value in link.items()
            if name not in _UNTITLED and _USUAL.get(name) != value
        ),
    ]


def detector_words(curve: Curve) -> list[str]:
    """Return what sets a curve apart from the title of its link."""
    iterated = curve.link.get("idd_iterations", 1) > 1
    return ["one pass"] if iterated and not takes_prior(curve.detector) else []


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


def table(curves: Sequence[Curve], axis: str = "snr") -> str:
    """Return one table for each link, with the BLER where it has a code."""
    tables = []
    for link, group in itertools.groupby(curves, key=lambda curve: curve.link):
        coded = "code_rate" in link
        header = ["detector", f"{AXES[axis]}/dB", "BER", "95% interval"]
        header += ["BLER", "95% interval"] if coded else []
        header += ["info/bit", "codewords" if coded else "vectors", "in error", "vectors/s"]
        rows = [
            [", ".join([curve.detector, *detector_words(curve)]), f"{point:g}", *_cells(c, coded)]
            for curve in group
            for point, c in zip(curve.decibels(axis), curve.counts, strict=True)
        ]
        tables.append(", ".join(link_words(link)) + "\n" + align([header, *rows]))
    return "\n\n".join(tables)


def to_csv(curves: Sequence[Curve]) -> str:
    """Return the text of `results.csv`: a row for each point, ending in its link's settings."""
    rows = [
        {"detector": curve.detector, "snr_db": snr, "ebno_db": ebno, **_columns(c), **curve.link}
        for curve in curves
        for snr, ebno, c in zip(curve.snr_db, curve.decibels("ebno"), curve.counts, strict=True)
    ]
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _phrase(name: str, value: Any) -> str:
    if name in _PHRASES:
        return _PHRASES[name](value)
    shown = f"{value:g}" if isinstance(value, float) else value
    return f"{name.replace('_', ' ')} {shown}"


def _fraction(rate: float) -> str:
    simple = Fraction(rate).limit_denominator(9)
    return str(simple) if float(simple) == rate else f"{rate:.4g}"


def _cells(counts: Counts, coded: bool) -> list[str]:
    return [
        *_rate_cells(counts.ber, *counts.ber_interval),
        *(_rate_cells(counts.bler, *counts.bler_interval) if coded else ()),
        f"{counts.information:.4f}",
        str(counts.blocks),
        str(counts.block_errors),
        f"{counts.vectors_per_second:.0f}",
    ]


def _rate_cells(rate: float, low: float, high: float) -> tuple[str, str]:
    return (f"{rate:.2e}", f"{low:.1e} to {high:.1e}") if rate else ("0", f"< {high:.1e}")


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
