"""Matrices from a user's channel file."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import frameworks
from .kinds import Draw

if TYPE_CHECKING:
    from ...settings.fields import Setup


def matrices(setup: Setup) -> Draw:
    from sionna.phy import config

    # The settings import the table of channels.
    from ...settings.scenario import open_channel_file

    channels = open_channel_file(setup)
    if channels.fingerprint != setup.channel_fingerprint:
        raise ValueError(f"{setup.channel_file} has other content than when the run started")
    dtype = np.complex64 if setup.precision == "single" else np.complex128

    def take(count: int) -> np.ndarray:
        # With replacement, so that vectors are independent however the file's matrices are related.
        indices = config.np_rng.integers(channels.num_samples, size=count)
        return np.ascontiguousarray(channels.take(indices), dtype)

    shape = (setup.antennas, setup.streams)
    return lambda vectors: frameworks.load().from_numpy_function(take, vectors, shape, dtype)
