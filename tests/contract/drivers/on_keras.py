"""The part of a driver that Sionna 0.19 and 1.x share."""

from functools import partial

import keras
import numpy as np
import tensorflow as tf

BASE = keras.layers.Layer
COMPILERS = {"graph": tf.function, "optimised": partial(tf.function, jit_compile=True)}
FOREIGN_FRAMEWORK = "torch"

tensor, numpy = tf.constant, np.asarray


def parameters(layer):
    return layer.trainable_weights


def assign(parameter, value):
    parameter.assign(value)


def gradients(function, inputs, parameters=(), compile_with=lambda function: function):
    # The tape is compiled too: XLA cannot hand a loop's history to a tape outside.
    @compile_with
    def step(*inputs):
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            result = function(*inputs)
        return [tf.convert_to_tensor(x) for x in tape.gradient(result, [*inputs, *parameters])]

    return [x.numpy() for x in step(*map(tf.constant, inputs))]


def reload_model(apply, inputs, path):
    symbols = [keras.Input(x.shape[1:], dtype=x.dtype.name) for x in inputs]
    keras.Model(symbols, apply(*symbols)).save(path)
    model = keras.models.load_model(path)
    return lambda *values: model(list(values))
