"""Channel sources. Each draws matrices `[vectors, N, M]` with Sionna's random generators."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import frameworks
from .fields import DROP_CHANNELS, Setup
from .scenario import open_channel_file

CARRIER_FREQUENCY = 3.5e9
BANDWIDTH = 20e6
# TR 38.901 holds up to 24 clusters of 20 rays for every pair of antennas.
_CLUSTERS, _RAYS = 24, 20
# Drawing, correlating and detecting each hold a few arrays of the channel's size.
_COPIES = 8


class ChannelSource(NamedTuple):
    """`draw(units)`, whether graph mode repays its tracing, and the values held per unit."""

    draw: Callable[[Any], Any]
    compile: bool
    values_per_unit: int


def channel_source(setup: Setup) -> ChannelSource:
    """Return the source of a link's channel."""
    size = setup.antennas * setup.streams
    if setup.channel in DROP_CHANNELS:
        held = size * _CLUSTERS * max(_RAYS, setup.vectors_per_unit // 2)
        return ChannelSource(_drops(setup), False, held)
    draw = _stored(setup) if setup.channel == "file" else _rayleigh(setup)
    return ChannelSource(draw, True, _COPIES * size)


def tr38901_model(setup: Setup) -> Any:
    """Return Sionna's UMi or UMa uplink from single-antenna users to a planar array."""
    from sionna.phy.channel import tr38901

    dual = setup.polarization == "dual"
    elements = setup.antennas // 2 if dual else setup.antennas
    rows = max(r for r in range(1, math.isqrt(elements) + 1) if elements % r == 0)
    common = {"carrier_frequency": CARRIER_FREQUENCY, "precision": setup.precision}
    return {"umi": tr38901.UMi, "uma": tr38901.UMa}[setup.channel](
        o2i_model="low",
        ut_array=tr38901.AntennaArray(1, 1, "single", "V", "omni", **common),
        bs_array=tr38901.AntennaArray(
            rows, elements // rows, setup.polarization, "cross" if dual else "V", "38.901", **common
        ),
        direction="uplink",
        enable_pathloss=False,
        enable_shadow_fading=False,
        **common,
    )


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
    from sionna.phy.channel import cir_to_ofdm_channel, gen_single_sector_topology

    model = tr38901_model(setup)
    count = setup.vectors_per_unit
    frequencies = framework.cast(
        ((np.arange(count) + 0.5) / count - 0.5) * BANDWIDTH, setup.precision
    )

    def draw(units: Any) -> Any:
        topology = gen_single_sector_topology(
            units, setup.streams, setup.channel, precision=setup.precision
        )
        framework.set_topology(model, topology)
        # Normalising gives each user a mean power of 1 over the array and the band.
        h = cir_to_ofdm_channel(frequencies, *model(1, 1.0), normalize=True)
        h = framework.reshape(h, [-1, setup.antennas, setup.streams, count])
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
