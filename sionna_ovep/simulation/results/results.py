"""The results of a run, and their file format."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from math import log
from pathlib import Path
from typing import Any

from ..settings.fields import FIELDS, Setup
from ..settings.values import shifted
from .counts import Counts

FILE_NAME = "results.json"
FORMAT = "sionna-ovep results"
FORMAT_VERSION = 1
#: What a curve can be drawn against, and its name in tables and figures.
AXES = {"snr": "SNR", "ebno": "Eb/N0"}
_MAX_BYTES = 2**28
_CODE_SIZES = {"subcarriers", "code_length"}


@dataclass(frozen=True)
class Curve:
    """One detector on one link: `counts[i]` belongs to `snr_db[i]`."""

    link: Mapping[str, Any]
    detector: str
    snr_db: tuple[float, ...]
    counts: tuple[Counts, ...]

    def decibels(self, axis: str = "snr") -> tuple[float, ...]:
        """Return the "snr" or "ebno" of each point in dB."""
        if checked_axis(axis) == "snr":
            return self.snr_db
        offset = Setup.from_dict(self.link).snr_over_ebno_db
        return tuple(shifted(snr_db, -offset) for snr_db in self.snr_db)

    def rates(self, metric: str = "ber") -> list[float]:
        """Return the "ber" or "bler" at each SNR."""
        return [getattr(counts, _checked(metric)) for counts in self.counts]

    def intervals(self, metric: str = "ber") -> list[tuple[float, float]]:
        """Return the 95% interval of the "ber" or "bler" at each SNR."""
        return [getattr(counts, f"{_checked(metric)}_interval") for counts in self.counts]

    def required_snr(
        self, target: float, metric: str = "ber", *, axis: str = "snr"
    ) -> float | None:
        """Return the "snr" or "ebno" in dB at which the rate falls to `target` for the last time.

        The logarithm of the rate is interpolated between two points with errors. The result is None
        where no such pair encloses the target, or where the rate rises above it again.
        """
        return _crossing(self.decibels(axis), self.rates(metric), target)

    def required_snr_interval(
        self, target: float, metric: str = "ber", *, axis: str = "snr"
    ) -> tuple[float | None, float | None]:
        """Return `required_snr` for the lower and for the upper ends of the 95% intervals."""
        low, high = zip(*self.intervals(metric), strict=True)
        points = self.decibels(axis)
        return _crossing(points, low, target), _crossing(points, high, target)


@dataclass
class Results:
    """What a run has counted, with the settings and package versions that produced it."""

    settings: dict[str, Any]
    versions: dict[str, str]
    links: list[dict[str, Any]]
    #: (index into `links`, detector, SNR in dB) -> counts
    points: dict[tuple[int, str, float], Counts]

    @property
    def axis(self) -> str:
        """Return how the points were given, and are shown: "snr" or "ebno"."""
        return "ebno" if self.settings.get("ebno") else "snr"

    def curves(self) -> list[Curve]:
        """Return a curve for each link and detector, in the order of the settings."""
        grouped: dict[tuple[int, str], dict[float, Counts]] = {}
        for (link, detector, snr_db), counts in self._ordered():
            grouped.setdefault((link, detector), {})[snr_db] = counts
        return [
            Curve(self.links[link], detector, tuple(points), tuple(points.values()))
            for (link, detector), points in grouped.items()
        ]

    def curve(self, detector: str, **link: Any) -> Curve:
        """Return one detector's curve; in a sweep, keywords such as `rho=0.95` pick the link."""
        found = [
            curve
            for curve in self.curves()
            if _spelling(curve.detector) == _spelling(detector)
            and link.items() <= curve.link.items()
        ]
        if len(found) != 1:
            raise ValueError(
                f"{len(found)} curves have the detector {detector!r} and the settings {link}; the "
                f"run has the detectors {self.settings['detectors']} on the links {self.links}"
            )
        return found[0]

    def __str__(self) -> str:
        from .report import table

        return table(self.curves(), self.axis)

    def to_json(self) -> str:
        """Return the text of `results.json`, with one link or point on each line."""
        head = {"format": FORMAT, "version": FORMAT_VERSION}
        head |= {"settings": self.settings, "versions": self.versions}
        points = [
            {"link": link, "detector": detector, "snr_db": snr_db, "ber": c.ber, **vars(c)}
            for (link, detector, snr_db), c in self._ordered()
        ]
        parts = [f' "{key}": {json.dumps(value)}' for key, value in head.items()]
        for key, rows in (("links", self.links), ("points", points)):
            parts.append(f' "{key}": [\n  ' + ",\n  ".join(map(json.dumps, rows)) + "\n ]")
        return "{\n" + ",\n".join(parts) + "\n}\n"

    def _ordered(self) -> Iterator[tuple[tuple[int, str, float], Counts]]:
        order = {name: place for place, name in enumerate(self.settings["detectors"])}
        for key in sorted(self.points, key=lambda key: (key[0], order[key[1]], key[2])):
            yield key, self.points[key]


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read a run from its folder or its `results.json`."""
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise FileNotFoundError(f"{file} does not exist; give the folder of a saved run")
    try:
        if file.stat().st_size > _MAX_BYTES:
            raise ValueError("it is too large")
        stored = json.loads(file.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["version"] == FORMAT_VERSION:
            return _from_version_1(stored)
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{file} is damaged or not a results file of sionna-ovep: {cause}"
        ) from None
    raise ValueError(
        f"{file} has format version {stored['version']!r} and this sionna-ovep reads up to "
        f"{FORMAT_VERSION}; upgrade sionna-ovep"
    )


def checked_axis(axis: str) -> str:
    if axis not in AXES:
        raise ValueError(f"axis must be 'snr' or 'ebno', not {axis!r}")
    return axis


def _from_version_1(stored: Mapping[str, Any]) -> Results:
    links = [dict(link) for link in stored["links"]]
    results = Results(dict(stored["settings"]), dict(stored["versions"]), links, {})
    for row in stored["points"]:
        counts = Counts(**{field.name: row[field.name] for field in fields(Counts)})
        if not (
            row["link"] in range(len(links))
            and row["detector"] in list(results.settings["detectors"])
            and min(vars(counts).values()) >= 0
            and min(counts.units, counts.blocks, counts.llrs) > 0
            and counts.bit_errors <= counts.bits >= counts.blocks >= counts.block_errors
        ):
            raise ValueError(f"the point {row} is impossible")
        results.points[int(row["link"]), str(row["detector"]), float(row["snr_db"])] = counts
    for link in links:
        _check_link(link)
    return results


def _check_link(link: Mapping[str, Any]) -> None:
    """Refuse settings from which no Eb/N0 follows."""
    for name in ("modulation", "subcarriers", "code_rate", "code_length", "idd_iterations"):
        if name in link and FIELDS[name].parse(link[name]) != link[name]:
            raise ValueError(f"the link {link} is impossible")
    if "modulation" not in link or ("code_rate" in link and not link.keys() & _CODE_SIZES):
        raise ValueError(f"the link {link} is incomplete")


def _crossing(points: Sequence[float], rates: Sequence[float], target: float) -> float | None:
    measured = [(snr, rate) for snr, rate in zip(points, rates, strict=True) if rate > 0]
    below = None
    for snr, rate in reversed(measured):
        if rate > target:
            if below is None:
                return None
            return snr + (below[0] - snr) * log(rate / target) / log(rate / below[1])
        below = snr, rate
    return below[0] if below and below[1] == target else None


def _spelling(entry: str) -> list[str]:
    return sorted(entry.lower().split(":"))


def _checked(metric: str) -> str:
    if metric not in ("ber", "bler"):
        raise ValueError(f"metric must be 'ber' or 'bler', not {metric!r}")
    return metric
