"""Checks the arguments of a call against the grid, as far as their shapes are known."""

from typing import Any

from ..detectors.inputs import tensor
from ..engines import Array
from ..hosts import adapter
from .layout import Layout

xp, bridge = adapter().xp, adapter().bridge

Axes = dict[str, int | None]  # the name and, if known, the size of each axis


def signals(
    layout: Layout, y: Any, h_hat: Any, err_var: Any, no: Any
) -> tuple[Array, Array, Array, Array]:
    """Return the four as tensors, `err_var` with seven axes and `no` with three."""
    link: Axes = {"batch_size": None, "num_rx": layout.receivers, "num_rx_ant": None}
    grid: Axes = {"num_ofdm_symbols": layout.ofdm_symbols, "fft_size": layout.fft_size}
    y = _exact("y", y, "complex", link | grid, "keep the guard and DC carriers in it")
    link["batch_size"], _, link["num_rx_ant"] = bridge.static_shape(y)[:3]

    names = ("num_tx", "num_streams_per_tx", "num_ofdm_symbols", "num_effective_subcarriers")
    channel = link | dict(zip(names, layout.shape, strict=True))
    advice = (
        "the first and the last two may be 1, and RemoveNulledSubcarriers takes the guard and DC "
        "carriers out of a true channel"
    )
    h_hat = _exact("h_hat", h_hat, "complex", channel, advice, may_be_one=(0, 5, 6))
    if link["num_rx_ant"] is None and bridge.static_shape(h_hat)[2] is None:
        raise ValueError(
            f"`y` or `h_hat` must have a known num_rx_ant when a graph is traced, got shapes "
            f"{list(y.shape)} and {list(h_hat.shape)}; state it with tf.ensure_shape"
        )
    err_var = _broadcastable("err_var", err_var, channel, "last")
    return y, h_hat, err_var, _broadcastable("no", no, link, "first")


def prior(layout: Layout, value: Any, y: Array, output: str, bits: int) -> Array:
    transmitters, streams, symbols = layout.data_shape
    batch = bridge.static_shape(y)[0]
    axes: Axes = {"batch_size": batch, "num_tx": transmitters, "num_streams_per_tx": streams}
    if output == "bit":
        axes["num_data_symbols * num_bits_per_symbol"] = symbols * bits
    else:
        axes |= {"num_data_symbols": symbols, "num_points": 2**bits}
    return _exact("prior", value, "real", axes, f"it is laid out as the soft {output!r} output is")


def stream_bits(layout: Layout, value: Any, batch: int | None) -> Array:
    """Return `[batch or 1, streams]`. The MIMO detector checks the values."""
    transmitters, per_transmitter = layout.shape[:2]
    axes: Axes = {
        "batch_size": batch,
        "num_tx": transmitters,
        "num_streams_per_tx": per_transmitter,
    }
    forms = f"{_describe(axes)}, with or without its first axis, or with the last two as one"
    x = tensor("stream_bits", value, ("real",), forms, 0)
    shape = bridge.static_shape(x)
    if lists_all_streams(layout, shape):
        leading = xp.shape(x)[:-1]
        x = xp.reshape(x, [*leading, transmitters, per_transmitter])
    elif len(shape) == 1 and shape[0] != 1:  # it could mean transmitters or the streams of each
        raise ValueError(f"`stream_bits` must have shape {forms}, got {list(shape)}")
    x = _broadcastable("stream_bits", x, axes, "last")
    x = xp.broadcast_to(x, [xp.shape(x)[0], transmitters, per_transmitter])
    return xp.reshape(x, [xp.shape(x)[0], layout.streams])


def lists_all_streams(layout: Layout, shape: tuple[int | None, ...]) -> bool:
    """Tell whether a `stream_bits` has one axis for the streams of all transmitters."""
    if len(shape) == 1:
        return _agree(shape[0], layout.streams)
    return len(shape) == 2 and shape[1] == layout.streams


def _exact(
    name: str, value: Any, kind: str, axes: Axes, advice: str, may_be_one: tuple[int, ...] = ()
) -> Array:
    x = tensor(name, value, (kind,), _describe(axes), 0)
    shape = bridge.static_shape(x)
    sizes = [None if i in may_be_one and size == 1 else size for i, size in enumerate(shape)]
    if len(shape) != len(axes) or not all(map(_agree, sizes, axes.values())):
        raise ValueError(f"`{name}` must have shape {_describe(axes)}, got {list(shape)}; {advice}")
    return x


def _broadcastable(name: str, value: Any, axes: Axes, end: str) -> Array:
    """Add axes of size 1 to an argument that has only the `end` ("first" or "last") ones."""
    given = tensor(name, value, ("real",), f"broadcastable to {_describe(axes)}", 0)
    missing = [None] * (len(axes) - len(given.shape))
    x = given[(..., *missing) if end == "first" else (*missing, ...)]
    shape = bridge.static_shape(x)
    pairs = zip(shape, axes.values(), strict=False)
    if len(shape) != len(axes) or not all(size == 1 or _agree(size, full) for size, full in pairs):
        raise ValueError(
            f"`{name}` must be a scalar or have the {end} axes of {_describe(axes)}, "
            f"any of which may be 1, got shape {list(given.shape)}"
        )
    return x


def _agree(size: int | None, other: int | None) -> bool:
    return size is None or other is None or size == other


def _describe(axes: Axes) -> str:
    return f"[{', '.join(name if n is None else f'{name}={n}' for name, n in axes.items())}]"
