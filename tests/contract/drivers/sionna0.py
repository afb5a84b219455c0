from functools import partial

import sionna as phy
import tensorflow as tf

from .on_keras import *  # noqa: F403
from .on_keras import reload_model


def precision(name):
    return {"dtype": {"single": tf.complex64, "double": tf.complex128}[name]}


def constellation(points):
    bits = len(points).bit_length() - 1
    return phy.mapping.Constellation("custom", bits, points, False, dtype=tf.complex128)


def call(layer, *inputs, prior=None, **keywords):
    return layer(inputs if prior is None else (*inputs[:2], prior, *inputs[2:]), **keywords)


def receive(receiver, y, no):
    return receiver([y, no])


def reload(layer, inputs, folder, **keywords):
    return reload_model(partial(call, layer, **keywords), inputs, str(folder / "model.keras"))
