"""Code written for Sionna 0.19 or for MMSE-PIC works, or is told what to change."""

import numpy as np
import pytest
import samples
from contract.drivers import host
from contract.helpers import detect, single, tensors, two_cells
from numpy.testing import assert_array_equal

from sionna_ovep import OvEPDetector, hosts, ofdm

SAMPLE = samples.draw(3, 5, 4)
Y, H, S, PRIOR = tensors(*single(SAMPLE.y, SAMPLE.h, SAMPLE.s, np.ones((3, 4, 2))))
GRID, MANAGEMENT, SIGNALS = two_cells()


@pytest.mark.parametrize("compiled", [False, True])
def test_inputs_in_a_tuple_and_a_prior_after_the_channel(compiled):
    detector = OvEPDetector("bit", 2, l=2)

    def each_style(y, h, s, prior):
        return [
            detector((y, h, prior, s)),
            detector([y, h, s], prior=prior),
            detector(y, h, prior, s),
            detector(y, h, s, prior),
        ]

    run = host.COMPILERS["graph"](each_style) if compiled else each_style
    for llrs in run(Y, H, S, PRIOR):
        assert_array_equal(host.numpy(llrs), host.numpy(detector(Y, H, S, prior=PRIOR)))


def test_a_list_can_still_be_y():
    llrs = OvEPDetector("bit", 2, hard_out=True)([1 - 1j, 1 - 1j], h=[[1 + 0j], [1]], no=0.1)
    assert host.numpy(llrs).tolist() == [[0, 1]]


def test_a_grid_takes_the_call_of_mmse_pic():
    detector = ofdm.OvEPDetector("bit", GRID, MANAGEMENT, 2, l=2)
    prior = np.random.default_rng(0).normal(size=(2, 2, 2, 16))
    inputs = tensors(*SIGNALS[:2], prior, *SIGNALS[2:])
    expected = detect(detector, *SIGNALS, prior=prior)
    assert_array_equal(host.numpy(detector(*inputs)), expected)
    assert_array_equal(host.numpy(detector(inputs)), expected)


def test_bad_tuples_are_named():
    detector = OvEPDetector("bit", 2)
    with pytest.raises(TypeError, match=r"\(y, h, s\) or \(y, h, prior, s\), got 5"):
        detector((Y, H, PRIOR, S, S))
    with pytest.raises(TypeError, match="`prior` is both"):
        detector((Y, H, PRIOR, S), prior=PRIOR)


@pytest.mark.parametrize(
    ("kind", "grid"), [(OvEPDetector, ()), (ofdm.EPDetector, (GRID, MANAGEMENT))]
)
def test_a_constructor_says_what_to_change(kind, grid):
    advice = {"constellation_type": "`constellation=`", "num_iter": "`l`", "num_streams": "shape"}
    if hosts.generation() > 0:
        advice["dtype"] = "`precision`='single'"
        with pytest.raises((TypeError, ValueError), match=r"`precision`.*'double'"):
            kind("bit", *grid, 2, False, 10, 0.9, Y.dtype)
    for name, text in advice.items():
        with pytest.raises(TypeError, match=f"leave out `{name}`=1; .*{text}"):
            kind("bit", *grid, 2, **{name: 1})
    with pytest.raises(TypeError, match=r"'maxlog'.*`demapping_method=`"):
        kind("bit", "maxlog", *grid, num_iter=2, num_bits_per_symbol=2)
