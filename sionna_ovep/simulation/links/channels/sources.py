"""Channel sources. Each draws matrices `[vectors, N, M]` with Sionna's random generators."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import frameworks
from ...settings.fields import DROP_CHANNELS, Setup
from ...settings.scenario import open_channel_file
from .tr38901 import frequency_response, ray_values

BANDWIDTH = 20e6
# Drawing, correlating and detecting each hold a few arrays of the channel's size.
COPIES = 8


class ChannelSource(NamedTuple):
    """`draw(units)`, whether graph mode repays its tracing, and the values held per unit."""

    draw: Callable[[Any], Any]
    compile: bool
    values_per_unit: int


def channel_source(setup: Setup) -> ChannelSource:
    """Return the source of a link's channel."""
    if setup.channel in DROP_CHANNELS:
        return ChannelSource(_drops(setup), False, ray_values(setup, setup.vectors_per_unit))
    draw = _stored(setup) if setup.channel == "file" else _rayleigh(setup)
    per_unit = setup.vectors_per_unit
    held = COPIES * setup.antennas * setup.streams * per_unit
    return ChannelSource(lambda units: draw(units * per_unit), True, held)


def _complex_dtype(setup: Setup) -> type:
    return np.complex64 if setup.precision == "single" else np.complex128


def _rayleigh(setup: Setup) -> Callable[[Any], Any]:
    framework = frameworks.load()
    from sionna.phy.channel import GenerateFlatFadingChannel, KroneckerModel, exp_corr_mat

    antennas = setup.antennas
    white = GenerateFlatFadingChannel(setup.streams, antennas, precision=setup.precision)
    if not setup.rho:
        return white

    # Sionna's model factorises R at every call and multiplies in complex arithmetic. Its factor is
    # real, and taken once in double precision it also exists at rho = 1.
    correlation = exp_corr_mat(
        framework.tensor(np.complex128(min(setup.rho, 1 - 1e-12))), antennas, precision="double"
    )
    model = KroneckerModel(r_rx=correlation, precision="double")
    factor = framework.to_numpy(model(framework.tensor(np.eye(antennas, dtype=complex))))
    root = framework.cast(factor.real.copy(), setup.precision)
    return lambda units: framework.real_times_complex(root, white(units))


def _drops(setup: Setup) -> Callable[[Any], Any]:
    framework = frameworks.load()
    count = setup.vectors_per_unit
    frequencies = framework.cast(
        ((np.arange(count) + 0.5) / count - 0.5) * BANDWIDTH, setup.precision
    )
    response = frequency_response(setup, frequencies, 1, 1.0)

    def draw(units: Any) -> Any:
        h = framework.reshape(response(units), [-1, setup.antennas, setup.streams, count])
        h = framework.transpose(h, [0, 3, 1, 2])
        return framework.reshape(h, [-1, setup.antennas, setup.streams])

    return draw


def _stored(setup: Setup) -> Callable[[Any], Any]:
    framework = frameworks.load()
    from sionna.phy import config

    channels = open_channel_file(setup)
    if channels.fingerprint != setup.channel_fingerprint:
        raise ValueError(f"{setup.channel_file} has other content than when the run started")
    dtype = _complex_dtype(setup)

    def take(count: int) -> np.ndarray:
        # With replacement, so that vectors are independent however the file's matrices are related.
        indices = config.np_rng.integers(channels.num_samples, size=count)
        return np.ascontiguousarray(channels.take(indices), dtype)

    shape = (setup.antennas, setup.streams)
    return lambda units: framework.from_numpy_function(take, units, shape, dtype)
