"""A detector's constellation, as the tables that the engines take."""

from typing import Any

import numpy as np

from ..core import checks
from ..core.constellation import MAX_BITS_PER_SYMBOL, prior_weights, qam_levels, qam_points
from ..engines import Array
from ..hosts import adapter

host = adapter()
xp, bridge = host.xp, host.bridge


class Alphabet:
    """A square QAM, which is denoised per axis, or any other Sionna `Constellation`."""

    def __init__(self, num_bits_per_symbol: int | None, constellation: Any) -> None:
        if constellation is not None and not isinstance(constellation, host.Constellation):
            raise TypeError(
                f"`constellation` must be a Sionna Constellation, got {constellation!r:.60}; "
                "wrap your points in a 'custom' one"
            )
        own_bits = None if constellation is None else int(constellation.num_bits_per_symbol)
        bits = own_bits if num_bits_per_symbol is None else num_bits_per_symbol
        self.bits = checks.integer("num_bits_per_symbol", bits, 1, MAX_BITS_PER_SYMBOL)
        if own_bits not in (None, self.bits):
            raise ValueError(
                f"`num_bits_per_symbol`={bits} contradicts `constellation`, which has {own_bits}; "
                "leave it out"
            )
        if constellation is None and self.bits % 2:
            raise ValueError(
                f"`num_bits_per_symbol`={bits} is odd, and a square QAM needs an even number; "
                "pass `constellation=` for any other alphabet"
            )
        self.is_qam = constellation is None or host.is_standard_qam(constellation)
        self._constellation = constellation
        self._prior_weights = bridge.hold(prior_weights(self.bits, self.is_qam))
        if self.is_qam:
            self._levels = bridge.hold(qam_levels(self.bits)[:, None])
            self._points = bridge.hold(qam_points(self.bits))

    def table(self, per_axis: bool, like: Array) -> Array:
        """Return the `[levels, 1]` of one axis, or all `[points, 2]`."""
        if self.is_qam:
            return xp.constant(self._levels if per_axis else self._points, like)
        points = host.constellation_points(self._constellation)
        return xp.astype(xp.stack([xp.real(points), xp.imag(points)], -1), like)

    def logits(self, llrs: Array) -> Array:
        """Turn a symbol's LLRs into logits of a QAM's levels, or else of the points."""
        return xp.matmul(llrs, xp.constant(self._prior_weights, llrs))

    def squared_spacing(self, table: Array) -> Array:
        """Return the mean squared distance from a point to its nearest neighbour."""
        if self.is_qam:
            return 6 / (2**self.bits - 1)
        gaps = table[:, None] - table
        distances = xp.sum(gaps * gaps, -1) + xp.constant(1e30 * np.eye(2**self.bits), table)
        return -xp.sum(xp.max(-distances, 1), 0) / 2**self.bits

    def stored_points(self) -> list[list[float]] | None:
        """Return the points as JSON holds them, or None for a QAM."""
        if self.is_qam:
            return None
        points = bridge.to_numpy(host.constellation_points(self._constellation))
        return np.stack([points.real, points.imag], -1).tolist()
