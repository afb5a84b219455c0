"""The detectors on a resource grid and in the host's 5G receiver."""

import numpy as np
import pytest
import samples
from contract.drivers import host
from contract.helpers import DOUBLE, both_engines, detect, each_compiler, single, tensors, two_cells
from numpy.testing import assert_allclose, assert_array_equal

from sionna_ovep import EPDetector, ofdm

GRID, MANAGEMENT, INPUTS = two_cells()


@both_engines
@pytest.mark.parametrize(("output", "hard_out"), [("bit", False), ("symbol", True)])
def test_ep_equals_the_hosts(backend, output, hard_out):
    arguments = (output, GRID, MANAGEMENT, 4, hard_out, 3)
    ours = detect(ofdm.EPDetector(*arguments, backend=backend, **DOUBLE), *INPUTS)
    theirs = detect(host.phy.ofdm.EPDetector(*arguments, **DOUBLE), *INPUTS)
    assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)


def test_prior_reaches_its_own_element():
    detector = ofdm.OvEPDetector("bit", GRID, MANAGEMENT, 2, l=2, **DOUBLE)
    plain = detect(detector, *INPUTS)
    prior = np.zeros_like(plain)
    prior[1, 1, 0, 6] = 3.0
    moved = abs(detect(detector, *INPUTS, prior=prior) - plain) > 1e-9
    assert moved[1, 1, 1, 6:8].all()
    assert moved.sum() == moved[1, 1, :, 6:8].sum()


@each_compiler
def test_compiled_equals_eager(compiler):
    detector = ofdm.OvEPDetector("bit", GRID, MANAGEMENT, 2, l=2, **DOUBLE)
    prior = np.random.default_rng(0).normal(size=(2, 2, 2, 16))
    compiled = host.COMPILERS[compiler](lambda *x: host.call(detector, *x[:4], prior=x[4]))
    expected = detect(detector, *INPUTS, prior=prior)
    assert_allclose(host.numpy(compiled(*tensors(*INPUTS, prior))), expected, atol=1e-8)


def test_gradient_matches_finite_differences():
    detector = ofdm.OvEPDetector("bit", GRID, MANAGEMENT, 2, l=2, **DOUBLE)
    found = host.gradients(lambda *x: host.call(detector, *x), INPUTS)
    rng = np.random.default_rng(1)
    steps = [1e-6 * rng.permuted(x) for x in INPUTS]
    up, down = (
        detect(detector, *(x + sign * step for x, step in zip(INPUTS, steps, strict=True))).sum()
        for sign in (1, -1)
    )
    predicted = sum(np.vdot(*pair).real for pair in zip(found, steps, strict=True))
    assert predicted == pytest.approx((up - down) / 2, rel=1e-4)


def test_saved_model_keeps_the_grid_and_the_weights(tmp_path):
    detector = ofdm.EPDetector("bit", GRID, MANAGEMENT, 2, l=2, trainable=True)
    assert isinstance(detector.detector, EPDetector)
    host.assign(detector.detector.llr_scale, 0.25)
    inputs = single(*INPUTS)
    loaded = host.reload(detector, inputs, tmp_path)
    assert_array_equal(host.numpy(loaded(*tensors(*inputs))), detect(detector, *inputs))


@pytest.mark.parametrize("compiler", [None, pytest.param("graph", marks=pytest.mark.slow)])
def test_pusch_receiver_decodes(compiler):
    nr, no = host.phy.nr, np.float32(0.01)
    host.phy.config.seed = 0
    transmitter = samples.pusch_transmitter(nr)
    x, bits = map(host.numpy, transmitter(2))
    rng = np.random.default_rng(0)
    y = np.einsum("brnts,btsof->brnof", samples.gaussian(rng, 2, 1, 8, 2, 1), x)
    y += np.sqrt(no) * samples.gaussian(rng, *y.shape)

    management = host.phy.mimo.StreamManagement(np.ones((1, 2), int), 1)
    receiver = nr.PUSCHReceiver(
        transmitter,
        mimo_detector=ofdm.OvEPDetector("bit", transmitter.resource_grid, management, 4, l=4),
        tb_decoder=nr.TBDecoder(transmitter._tb_encoder, num_bp_iter=2),
    )

    def receive(y, no):
        return host.receive(receiver, y, no)

    run = host.COMPILERS[compiler](receive) if compiler else receive
    assert_array_equal(host.numpy(run(*tensors(*single(y, no)))), bits)
