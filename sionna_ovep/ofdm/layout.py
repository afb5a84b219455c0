"""Where each stream's data lies on the resource grid and who detects it, as NumPy tables."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np


class Layout:
    """The index tables of one resource grid and stream management.

    Streams are numbered transmitter by transmitter, and elements OFDM symbol by OFDM symbol. A
    "slot" is one entry of the MIMO detector's `[receivers, len(elements), streams per receiver]`.

    Args:
        fft_size: Number of subcarriers, the nulled ones included.
        subcarriers: The indices of the effective subcarriers.
        pilots: `[transmitters, streams of each, OFDM symbols, effective subcarriers]`, true where
            a stream carries no data.
        wanted: `[receivers, streams of each]`, the streams that each receiver detects.
    """

    def __init__(self, fft_size: int, subcarriers: Any, pilots: Any, wanted: Any) -> None:
        self.fft_size = int(fft_size)
        self.subcarriers = np.asarray(subcarriers, int)
        self.pilots = np.asarray(pilots, bool)
        self.wanted = np.asarray(wanted, int)
        transmitters, per_transmitter, self.ofdm_symbols, width = self.pilots.shape
        self.receivers, per_receiver = self.wanted.shape
        self.streams = transmitters * per_transmitter
        if width != len(self.subcarriers):
            raise ValueError(
                f"`resource_grid` has {len(self.subcarriers)} effective subcarriers, but its pilot "
                f"pattern covers {width}; leave the guard and DC carriers out of the pattern"
            )
        if sorted(self.wanted.flat) != list(range(self.streams)):
            raise ValueError(
                f"`stream_management` must give each of the {self.streams} streams to exactly one "
                f"receiver, got {self.wanted.tolist()}; change its `rx_tx_association`"
            )
        self.interfering = np.array([np.setdiff1d(range(self.streams), w) for w in self.wanted])

        is_data = ~self.pilots.reshape(self.streams, -1)
        self.elements = np.flatnonzero(is_data.any(0))
        if not self.elements.size:
            raise ValueError("`resource_grid` holds only pilots; leave some elements for data")
        symbol, subcarrier = np.divmod(self.elements, width)
        self.elements_in_fft = symbol * self.fft_size + self.subcarriers[subcarrier]

        slot_count = self.streams * len(self.elements)
        slots = np.arange(slot_count).reshape(self.receivers, -1, per_receiver)
        by_stream = slots.swapaxes(1, 2).reshape(self.streams, -1)[np.argsort(self.wanted, None)]
        self.slot_of_data = by_stream[is_data[:, self.elements]]
        self.data_shape = (transmitters, per_transmitter, len(self.slot_of_data) // self.streams)
        # A slot that holds a pilot points one past the last data symbol.
        self.data_of_slot = np.full(slot_count, len(self.slot_of_data))
        self.data_of_slot[self.slot_of_data] = np.arange(len(self.slot_of_data))

    @classmethod
    def read(cls, grid: Any, management: Any, to_numpy: Callable[[Any], np.ndarray]) -> "Layout":
        """Read a `ResourceGrid` and a `StreamManagement`, which are alike in every Sionna."""
        for name, value, kind, mark in (
            ("resource_grid", grid, "ResourceGrid", "effective_subcarrier_ind"),
            ("stream_management", management, "StreamManagement", "rx_stream_ids"),
        ):
            if not hasattr(value, mark):
                raise TypeError(
                    f"`{name}` must be a Sionna {kind}, got {value!r:.60}; the arguments are "
                    "(output, resource_grid, stream_management, num_bits_per_symbol, ...)"
                )
        pilots = to_numpy(grid.pilot_pattern.mask)
        managed = (int(management.num_tx), int(management.num_streams_per_tx))
        if pilots.shape[:2] != managed:
            raise ValueError(
                f"(num_tx, num_streams_per_tx) is {pilots.shape[:2]} in `resource_grid` but "
                f"{managed} in `stream_management`; build both with the same numbers"
            )
        return cls(grid.fft_size, grid.effective_subcarrier_ind, pilots, management.rx_stream_ids)

    def with_tables(self, convert: Callable[[np.ndarray], Any]) -> "Layout":
        """Return a copy whose tables have passed through `convert`."""
        layout = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(layout, name, convert(value))
        return layout

    def to_config(self) -> dict[str, Any]:
        """Return JSON for `from_config`. The mask has a line of 0 and 1 for each OFDM symbol."""
        digits = np.where(self.pilots, "1", "0")
        return {
            "fft_size": self.fft_size,
            "subcarriers": self.subcarriers.tolist(),
            "pilots": [[["".join(row) for row in mask] for mask in masks] for masks in digits],
            "wanted": self.wanted.tolist(),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Layout":
        pilots = np.array(config["pilots"])[..., None].view("U1") == "1"
        return cls(config["fft_size"], config["subcarriers"], pilots, config["wanted"])
