"""Sionna's TR 38.901 uplinks to a planar array: UMi, UMa and the clustered delay lines."""

import math
from collections.abc import Callable
from typing import Any

from ... import frameworks
from ...settings.fields import CDL_CHANNELS, Setup

CARRIER_FREQUENCY = 3.5e9
# The models hold up to 24 clusters of 20 rays for every pair of antennas.
_CLUSTERS, _RAYS = 24, 20

#: (drops, time steps, steps per second) -> Sionna's path gains and delays, a transmitter a stream
Paths = Callable[[Any, int, float], tuple[Any, Any]]


def frequency_response(
    setup: Setup, frequencies: Any, steps: int, steps_per_second: float
) -> Callable[[Any], Any]:
    """Return a function that draws `[drops, 1, N, M, 1, steps, frequencies]`."""
    from sionna.phy.channel import cir_to_ofdm_channel

    paths = _delay_line(setup) if setup.channel in CDL_CHANNELS else _urban(setup)
    # Normalising gives each stream a mean power of 1 over the array, the time and the band.
    return lambda drops: cir_to_ofdm_channel(
        frequencies, *paths(drops, steps, steps_per_second), normalize=True
    )


def ray_values(setup: Setup, frequencies: int) -> int:
    """Return about how many values drawing one time step of a drop holds."""
    return setup.antennas * setup.streams * _CLUSTERS * max(_RAYS, frequencies // 2)


def _urban(setup: Setup) -> Paths:
    """Drop single-antenna users into one sector."""
    from sionna.phy.channel import gen_single_sector_topology, tr38901

    model = {"umi": tr38901.UMi, "uma": tr38901.UMa}[setup.channel](
        o2i_model="low", enable_pathloss=False, enable_shadow_fading=False, **_uplink(setup, 1)
    )
    speeds = dict.fromkeys(("min_ut_velocity", "max_ut_velocity"), setup.speed or 0.0)

    def paths(drops: Any, steps: int, steps_per_second: float) -> tuple[Any, Any]:
        topology = gen_single_sector_topology(
            drops, setup.streams, setup.channel, precision=setup.precision, **speeds
        )
        frameworks.load().set_topology(model, topology)
        return model(steps, steps_per_second)

    return paths


def _delay_line(setup: Setup) -> Paths:
    """Send each stream from one antenna of a single user, since a CDL is a single link."""
    from sionna.phy.channel import tr38901

    speeds = dict.fromkeys(("min_speed", "max_speed"), setup.speed or 0.0)
    model = tr38901.CDL(
        setup.channel[-1].upper(), setup.delay_spread, **_uplink(setup, setup.streams), **speeds
    )

    def paths(drops: Any, steps: int, steps_per_second: float) -> tuple[Any, Any]:
        gains, delays = model(drops, steps, steps_per_second)
        return frameworks.load().transpose(gains, [0, 1, 2, 4, 3, 5, 6]), delays

    return paths


def _uplink(setup: Setup, user_antennas: int) -> dict[str, Any]:
    """Return the arguments that all models share."""
    from sionna.phy.channel.tr38901 import AntennaArray

    common = {"carrier_frequency": CARRIER_FREQUENCY, "precision": setup.precision}

    def array(antennas: int, pattern: str, *, planar: bool) -> Any:
        dual = setup.polarization == "dual" and antennas % 2 == 0
        places = antennas // 2 if dual else antennas
        rows = max(r for r in range(1, math.isqrt(places) + 1) if places % r == 0) if planar else 1
        kind = ("dual", "cross") if dual else ("single", "V")
        return AntennaArray(rows, places // rows, *kind, pattern, **common)

    return common | {
        "ut_array": array(user_antennas, "omni", planar=False),
        "bs_array": array(setup.antennas, "38.901", planar=True),
        "direction": "uplink",
    }
