"""Sionna's least squares with its simple interpolations.

On a plain grid the estimate is linear in the pilots, with the same weights for every antenna and
slot. So Sionna's estimator runs once, on each pilot alone, and its answers are those weights.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...hosts import frameworks
from ..links.link import Link
from ..setup import Setup

#: `(y, no) -> (h_hat, err_var)` on arrays in Sionna's shapes
FromPilots = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

# Beyond this many weights, the product costs more than Sionna's interpolation.
_MAX_WEIGHTS = 2**22


def least_squares(link: Link, setup: Setup) -> FromPilots:
    sionnas = _sionnas(link, setup)
    if setup.waveform == "pusch":  # whose estimator tells the ports apart by which values are 0
        return sionnas
    to_numpy, pattern = frameworks.load().to_numpy, link.grid.pilot_pattern
    sent, mask = to_numpy(pattern.pilots)[:, 0], to_numpy(pattern.mask)[0, 0]
    count = np.count_nonzero(sent, axis=1).max()
    if setup.streams * count * setup.vectors_per_unit > _MAX_WEIGHTS:
        return sionnas

    # Each stream's pilots. One with fewer than others is filled up with theirs, of weight 0.
    order = np.argsort(sent == 0, kind="stable")[:, :count]
    places, own = np.flatnonzero(mask)[order], np.take_along_axis(sent != 0, order, 1)
    # Antenna p receives 1 at each stream's pilot p, and nothing else.
    probes = np.zeros((count, mask.size), sent.dtype)
    probes[np.nonzero(own)[1], places[own]] = 1
    weights, errors = sionnas(
        probes.reshape(1, 1, count, *mask.shape), np.ones((), sent.real.dtype)
    )
    weights, errors = _without_repeats(weights[0, 0, :, :, 0].swapaxes(0, 1)), errors[:1, :1, :1]
    symbols, errors = weights.shape[2], _without_repeats(errors)
    weights = weights.reshape(setup.streams, count, -1)

    def estimate(y: np.ndarray, no: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pilots = y.reshape(-1, mask.size).take(places, 1)
        h = np.empty((len(pilots), setup.streams, weights.shape[2]), y.dtype)
        np.matmul(pilots.swapaxes(0, 1), weights, out=h.swapaxes(0, 1))
        return h.reshape(*y.shape[:3], setup.streams, 1, symbols, -1), no * errors

    return estimate


def sionnas_estimator(link: Link, setup: Setup) -> Any:
    from sionna.phy import nr, ofdm

    options = {"interpolation_type": setup.interpolation, "precision": setup.precision}
    dmrs = setup.dmrs_length, setup.dmrs_additional_position, setup.dmrs_cdm_groups
    if setup.waveform == "pusch":
        return nr.PUSCHLSChannelEstimator(link.grid, *dmrs, **options)
    return ofdm.LSChannelEstimator(link.grid, **options)


def _sionnas(link: Link, setup: Setup) -> FromPilots:
    framework, block = frameworks.load(), sionnas_estimator(link, setup)

    def estimate(y: np.ndarray, no: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h, errors = map(framework.to_numpy, block(framework.tensor(y), framework.tensor(no)))
        return h, errors[:1, :, :1].real.astype(no.dtype)

    return estimate


def _without_repeats(x: np.ndarray) -> np.ndarray:
    """Let one OFDM symbol stand for all where they agree."""
    first = x[..., :1, :]
    return first.copy() if np.allclose(x, first, rtol=1e-6, atol=1e-12) else x
