"""A detector's constellation, as the tables that the engines take."""

from typing import Any

import numpy as np

from ..core import checks
from ..core.constellation import MAX_BITS_PER_SYMBOL, prior_weights, qam_tables
from ..engines import Array
from ..engines.tensor.symbols import of_streams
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
        #: The bits of the alphabets that a stream can have.
        self.orders = tuple(range(0, self.bits + 1, 2)) if self.is_qam else (self.bits,)
        if self.is_qam:
            tables = qam_tables(self.bits)
            self._own_tables = tuple(bridge.hold(table[-1:]) for table in tables)
            self._all_tables = tuple(bridge.hold(table) for table in tables)
            self._bits_for_llr = bridge.hold(np.arange(self.bits) + 1.0)
            self._bits_for_point = bridge.hold(np.ceil(np.log2(np.arange(2**self.bits) + 1)))

    def tables(self, per_axis: bool, stream_bits: Array, like: Array) -> dict[str, Array]:
        """Return the engines' `points` and `spacing`."""
        if self.is_qam:
            levels, points, spacing = self._own_tables if stream_bits is None else self._all_tables
            points = xp.constant(levels if per_axis else points, like)
            return {"points": points, "spacing": xp.constant(spacing, like)}
        points = host.constellation_points(self._constellation)
        points = xp.astype(xp.stack([xp.real(points), xp.imag(points)], -1), like)
        gaps = points[:, None] - points
        distances = xp.sum(gaps * gaps, -1) + xp.constant(1e30 * np.eye(2**self.bits), points)
        spacing = -xp.sum(xp.max(-distances, 1), 0, True) / 2**self.bits
        return {"points": points[None], "spacing": spacing}

    def points_of_streams(self, per_axis: bool, stream_bits: Array, like: Array) -> Array:
        """Return `[..., M, levels, 1]` or `[..., M, points, 2]`, where M can be 1."""
        points = self.tables(per_axis, stream_bits, like)["points"]
        return points if stream_bits is None else of_streams(xp, points, stream_bits)

    def without_padding(self, values: Array, output: str, stream_bits: Array) -> Array:
        """Make the LLRs that a stream does not have 0, and the logits of such points -inf."""
        if stream_bits is None:
            return values
        needed = self._bits_for_llr if output == "bit" else self._bits_for_point
        is_used = xp.constant(needed, values) <= stream_bits[..., None]
        return xp.where(is_used, values, 0.0 if output == "bit" else -np.inf)

    def logits(self, llrs: Array) -> Array:
        """Turn a symbol's LLRs into logits of a QAM's levels, or else of the points."""
        return xp.matmul(llrs, xp.constant(self._prior_weights, llrs))

    def stored_points(self) -> list[list[float]] | None:
        """Return the points as JSON holds them, or None for a QAM."""
        if self.is_qam:
            return None
        points = bridge.to_numpy(host.constellation_points(self._constellation))
        return np.stack([points.real, points.imag], -1).tolist()
