"""A run's folder: one process at a time, whole files only, and never another run's results."""

import errno
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .. import packages
from ..results.results import FILE_NAME, Results, load_results

CSV_NAME = "results.csv"
FIGURE_NAMES = {"ber": "ber.png", "bler": "bler.png"}
# The fingerprint says which matrices these gave; the file may move and be spelt differently.
_FINGERPRINTED = ("channel_file", "channel_variable", "channel_axes", "channel_normalize")
_ELSEWHERE = "nothing was changed. Choose another folder with --out"


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file so that a crash or a full disk leaves either the old or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def claim(folder: Path, fresh: Results) -> Iterator[Results]:
    """Lock a folder for a run, and yield `fresh` with the counts that the folder has of it."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, not a folder; {_ELSEWHERE}")
    _resumed(folder, fresh)  # a refusal must not even leave a lock file behind
    folder.mkdir(parents=True, exist_ok=True)
    # The system releases the lock when its process ends, however it ends.
    with open(folder / ".lock", "ab") as file:
        _lock(file, folder)
        yield _resumed(folder, fresh)


def _lock(file: IO[bytes], folder: Path) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError(
                f"another process is running in {folder}; {_ELSEWHERE}, or wait for it"
            ) from None
        warnings.warn(f"cannot lock {folder} ({error}); start only one run in it", stacklevel=1)


def _resumed(folder: Path, fresh: Results) -> Results:
    if not (folder / FILE_NAME).exists():
        for name in (CSV_NAME, *FIGURE_NAMES.values()):
            if (folder / name).exists():
                raise FileExistsError(f"{folder / name} is from another run; {_ELSEWHERE}")
        return fresh
    saved = load_results(folder)
    if difference := _difference(saved, fresh):
        raise FileExistsError(
            f"{folder} holds a different run ({difference}); {_ELSEWHERE}. Only snr, ebno, "
            "target_errors, max_vectors and stop can change when a run is continued"
        )
    if mismatch := packages.mismatch(saved.versions):
        raise FileExistsError(
            f"the run in {folder} would continue with {mismatch}, which can change its counts; "
            f"{_ELSEWHERE}, or install that version"
        )
    places = [list(map(_identity, fresh.links)).index(_identity(link)) for link in saved.links]
    points = {(places[link], name, snr): c for (link, name, snr), c in saved.points.items()}
    resumed = Results(dict(fresh.settings), fresh.versions, fresh.links, points)
    measured = (point for curve in resumed.curves() for point in curve.decibels(fresh.axis))
    resumed.settings[fresh.axis] = sorted({*fresh.settings[fresh.axis], *measured})
    return resumed


def _identity(link: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in link.items() if name not in _FINGERPRINTED}


def _difference(saved: Results, fresh: Results) -> str | None:
    """Describe the first setting that makes two runs different experiments."""

    def spread(results: Results) -> dict[str, list[str]]:
        found = {"seed": [results.settings.get("seed")], "detectors": results.settings["detectors"]}
        for link in results.links:
            for name, value in _identity(link).items():
                found.setdefault(name, []).append(value)
        return {name: sorted(set(map(str, many))) for name, many in found.items()}

    before, now = spread(saved), spread(fresh)
    for name in before | now:
        if before.get(name) != now.get(name):
            old, new = (",".join(side.get(name, ["not set"])) for side in (before, now))
            if name == "channel_fingerprint":
                return "its channel file had other content, or was read in another way"
            return f"{name} was {old}, now {new}"
    old_links, new_links = ([_identity(link) for link in r.links] for r in (saved, fresh))
    same = len(old_links) == len(new_links) and all(link in new_links for link in old_links)
    return None if same else "it sweeps over other links"
