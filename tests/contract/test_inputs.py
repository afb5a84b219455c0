"""What a call accepts, how it reaches the kernel, and what it refuses."""

import numpy as np
import pytest
import samples
from contract.drivers import host
from contract.helpers import DOUBLE, both_engines, detect, single, tensors
from numpy.testing import assert_allclose, assert_array_equal

from sionna_ovep import OvEPDetector
from sionna_ovep.engines import native

SAMPLE = samples.draw(3, 5, 4, no=0.3)
Y, H, S = SAMPLE.y, SAMPLE.h, SAMPLE.s


@pytest.fixture
def detector(backend):
    return OvEPDetector("bit", 2, l=2, backend=backend, **DOUBLE)


@both_engines
def test_numpy_arrays_and_python_floats(detector):
    expected = detect(detector, Y, H, S)
    reversed_view, read_only = H[::-1].copy()[::-1], np.broadcast_to(S[0], S.shape)
    assert_array_equal(host.numpy(host.call(detector, Y, reversed_view, read_only)), expected)
    assert_allclose(host.numpy(host.call(detector, Y, H, no=0.3)), expected, rtol=1e-11)
    assert_allclose(host.numpy(detector(Y, H, no=np.full(5, 0.3))), expected, rtol=1e-11)


@both_engines
def test_leading_axes_broadcast(detector):
    s = samples.covariance(1, 5)
    llrs = detect(detector, Y[:2, None], H, s)
    assert llrs.shape == (2, 3, 4, 2)
    for row, column in np.ndindex(2, 3):
        assert_allclose(llrs[row, column], detect(detector, Y[row], H[column], s[0]), rtol=1e-9)


@both_engines
def test_empty_batch(detector):
    assert detect(detector, Y[:0], H[:0], S[:0]).shape == (0, 4, 2)


@both_engines
def test_nan_stays_in_its_vector(detector):
    llrs = detect(detector, Y * [[1], [np.nan], [1]], H, S)
    assert np.isnan(llrs[1]).all()
    assert_allclose(llrs[::2], detect(detector, Y, H, S)[::2], rtol=1e-9)


@pytest.mark.slow
def test_tensor_engine_works_through_a_large_batch_in_chunks():
    sample = samples.draw(440, 32, 24)
    kernel, chunked = (
        detect(OvEPDetector("bit", 2, l=1, backend=b, **DOUBLE), sample.y, sample.h, no=0.5)
        for b in ("native", "tensor")
    )
    assert_allclose(chunked, kernel, atol=1e-9)


def test_kernel_reads_tensors_in_place(monkeypatch):
    seen, run = [], native.run
    monkeypatch.setattr(native, "run", lambda *given: seen.append(given[0]) or run(*given))
    inputs = tensors(*single(Y, H, S))
    host.call(OvEPDetector("bit", 2), *inputs)
    assert all(
        np.shares_memory(host.numpy(x), a) for x, a in zip(inputs, seen[0][1:4], strict=True)
    )


@both_engines
@pytest.mark.parametrize(
    ("inputs", "keywords", "error", "message"),
    [
        ((Y.real, H, S), {}, TypeError, "`y` must be a complex"),
        ((Y, "h", S), {}, TypeError, "`h` must be a complex"),
        ((Y, H), {"no": 1j}, TypeError, "`no` must be a real"),
        ((Y, H), {"no": True}, TypeError, "`no` must be a real"),
        ((Y, H), {}, TypeError, "got neither"),
        ((Y, H, S), {"no": 1.0}, TypeError, "got both"),
        ((Y[:, :4], H, S), {}, ValueError, r"`y` must have shape \[..., 5\]"),
        ((Y[:2], H, S), {}, ValueError, "do not broadcast"),
        ((Y, H, S), {"prior": np.zeros((3, 4, 3))}, ValueError, "`prior` must have shape"),
        ((Y, H), {"no": -3.0}, ValueError, "not decibels"),
        ((Y, H, S + np.tri(5, k=-1)), {}, ValueError, "not Hermitian"),
        ((Y, H, S + 1 - np.eye(5)), {}, ValueError, "not positive definite"),
    ],
)
def test_bad_input_is_named(detector, inputs, keywords, error, message):
    with pytest.raises(error, match=message):
        host.call(detector, *inputs, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [{"precision": "half"}, {"device": "tpu"}, {"constellation": [1, -1]}, {"blocksize": 2}],
    ids=lambda keywords: next(iter(keywords)),
)
def test_bad_setting_is_named(keywords):
    with pytest.raises((TypeError, ValueError), match=f"`{next(iter(keywords))}`"):
        OvEPDetector("bit", 2, **keywords)
