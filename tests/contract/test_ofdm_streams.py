"""Grids on which the streams differ: pilots among data, and a modulation for each stream."""

import numpy as np
import samples
from contract.drivers import host
from contract.helpers import DOUBLE, detect, each_compiler, tensors
from grids import by_receivers
from numpy.testing import assert_allclose

from sionna_ovep import OvEPDetector, ofdm


def two_cells_with_scattered_pilots():
    """Return a grid, its stream management and inputs; two users of two streams each."""
    rng = np.random.default_rng(0)
    mask = rng.permuted(np.tile(np.arange(12) < 2, (2, 2, 1)), axis=-1).reshape(2, 2, 3, 4)
    pilots = samples.gaussian(rng, 2, 2, 2) * [1, 0]
    pattern = host.phy.ofdm.PilotPattern(mask, pilots, **DOUBLE)
    grid = host.phy.ofdm.ResourceGrid(
        3, 5, 15e3, 2, 2, dc_null=True, pilot_pattern=pattern, **DOUBLE
    )
    management = host.phy.mimo.StreamManagement(np.eye(2, dtype=int)[::-1], 2)
    y, h = samples.gaussian(rng, 2, 2, 3, 3, 5), samples.gaussian(rng, 2, 2, 3, 2, 2, 3, 4)
    noise = rng.uniform(0, 0.02, h.shape), rng.uniform(0.1, 0.2, (2, 2, 3))
    return grid, management, (y, h, *noise)


GRID, MANAGEMENT, INPUTS = two_cells_with_scattered_pilots()
PRIOR = np.random.default_rng(1).normal(size=(2, 2, 2, 10 * 4))
# One estimate for all batch items and OFDM symbols.
STATIC = (INPUTS[0], INPUTS[1][:1, ..., :1, :], INPUTS[2][..., :1, :], INPUTS[3])


def test_pilots_are_cancelled_with_a_full_or_a_static_channel():
    mimo = OvEPDetector("bit", 4, l=2, **DOUBLE)
    detector = ofdm.OvEPDetector("bit", GRID, MANAGEMENT, 4, l=2, **DOUBLE)
    for y, h, err_var, no in INPUTS, STATIC:
        full = (y, *(np.broadcast_to(x, INPUTS[1].shape) for x in (h, err_var)), no)
        expected = by_receivers(
            lambda y, h, s, prior, _: detect(mimo, y, h, s, prior=prior),
            *(GRID, MANAGEMENT, full, host.numpy, PRIOR),
        )
        assert_allclose(detect(detector, y, h, err_var, no, prior=PRIOR), expected, atol=1e-8)


@each_compiler
def test_compiled_equals_eager(compiler):
    detector = ofdm.OvEPDetector("bit", GRID, MANAGEMENT, 4, l=2, **DOUBLE)
    compiled = host.COMPILERS[compiler](lambda *x: host.call(detector, *x))
    assert_allclose(host.numpy(compiled(*tensors(*STATIC))), detect(detector, *STATIC), atol=1e-8)


def test_a_saved_model_cancels_the_same_pilots(tmp_path):
    detector = ofdm.EPDetector("bit", GRID, MANAGEMENT, 4, l=2, cancel_pilots=True, **DOUBLE)
    loaded = host.reload(detector, INPUTS, tmp_path)
    assert_allclose(host.numpy(loaded(*tensors(*INPUTS))), detect(detector, *INPUTS), atol=1e-12)
