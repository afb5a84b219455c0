"""Sionna's channel estimators, applied as matrices.

An estimate is linear in the received pilots, with the same weights for every antenna and slot. So
Sionna's estimator runs once, on each pilot alone, and its answers are those weights.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import frameworks
from ..settings.fields import DATA_SYMBOLS, PILOT_SYMBOLS, SLOT_SYMBOLS, Setup
from .channels.response import Response, own_drops
from .slot import elements, resource_grid

# Beyond this many weights, the product costs more than Sionna's interpolation.
_MAX_WEIGHTS = 2**22
# The LMMSE interpolator forms a matrix for each symbol, stream and antenna.
_MAX_LMMSE_VALUES = 2**21
# Streams' channels, over all drops, from which the covariances are taken.
_COVARIANCE_LINKS = 2048


class Estimator:
    """Maps slots `[slots, elements, N]` to h `[slots, data symbols or 1, subcarriers, N, M]`.

    As in Sionna's detectors, the estimation errors of all streams add to the noise. h is scaled by
    the gain that brings this sum back to `no`; the gain of each data element is returned with it.
    """

    def __init__(self, setup: Setup, response: Response) -> None:
        self._framework = framework = frameworks.load()
        from sionna.phy.ofdm import LSChannelEstimator

        self._setup, self._lmmse = setup, setup.interpolation == "lmmse"
        # The covariances are close to singular.
        self._precision = "double" if self._lmmse else setup.precision
        grid = resource_grid(replace(setup, precision=self._precision))
        if self._lmmse:
            self._sionnas = _lmmse_estimator(grid, *covariances(setup, response))
        else:
            self._sionnas = LSChannelEstimator(grid, setup.interpolation, precision=self._precision)
        own = framework.to_numpy(grid.pilot_pattern.pilots)[:, 0] != 0
        count = own.sum(axis=1).max()
        self.as_matrices = setup.streams * setup.vectors_per_unit * count <= _MAX_WEIGHTS
        if self.as_matrices:
            # A stream with fewer pilots than others is filled up with theirs, of weight 0.
            order = np.argsort(~own, kind="stable")[:, :count]
            self._pilots = elements(setup, PILOT_SYMBOLS)[order]
            self._probes = np.zeros((1, SLOT_SYMBOLS * grid.fft_size, count), complex)
            stream, probe = np.nonzero(np.take_along_axis(own, order, 1))
            self._probes[0, self._pilots[stream, probe], probe] = 1
            self._known: dict[float, tuple[Any, Any]] = {}

    def __call__(self, slots: Any, no: Any) -> tuple[Any, Any]:
        framework, setup = self._framework, self._setup
        if self.as_matrices:
            weights, gain = self._weights(no)
            pilots = framework.take(slots, self._pilots.ravel(), 1)
            pilots = framework.reshape(pilots, [-1, *self._pilots.shape, setup.antennas])
            h = framework.matmul(framework.cast_like(weights, slots), pilots)
        else:
            h, gain = self._estimate(slots, no)
        shape = [-1, h.shape[2] // setup.subcarriers, setup.subcarriers, setup.antennas, h.shape[1]]
        h = framework.reshape(framework.transpose(h, [0, 2, 3, 1]), shape)
        return h, framework.cast(gain, setup.precision)

    def _weights(self, no: Any) -> tuple[Any, Any]:
        """Return the weights `[1, M, elements, pilots]` and the gains."""
        framework = self._framework
        if framework.tracing():
            return self._probe(no if self._lmmse else 1.0)
        # The other interpolations do not depend on the noise, and their errors are multiples of it.
        level = float(no) if self._lmmse else 1.0
        if level not in self._known:
            weights, gain = self._probe(level)
            first = weights[:, :, : self._setup.subcarriers]
            repeated = np.tile(framework.to_numpy(first), (len(DATA_SYMBOLS), 1))
            if np.allclose(framework.to_numpy(weights), repeated, rtol=0, atol=1e-9):
                weights = first
            self._known[level] = weights, gain
        return self._known[level]

    def _probe(self, no: Any) -> tuple[Any, Any]:
        """Estimate slots whose antenna p receives 1 at each stream's pilot p, and nothing else."""
        framework, setup = self._framework, self._setup
        count = self._probes.shape[2]
        held = setup.streams * SLOT_SYMBOLS * (setup.subcarriers or 0) ** 2
        step = max(1, _MAX_LMMSE_VALUES // held) if self._lmmse else count
        pieces = [
            self._estimate(framework.tensor(self._probes[:, :, first : first + step]), no)
            for first in range(0, count, step)
        ]
        return framework.concat([h for h, _ in pieces], 3), pieces[0][1]

    def _estimate(self, slots: Any, no: Any) -> tuple[Any, Any]:
        """Return Sionna's scaled estimate `[slots, M, data elements, antennas]` and the gains."""
        framework, setup = self._framework, self._setup
        (count, antennas), data = slots.shape[1:], elements(setup)
        no = framework.cast(no, self._precision)
        shape = [-1, 1, antennas, SLOT_SYMBOLS, setup.subcarriers]
        h, errors = self._sionnas(
            framework.reshape(framework.transpose(slots, [0, 2, 1]), shape), no
        )
        errors = framework.total(framework.cast(errors[0, 0, 0], self._precision), (0, 1))
        gain = (no / (no + framework.take(framework.reshape(errors, [count]), data, 0))) ** 0.5
        h = framework.take(framework.reshape(h, [-1, antennas, setup.streams, count]), data, 3)
        return framework.transpose(framework.scaled(h, gain), [0, 2, 3, 1]), gain


def covariances(setup: Setup, response: Response) -> tuple[np.ndarray, np.ndarray]:
    """Return the channel's covariances over time and frequency, from drops of their own."""
    drops = -(-_COVARIANCE_LINKS // setup.streams)
    pieces = own_drops(response, drops, response.values_per_drop)
    time, frequency = zip(*((_covariance(h, 1), _covariance(h, 2)) for h in pieces), strict=True)
    # One time step stands for all symbols where the users stand still.
    return np.ones((SLOT_SYMBOLS, SLOT_SYMBOLS)) * np.mean(time, 0), np.mean(frequency, 0)


def _covariance(h: np.ndarray, axis: int) -> np.ndarray:
    rows = np.moveaxis(h, axis, 0).reshape(h.shape[axis], -1).astype(complex)
    return rows @ rows.conj().T / rows.shape[1]


def _lmmse_estimator(grid: Any, time: np.ndarray, frequency: np.ndarray) -> Any:
    from sionna.phy import ofdm

    # Time comes first: the errors of interpolating over frequency would be alike in both pilot
    # symbols, and Sionna's second step takes the errors of the first for independent.
    matrices = [frameworks.load().tensor(matrix) for matrix in (time, frequency)]
    if hasattr(ofdm, "LMMSEChannelEstimator"):  # From Sionna 2.1 on, in the interpolator's place.
        return ofdm.LMMSEChannelEstimator(grid, *matrices, order="t-f", precision="double")
    interpolator = ofdm.LMMSEInterpolator(grid.pilot_pattern, *matrices, order="t-f")
    return ofdm.LSChannelEstimator(grid, interpolator=interpolator, precision="double")
