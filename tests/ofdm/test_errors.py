"""Mistakes are refused with the name of the argument at fault."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import PilotPattern, ResourceGrid

from sionna_ovep import ofdm


@pytest.mark.parametrize(
    ("name", "spoil", "error", "message"),
    [
        ("y", lambda y: y[..., :8], ValueError, r"`y` must .*fft_size=12\], got \[2, 1, 5, 3, 8\]"),
        ("y", lambda y: y[:, 0], ValueError, "`y` must have shape"),
        ("y", np.real, TypeError, "`y` must be a complex"),
        ("h_hat", lambda h: h.repeat(2, -1), ValueError, "`h_hat` .*RemoveNulledSubcarriers"),
        ("h_hat", lambda h: h[:, :, :4], ValueError, "`h_hat` .*num_rx_ant=5"),
        ("h_hat", lambda h: h[[0, 1, 1]], ValueError, "`h_hat` .*batch_size=2"),
        ("h_hat", lambda h: h[..., :2, :], ValueError, "`h_hat` .*last two may be 1"),
        ("h_hat", lambda h: h[:, :, :1], ValueError, "`h_hat` .*num_rx_ant=5"),
        ("err_var", lambda e: e[..., :3], ValueError, "`err_var` .* last axes"),
        ("err_var", lambda e: e[None], ValueError, "`err_var` .* last axes"),
        ("err_var", lambda e: e - 1, ValueError, "`err_var` is negative"),
        ("err_var", lambda e: None, TypeError, "`err_var` must be a real"),
        ("no", lambda no: no[0, 0], ValueError, r"`no` .* first axes.*got shape \[5\]"),
        ("no", lambda no: no[..., None], ValueError, "`no` .* first axes"),
        ("no", lambda no: -1e-3, ValueError, "`no` is negative"),
        ("no", lambda no: 1j, TypeError, "`no` must be a real"),
        ("prior", lambda p: p[..., :16], ValueError, "`prior` .*num_bits_per_symbol=64"),
        ("prior", lambda p: p.reshape(2, 2, 2, 16, 4), ValueError, "`prior` must have shape"),
        ("stream_bits", lambda _: [2, 4], ValueError, r"`stream_bits` .*4\].*got \[2\]"),
        ("stream_bits", lambda _: [[2] * 4] * 3, ValueError, "`stream_bits` .*batch_size=2"),
        ("stream_bits", lambda _: [[[[2]]]], ValueError, "`stream_bits` must have shape"),
        ("stream_bits", lambda _: [2, 4, 6, 2], ValueError, "`stream_bits`.*got 6"),
        ("stream_bits", lambda _: [2, 4, -2, 2], ValueError, "`stream_bits`.*got -2"),
        ("stream_bits", lambda _: "qpsk", TypeError, "`stream_bits` must be a real"),
    ],
)
def test_bad_call(link, name, spoil, error, message):
    arguments = dict(zip(("y", "h_hat", "err_var", "no"), link.inputs, strict=True))
    arguments["prior"] = np.zeros(link.bits.shape)
    arguments[name] = spoil(arguments.get(name))
    with pytest.raises(error, match=message):
        ofdm.OvEPDetector("bit", *link.setup)(**arguments)


def test_bad_padding(link):
    detector, llr = ofdm.OvEPDetector("bit", *link.setup), np.zeros(link.bits.shape)
    traced = tf.function(lambda bits: detector.unpad(llr, bits), autograph=False)
    for mistake, message in [
        (lambda: detector.unpad(llr, [2, 3, 4, 4]), "even numbers from 0 to 4, got 3"),
        (lambda: detector.unpad(llr, [2, 4]), "`stream_bits` must have shape"),
        (lambda: detector.unpad(llr[0], 2), "`llr` must have shape"),
        (lambda: traced(tf.constant(2)), "an array that is not traced"),
        (lambda: detector.pad([llr[:, 0, 0]] * 3), "each of the 4 streams"),
        (lambda: detector.pad([llr[:, 0, 0, :16]] * 4), r"one of \[0, 32, 64\], got \[2, 16\]"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            mistake()


def test_a_positional_prior_is_not_read_as_a_variance(link):
    y, h, err_var, no = link.inputs
    detector, prior = ofdm.OvEPDetector("bit", *link.setup), np.ones(link.bits.shape)
    expected = detector(*link.inputs, prior=prior)
    np.testing.assert_array_equal(detector(y, h, prior, err_var, no), expected)


def test_a_graph_must_know_the_antennas(link):
    detector = ofdm.OvEPDetector("bit", *link.setup)
    specs = [tf.TensorSpec([None] * rank, tf.complex64) for rank in (5, 7)]
    with pytest.raises(ValueError, match="known num_rx_ant"):
        tf.function(lambda y, h: detector(y, h, 0.0, 0.1)).get_concrete_function(*specs)


def test_bad_construction(link):
    grid, management, _ = link.setup
    single = StreamManagement(np.ones((1, 1)), 1)

    def with_mask(mask):
        pattern = PilotPattern(mask, np.ones((1, 1, int(mask.sum())), np.complex64))
        return ResourceGrid(1, 4, 15e3, pilot_pattern=pattern)

    for arguments, error, message in [
        ((management, grid, 4), TypeError, "`resource_grid` must be a Sionna ResourceGrid"),
        ((grid, 4), TypeError, "`stream_management` must be a Sionna StreamManagement, got 4"),
        ((grid, single, 4), ValueError, r"\(2, 2\) in `resource_grid` but \(1, 1\)"),
        ((grid, management), TypeError, "`num_bits_per_symbol`"),
        ((with_mask(np.ones((1, 1, 1, 4))), single, 4), ValueError, "only pilots"),
        ((with_mask(np.eye(1, 3)[None, None]), single, 4), ValueError, "pattern covers 3"),
    ]:
        with pytest.raises(error, match=message):
            ofdm.OvEPDetector("bit", *arguments)
    with pytest.raises(TypeError, match="did you mean `block_size`"):
        ofdm.OvEPDetector("bit", *link.setup, blocksize=2)
    with pytest.raises(TypeError, match="`cancel_pilots` must be True or False, got 'no'"):
        ofdm.OvEPDetector("bit", *link.setup, cancel_pilots="no")


def test_a_stream_needs_a_receiver():
    management = StreamManagement(np.ones((2, 1)), 3)
    with pytest.raises(ValueError, match="each of the 3 streams to exactly one receiver"):
        ofdm.OvEPDetector("bit", ResourceGrid(1, 4, 15e3, 1, 3), management, 2)


def test_a_later_format_is_refused(link):
    config = ofdm.OvEPDetector("bit", *link.setup).get_config()
    with pytest.raises(ValueError, match="`format_version` 99"):
        ofdm.OvEPDetector.from_config(config | {"format_version": 99})
