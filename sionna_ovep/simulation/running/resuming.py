"""Joins a saved run with what is asked for now, or says why the two do not belong together."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from .. import packages
from ..results.file_format import Record
from ..results.results import Results

# The fingerprint says which matrices these gave; the file may move and be spelt differently.
_FINGERPRINTED = ("channel_file", "channel_variable", "channel_axes", "channel_normalize")
_UNKNOWN = Record("unknown", takes_prior=False)


class Request(NamedTuple):
    """A run without counts, and the detectors whose saved counts it does not want."""

    fresh: Results
    afresh: Collection[str]
    gives_batch_size: bool

    @property
    def inherited(self) -> tuple[str, ...]:
        """Return the settings that a link takes from the saved run, whatever the defaults are."""
        return ("separate_samples",) + (() if self.gives_batch_size else ("batch_size",))

    def identity(self, link: Mapping[str, Any]) -> dict[str, Any]:
        ignored = (*_FINGERPRINTED, *self.inherited)
        return {name: value for name, value in link.items() if name not in ignored}


def obstacle(saved: Results, request: Request) -> str | None:
    """Say why a saved run cannot be continued, in words that follow its folder's name."""
    if difference := _difference(saved, request):
        return (
            f"holds a different run ({difference}), and only snr, ebno, detectors, target_errors, "
            "max_vectors and stop can change when a run is continued"
        )
    if mismatch := packages.mismatch(saved.versions, packages.SAMPLING):
        return (
            f"holds a run that would continue with {mismatch}, which can change its samples, "
            "unless you install that version"
        )
    return None


def resumed(saved: Results, request: Request) -> Results:
    """Return the requested run with the counts of the saved one."""
    fresh = request.fresh
    identities = list(map(request.identity, fresh.links))
    places = [identities.index(request.identity(link)) for link in saved.links]
    links = list(fresh.links)
    for place, link in zip(places, saved.links, strict=True):
        links[place] = links[place] | {key: link[key] for key in request.inherited if key in link}
    points = {
        (places[link], detector, snr): counts
        for (link, detector, snr), counts in saved.points.items()
        if detector not in request.afresh
    }
    counted = {detector for _, detector, _ in points}
    records = fresh.detectors | {name: saved.detectors.get(name, _UNKNOWN) for name in counted}
    names = dict.fromkeys([*saved.settings["detectors"], *fresh.settings["detectors"]])
    records = {name: records[name] for name in names if name in records}
    settings = fresh.settings | {"detectors": list(records)}
    joined = Results(settings, fresh.versions, links, points, records)
    measured = (point for curve in joined.curves() for point in curve.decibels(fresh.axis))
    settings[fresh.axis] = sorted({*fresh.settings[fresh.axis], *measured})
    return joined


def detectors_to_compute(fresh: Results, joined: Results) -> list[str]:
    """Return the requested detectors without those whose saved counts are of another revision."""
    wanted = fresh.settings["detectors"]
    changed = [name for name in wanted if joined.detectors[name] != fresh.detectors[name]]
    if changed:
        names = ",".join(changed)
        message = (
            f"{names} changed after the saved counts were made, so these are kept and nothing is "
            f"added to them. To compute them afresh, add --afresh '{names}' (in Python, "
            f"afresh={names!r})"
        )
        if changed == wanted:
            raise FileExistsError(message)
        warnings.warn(message, stacklevel=1)
    return [name for name in wanted if name not in changed]


def _difference(saved: Results, request: Request) -> str | None:
    """Describe the first setting that makes two runs different experiments."""
    runs = saved, request.fresh

    def spread(results: Results) -> dict[str, list[str]]:
        found = {"seed": [results.settings.get("seed")]}
        for link in results.links:
            for name, value in request.identity(link).items():
                found.setdefault(name, []).append(value)
        return {name: sorted(set(map(str, many))) for name, many in found.items()}

    before, now = map(spread, runs)
    for name in before | now:
        if before.get(name) != now.get(name):
            old, new = (",".join(side.get(name, ["not set"])) for side in (before, now))
            if name == "channel_fingerprint":
                return "its channel file had other content, or was read in another way"
            return f"{name} was {old}, now {new}"
    old_links, new_links = (list(map(request.identity, run.links)) for run in runs)
    same = len(old_links) == len(new_links) and all(link in new_links for link in old_links)
    return None if same else "it sweeps over other links"
