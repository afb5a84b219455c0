"""Exact maximum-likelihood decisions for a simulator, which knows what was sent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core import checks
from ...core.constellation import MAX_BITS_PER_SYMBOL
from . import MISSING, _module
from .threads import usable_cores

DEFAULT_NODES = 10**6
MAX_NODES = 10**9
# One call of the kernel cannot be interrupted, and copies its arrays in double precision.
_NODES_PER_THREAD_AND_CALL = 2**27
_VALUES_PER_CALL = 2**21


class Decisions(NamedTuple):
    """Indices of points `[vectors, M]`; whether each search finished; and the nodes it visited."""

    symbols: np.ndarray
    finished: np.ndarray
    nodes: np.ndarray


def search(
    y: np.ndarray,
    h: np.ndarray,
    sent: np.ndarray,
    points: np.ndarray | Sequence[np.ndarray],
    max_nodes: int = DEFAULT_NODES,
    *,
    thread_limit: int | None = None,
) -> Decisions:
    """Minimise |y - Hx| by a depth-first search of the sphere through the sent vector.

    A search that finishes gives the ML decision, whatever was sent: even a tie does not favour the
    sent vector. One that runs out of nodes gives the best vector so far, so its vector errors are a
    subset of ML's. Where y or h is not finite, the sent vector is returned as unfinished.

    Args:
        y: `[vectors, N]`, with white noise.
        h: `[vectors, N, M]`.
        sent: `[vectors, M]`, indices of points.
        points: The complex constellation, or one for each stream. A silent stream has `[0]`.
        max_nodes: The budget of each vector. A node decides one real or imaginary part.
        thread_limit: An upper limit beside those of `threads.usable_cores`.
    """
    max_nodes = checks.integer("max_nodes", max_nodes, 1, MAX_NODES)
    y, h, sent = np.asarray(y), np.asarray(h), np.asarray(sent)
    if h.ndim != 3 or 0 in h.shape[1:] or (y.shape, sent.shape) != (h.shape[:2], h.shape[::2]):
        raise ValueError(
            "`y`, `h` and `sent` must have shapes [vectors, N], [vectors, N, M] and [vectors, M] "
            f"with N and M above 0, got {list(y.shape)}, {list(h.shape)} and {list(sent.shape)}"
        )
    vectors, antennas, streams = h.shape
    alphabets = _alphabets(points, streams)
    _check_indices(sent, np.array([len(own) for own in alphabets]))
    if not _module():
        raise RuntimeError(MISSING)

    threads = _module().thread_count(usable_cores(thread_limit))
    by_time = threads * max(1, _NODES_PER_THREAD_AND_CALL // (max_nodes + streams**3))
    step = min(by_time, max(threads, _VALUES_PER_CALL // (antennas * streams)))
    parts = [
        _module().sphere_search(y[part], h[part], sent[part], alphabets, max_nodes, threads)
        for part in (slice(first, first + step) for first in range(0, max(vectors, 1), step))
    ]
    return Decisions(*map(np.concatenate, zip(*parts, strict=True)))


def _alphabets(points: np.ndarray | Sequence[np.ndarray], streams: int) -> list[np.ndarray]:
    is_shared = not any(map(np.ndim, points))
    alphabets = [np.asarray(own, complex) for own in ([points] * streams if is_shared else points)]
    if len(alphabets) != streams:
        raise ValueError(
            f"`points` must be one constellation, or one for each of the {streams} streams, "
            f"got {len(alphabets)}"
        )
    for own in alphabets:
        if (
            own.ndim != 1
            or not 1 <= len(own) <= 2**MAX_BITS_PER_SYMBOL
            or not np.isfinite(own).all()
        ):
            raise ValueError(
                f"a constellation in `points` must be a row of 1 to {2**MAX_BITS_PER_SYMBOL} "
                f"finite numbers, got {own!r:.60}"
            )
    return alphabets


def _check_indices(sent: np.ndarray, sizes: np.ndarray) -> None:
    if sent.dtype.kind not in "iu":
        raise TypeError(f"`sent` must hold integer indices of points, got {sent.dtype}")
    for vector, stream in np.argwhere((sent < 0) | (sent >= sizes))[:1]:
        raise ValueError(
            f"`sent` must be from 0 to {sizes[stream] - 1} for stream {stream}, "
            f"got {sent[vector, stream]}"
        )
