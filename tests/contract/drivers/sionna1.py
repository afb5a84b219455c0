from functools import partial

from sionna import phy

from .on_keras import *  # noqa: F403
from .on_keras import reload_model


def precision(name):
    return {"precision": name}


def constellation(points):
    bits = len(points).bit_length() - 1
    return phy.mapping.Constellation("custom", bits, points, precision="double")


def call(layer, *inputs, **keywords):
    return layer(*inputs, **keywords)


receive = call


def reload(layer, inputs, folder, **keywords):
    return reload_model(partial(layer, **keywords), inputs, folder / "model.keras")
