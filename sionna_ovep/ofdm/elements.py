"""Moves tensors between the resource grid and the MIMO detector's `[batch, receivers, elements]`.

Only the elements on which some stream carries data reach the detector.
"""

import math
from typing import Any

import numpy as np

from ..engines import Array
from ..hosts import adapter
from .layout import Layout

host = adapter()
xp, bridge = host.xp, host.bridge


def mimo_problems(
    layout: Layout, y: Array, h_hat: Array, err_var: Array, no: Array
) -> tuple[Array, Array, dict[str, Array]]:
    """Return y, H and the noise, which is `no` per antenna unless streams interfere, then `s`."""
    antennas = bridge.static_shape(y)[2] or bridge.static_shape(h_hat)[2]
    link = [xp.shape(y)[0], layout.receivers, antennas]
    symbols, subcarriers = layout.pilots.shape[2:]

    variance = xp.broadcast_to(_variance(layout, err_var, no), [*link, symbols, subcarriers])
    variance = _on_elements(variance, link, symbols * subcarriers, layout.elements)
    y = _on_elements(y, link, symbols * layout.fft_size, layout.elements_in_fft)
    h = _on_elements(h_hat, [*link, layout.streams], symbols * subcarriers, layout.elements)
    if not layout.interfering.shape[1]:
        return y, h, {"no": variance}

    interference = _columns(h, layout.interfering)
    conjugate = xp.complex(xp.real(interference), -xp.imag(interference))
    s = interference @ xp.transpose(conjugate, (0, 1, 2, 4, 3))
    s = s + xp.astype(variance, s)[..., None] * xp.constant(np.eye(antennas), s)
    return y, _columns(h, layout.wanted), {"s": s}


def from_streams(layout: Layout, values: Array, width: int) -> Array:
    """Lay out `width` values per data symbol for the detector, with zeros for the pilots."""
    batch = xp.shape(values)[0]
    values = xp.reshape(values, [batch, len(layout.slot_of_data), width])
    values = xp.concat([values, xp.zeros_like(values[:, :1])], 1)
    slots = [layout.receivers, len(layout.elements), layout.wanted.shape[1]]
    return xp.reshape(_take(values, layout.data_of_slot, 1), [batch, *slots, width])


def to_streams(layout: Layout, detected: Array, flatten: bool) -> Array:
    """Return `[batch, transmitters, streams, data symbols, ...]`, or with its last axes merged."""
    batch, tail = xp.shape(detected)[0], xp.shape(detected)[4:]
    detected = xp.reshape(detected, [batch, len(layout.data_of_slot), *tail])
    transmitters, streams, symbols = layout.data_shape
    tail = [math.prod([symbols, *tail])] if flatten else [symbols, *tail]
    return xp.reshape(
        _take(detected, layout.slot_of_data, 1), [batch, transmitters, streams, *tail]
    )


def _variance(layout: Layout, err_var: Array, no: Array) -> Array:
    """Add the estimation errors of all streams to the noise, without expanding `err_var`."""
    xp.refuse(no < 0, "`no` is negative; pass a linear power of zero or more, not decibels")
    sizes = xp.shape(err_var)
    given = sizes[3] * sizes[4]
    error = xp.sum(xp.reshape(err_var, [*sizes[:3], given, *sizes[5:]]), 3)
    # An axis of size 1 stands for all streams along it, and a graph may not know that size.
    count = xp.sum(xp.broadcast_to(xp.constant([1.0], error), [given]), 0)
    variance = no[..., None, None] + error * (layout.streams / count)
    xp.refuse(variance < 0, "`err_var` is negative; pass a variance of zero or more")
    return variance


def _on_elements(x: Array, leading: list[Any], grid_size: int, elements: np.ndarray) -> Array:
    """Select elements of the grid in the last two axes, and put them after the receivers."""
    # Transposing first lets the selection copy whole matrices, which halves the time.
    x = xp.reshape(x, [*leading[:2], math.prod(leading[2:]), grid_size])
    x = xp.transpose(x, (0, 1, 3, 2))
    x = x if len(elements) == grid_size else _take(x, elements, 2)
    return xp.reshape(x, [*leading[:2], len(elements), *leading[2:]])


def _columns(h: Array, streams: np.ndarray) -> Array:
    """Select each receiver's own list of columns."""
    return xp.stack([_take(h[:, receiver], own, 3) for receiver, own in enumerate(streams)], 1)


def _take(x: Array, table: np.ndarray, axis: int) -> Array:
    return xp.take(x, xp.indices(table, x), axis)
