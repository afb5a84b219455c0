"""The bridge (`interface.Bridge`) to TensorFlow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.python.saved_model.save_context import in_save_context

from ..engines import Array, Operands, Request, tensor
from . import tensorflow_ops as xp
from .interface import Function
from .tensorflow_kernel import call_kernel

REAL_DTYPES = {"single": tf.float32, "double": tf.float64}
COMPLEX_DTYPES = {"single": tf.complex64, "double": tf.complex128}

hold = to_numpy = np.asarray


def as_tensor(value: Any) -> Array:
    # TensorFlow by itself would round a Python float to float32.
    is_variable = hasattr(value, "__tf_tensor__")
    return tf.convert_to_tensor(value if tf.is_tensor(value) or is_variable else np.asarray(value))


def number_kind(x: Array) -> str:
    if x.dtype.is_complex:
        return "complex"
    return "real" if x.dtype.is_floating or x.dtype.is_integer else x.dtype.name


def static_shape(x: Array) -> tuple[int | None, ...] | None:
    return None if x.shape.rank is None else tuple(x.shape)


def untraced(function: Function) -> Function:
    return function  # tracing a graph runs Python as it is


def native_obstacle() -> str | None:
    if xp.is_compiling():
        return "XLA (jit_compile=True) cannot compile the native kernel"
    if in_save_context():
        return "a SavedModel cannot hold the native kernel"
    return None


# AutoGraph has nothing to convert in an engine, and takes seconds to find that out.
@tf.autograph.experimental.do_not_convert
def run_tensor(request: Request, operands: Operands) -> Array:
    return tensor.run(xp, request, operands)  # type: ignore[arg-type]


@tf.autograph.experimental.do_not_convert
def run_native(request: Request, operands: Operands) -> Array:
    given = {name: x for name, x in operands._asdict().items() if x is not None}

    def with_values(values: Any) -> Operands:
        return operands._replace(**dict(zip(given, values, strict=True)))

    @tf.custom_gradient
    def differentiable(*values: Array) -> tuple[Array, Callable[[Array], list[Array]]]:
        def gradients(upstream: Array) -> list[Array]:
            with tf.GradientTape() as tape:
                tape.watch(values)
                recomputed = run_tensor(request, with_values(values))
            found = tape.gradient(recomputed, values, upstream, unconnected_gradients="zero")
            return [tf.convert_to_tensor(gradient) for gradient in found]

        return call_kernel(request, with_values(values)), gradients

    return differentiable(*given.values())
