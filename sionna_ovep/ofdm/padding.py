"""Takes the zeros out of the LLRs of streams with fewer bits than the layer, and puts them back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..detectors.inputs import tensor
from ..engines import Array
from ..hosts import adapter
from . import inputs
from .layout import Layout

xp, bridge = adapter().xp, adapter().bridge


def unpad(layout: Layout, bits: int, llr: Any, stream_bits: Any) -> list[Any]:
    """See `GridDetector.unpad`."""
    llr = inputs.soft_values("llr", layout, llr, None, "bit", bits)
    batch, symbols = xp.shape(llr)[0], layout.data_shape[2]
    orders = _orders(layout.shape[:2], bits, stream_bits, bridge.static_shape(llr)[0])
    llr = xp.reshape(llr, [batch, layout.streams, symbols, bits])
    if len(orders) == 1:
        return [
            xp.reshape(llr[:, stream, :, :own], [batch, symbols * own])
            for stream, own in enumerate(orders[0])
        ]
    return [
        [xp.reshape(llr[item, stream, :, : row[stream]], [-1]) for item, row in enumerate(orders)]
        for stream in range(layout.streams)
    ]


def pad(layout: Layout, bits: int, llrs: Sequence[Any]) -> Array:
    """See `GridDetector.pad`."""
    if not isinstance(llrs, list | tuple) or len(llrs) != layout.streams:
        raise ValueError(
            f"`llrs` must be a list with an entry for each of the {layout.streams} streams, as "
            f"`unpad` returns it, got {llrs!r:.60}"
        )
    symbols = layout.data_shape[2]
    streams = [
        xp.stack([_padded(row, 1, symbols, bits) for row in own], 0)
        if isinstance(own, list | tuple)
        else _padded(own, 2, symbols, bits)
        for own in llrs
    ]
    shape = [xp.shape(streams[0])[0], *layout.shape[:2], symbols * bits]
    return xp.reshape(xp.stack(streams, 1), shape)


@bridge.untraced
def _orders(streams: tuple[int, ...], bits: int, value: Any, batch: int | None) -> list[list[int]]:
    """Return `stream_bits` as Python integers, which decide the shapes."""
    is_plain = isinstance(value, int | list | tuple | np.ndarray | np.generic)
    try:
        given = np.asarray(value if is_plain else bridge.to_numpy(value), float)
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise TypeError(
            "`unpad` needs the values of `stream_bits`, as a list or an array that is not traced, "
            f"got {value!r:.60}"
        ) from error
    for wrong in given[~np.isin(given, range(0, bits + 1, 2))][:1]:
        raise ValueError(f"`stream_bits` must be even numbers from 0 to {bits}, got {wrong:g}")
    return inputs.per_stream(np, given.astype(int), streams, batch).tolist()


def _padded(value: Any, rank: int, symbols: int, bits: int) -> Array:
    """Return `[..., symbols, bits]`."""
    x = tensor("llrs", value, ("real",), "[batch_size, LLRs], or a list of [LLRs]", rank)
    shape, lengths = bridge.static_shape(x), range(0, symbols * bits + 1, 2 * symbols)
    if len(shape) != rank or shape[-1] not in lengths:
        raise ValueError(
            f"an entry of `llrs` must have shape [batch_size, LLRs] or be a list of [LLRs], where "
            f"LLRs is one of {list(lengths)}, got {list(shape)}"
        )
    leading, own = [*xp.shape(x)[:-1], symbols], shape[-1] // symbols
    zeros = xp.broadcast_to(xp.constant(0.0, x), [*leading, bits - own])
    return xp.concat([xp.reshape(x, [*leading, own]), zeros], rank)
