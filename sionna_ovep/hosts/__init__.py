"""Finds the installed Sionna and the adapter that serves it."""

import re
from functools import cache
from importlib import import_module, metadata
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from .interface import Adapter

_ADVICE = "install one with: pip install 'sionna-no-rt>=1.2,<2'"


def sionna_version() -> str:
    """Return the version from the distribution's metadata; `sionna.__version__` can be missing."""
    versions = {}
    for distribution in ("sionna", "sionna-no-rt"):
        try:
            versions[distribution] = metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
    if not versions:
        raise ImportError(f"sionna-ovep needs Sionna and none is installed; {_ADVICE}")
    if len({version.split(".")[0] for version in versions.values()}) > 1:
        found = " and ".join(f"{name} {version}" for name, version in versions.items())
        raise ImportError(
            f"{found} are both installed and overwrite each other's files; uninstall both, "
            "then install the one you want"
        )
    return next(iter(versions.values()))


def generation() -> int:
    """Return 0 for Sionna 0.19, 1 for Sionna 1.2 and later 1.x, or 2 for Sionna 2.x."""
    version = sionna_version()
    release = tuple(int(part) for part in re.findall(r"\d+", version)[:2])
    if release != (0, 19) and not (1, 2) <= release < (3,):
        raise ImportError(
            f"Sionna {version} is not supported: sionna-ovep runs on 0.19, on 1.x from 1.2 and on "
            f"2.x; {_ADVICE}"
        )
    return release[0]


@cache
def adapter() -> "Adapter":
    """Import and return the adapter module of the installed Sionna, and with it the framework."""
    return cast("Adapter", import_module(f".sionna{generation()}", __name__))
