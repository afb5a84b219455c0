"""Special cases that must equal Sionna's own detectors."""

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal
from sionna.phy import mimo
from sionna.phy.mapping import Constellation

from sionna_ovep import EPDetector, LMMSEEPDetector

both_engines = pytest.mark.parametrize("backend", ["native", "tensor"])
PSK8 = np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8)


@pytest.mark.parametrize("bits", [2, 4, 6, 8, 10])
def test_qam_points_are_sionnas(bits):
    assert_allclose(samples.qam(bits), Constellation("qam", bits, precision="double")(), atol=1e-14)


@both_engines
@pytest.mark.parametrize(
    ("output", "method", "hard_out"),
    [("bit", "app", False), ("bit", "maxlog", False), ("bit", "app", True),
     ("symbol", "app", False), ("symbol", "app", True)],
)  # fmt: skip
@pytest.mark.parametrize(
    ("kind", "bits", "points", "size"),
    [("qam", 6, None, (7, 4)), ("qam", 2, None, (3, 5)), ("pam", 1, None, (4, 4)),
     ("custom", 3, PSK8, (7, 4))],
)  # fmt: skip
def test_one_block_and_one_iteration_is_lmmse(
    backend, output, method, hard_out, kind, bits, points, size
):
    constellation = Constellation(kind, bits, points=points, precision="double")
    sample = samples.draw((2, 3), *size, bits, points=constellation().numpy())
    inputs = sample.y, sample.h, samples.covariance((2, 3), size[0])
    common = {"constellation": constellation, "hard_out": hard_out, "precision": "double"}
    expected = mimo.LinearDetector("lmmse", output, method, **common)(*inputs)
    found = LMMSEEPDetector(
        output, l=1, init_variance=1, demapping_method=method, backend=backend, **common
    )(*inputs)
    assert found.dtype == expected.dtype
    assert_allclose(found, expected, atol=1e-9)


@both_engines
@pytest.mark.parametrize(
    ("output", "bits", "hard_out", "size", "keywords"),
    [
        ("bit", 2, False, (8, 8), {}),
        ("bit", 4, False, (5, 7), {"l": 3, "beta": 0.4}),
        ("bit", 8, False, (12, 5), {}),
        ("bit", 6, True, (9, 5), {}),
        ("symbol", 4, False, (9, 5), {}),
        ("symbol", 6, True, (9, 5), {}),
    ],
)
def test_ep_is_sionnas(backend, output, bits, hard_out, size, keywords):
    sample = samples.draw((2, 5), *size, bits)
    inputs = sample.y, sample.h, samples.covariance((2, 5), size[0])
    expected = mimo.EPDetector(output, bits, hard_out, precision="double", **keywords)(*inputs)
    found = EPDetector(output, bits, hard_out, precision="double", backend=backend, **keywords)(
        *inputs
    )
    assert found.dtype == expected.dtype
    assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


def test_ep_is_sionnas_in_single_precision():
    """Sionna's own rounding errors grow over the iterations, so a few LLRs differ visibly."""
    sample = samples.draw(200, 32, 24, no=0.4, rho=0.95)
    inputs = sample.y, sample.h, sample.s
    expected, found = (layer("bit", 2)(*inputs).numpy() for layer in (mimo.EPDetector, EPDetector))
    assert np.quantile(abs(found - expected) / (1 + abs(expected)), 0.9) < 0.01
    assert np.mean((found > 0) != (expected > 0)) < 1e-3


def test_ep_symbol_logits_agree_with_its_decisions():
    """Sionna's soft symbols are out of order from 64-QAM on, so its hard ones are the reference."""
    sample = samples.draw(20, 8, 3, 6, no=0.05)
    inputs = sample.y, sample.h, sample.s
    decisions = mimo.EPDetector("symbol", 6, hard_out=True)(*inputs)
    assert_array_equal(np.argmax(EPDetector("symbol", 6)(*inputs), -1), decisions)
