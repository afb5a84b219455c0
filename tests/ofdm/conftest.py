"""Resource grids with seeded signals on them."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from grids import pilot_grid
from samples import gaussian, qam
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from sionna_ovep.core.constellation import bit_labels

# The association of receivers and transmitters, the streams of each transmitter, and the pilots.
LINKS = {
    "uplink": ([[1, 1]], 2, "kronecker"),
    "no pilots": ([[1]], 1, "empty"),
    "staggered pilots": ([[1, 1, 1]], 1, "staggered"),
    "downlink": ([[1], [1]], 4, "kronecker"),
    "three cells": ([[0, 0, 1, 0, 1, 0], [1, 0, 0, 0, 0, 1], [0, 1, 0, 1, 0, 0]], 1, "staggered"),
}
BATCH, ANTENNAS, OFDM_SYMBOLS, SUBCARRIERS, BITS = 2, 5, 3, 8, 4


def staggered_pilots(rng, transmitters, streams):
    """Give all streams a pilot on the first element, and each three of its own, one silent."""
    mask = np.zeros((transmitters, streams, OFDM_SYMBOLS * SUBCARRIERS), bool)
    mask[..., :4] = True
    mask[..., 1:] = rng.permuted(mask[..., 1:], axis=-1)
    mask = mask.reshape(transmitters, streams, OFDM_SYMBOLS, SUBCARRIERS)
    values = qam(2)[rng.integers(4, size=(transmitters, streams, 4))] * [1, 1, 0, 1.5]
    return PilotPattern(mask, values.astype(np.complex64))


@cache
def draw_link(name):
    association, streams, pilots = LINKS[name]
    receivers, transmitters = np.shape(association)
    rng = np.random.default_rng(1)
    nulled = {} if pilots == "empty" else {"num_guard_carriers": (1, 2), "dc_null": True}
    if pilots == "staggered":
        pilots = staggered_pilots(rng, transmitters, streams)
    grid = ResourceGrid(
        OFDM_SYMBOLS,
        SUBCARRIERS + (4 if nulled else 0),
        15e3,
        transmitters,
        streams,
        pilot_pattern=pilots,
        pilot_ofdm_symbol_indices=[1],
        **nulled,
    )
    management = StreamManagement(np.array(association), streams)

    is_data = np.asarray(grid.pilot_pattern.mask) == 0
    sent = rng.integers(2**BITS, size=(BATCH, *is_data.shape))
    h = gaussian(rng, BATCH, receivers, ANTENNAS, *is_data.shape)
    h *= np.where(management.stream_association, 1, 0.2)[:, None, :, :, None, None]
    y = 0.2 * gaussian(rng, BATCH, receivers, ANTENNAS, OFDM_SYMBOLS, grid.fft_size)
    x = np.where(is_data, qam(BITS)[sent], pilot_grid(grid, np.asarray))
    y[..., grid.effective_subcarrier_ind] += np.einsum("brntsof,btsof->brnof", h, x)
    return SimpleNamespace(
        grid=grid,
        management=management,
        setup=(grid, management, BITS),
        is_data=is_data,
        bits=bit_labels(BITS)[sent[:, is_data]].reshape(BATCH, transmitters, streams, -1),
        inputs=(y, h, rng.uniform(0, 0.02, h.shape), rng.uniform(0.03, 0.06, y.shape[:3])),
    )


@pytest.fixture
def link(request):
    """The uplink, or the link that an indirect parameter names."""
    return draw_link(getattr(request, "param", "uplink"))


@pytest.fixture(params=LINKS)
def any_link(request):
    return draw_link(request.param)
