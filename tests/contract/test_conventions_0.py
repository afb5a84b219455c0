"""What only Sionna 0.19 and Keras 2 have."""

import numpy as np
import pytest
import samples
from contract.drivers import host
from contract.helpers import detect, single, tensors, two_cells
from numpy.testing import assert_allclose, assert_array_equal

from sionna_ovep import EPDetector, OvEPDetector, hosts, ofdm

if hosts.generation() != 0:
    pytest.skip("for Sionna 0.19", allow_module_level=True)

import tensorflow as tf
from contract.drivers.on_keras import reload_model

SAMPLE = samples.draw(3, 5, 4)
INPUTS = single(SAMPLE.y, SAMPLE.h, SAMPLE.s)


@pytest.mark.parametrize("dtype", [tf.complex128, "complex128", np.complex128, "double"])
def test_dtype_stands_where_sionnas_does(dtype):
    assert OvEPDetector("bit", 2).dtype == "complex64"
    assert EPDetector("bit", 2, False, 10, 0.9, dtype).dtype == "complex128"
    assert ofdm.EPDetector("bit", *two_cells()[:2], 2, False, 10, 0.9, dtype).dtype == "complex128"


def test_bad_dtype():
    with pytest.raises(ValueError, match=r"`dtype` must be tf\.complex64"):
        OvEPDetector("bit", 2, dtype=tf.float32)
    with pytest.raises(ValueError, match="contradicts"):
        OvEPDetector("bit", 2, precision="double", dtype=tf.complex64)


def test_a_tuple_goes_with_the_keywords_of_keras():
    detector = OvEPDetector("bit", 2, l=2)
    assert_array_equal(detector(INPUTS, training=False), detector(*INPUTS))


def test_unnormalised_qam_keeps_its_points():
    qam = host.phy.mapping.Constellation("qam", 2, normalize=False)
    own, custom = (
        detect(OvEPDetector("bit", l=2, constellation=points), *INPUTS)
        for points in (qam, host.constellation(np.sqrt(2) * samples.qam(2)))
    )
    assert_allclose(own, custom, atol=1e-4)


def test_trainable_qam_gets_gradients():
    qam = host.phy.mapping.Constellation("qam", 2, trainable=True)
    detector = OvEPDetector("bit", l=2, constellation=qam)
    with tf.GradientTape() as tape:
        llrs = detector(INPUTS)
    assert np.any(tape.gradient(llrs, qam.trainable_weights[0]))


@pytest.mark.parametrize("name", ["model.h5", pytest.param("folder", marks=pytest.mark.slow)])
def test_older_model_formats(tmp_path, name):
    detector = OvEPDetector("bit", 2, l=2, trainable=True)
    detector.llr_scale.assign(0.5)
    loaded = reload_model(lambda *x: detector(x), INPUTS, str(tmp_path / name))
    assert_array_equal(loaded(*tensors(*INPUTS)), detector(INPUTS))
