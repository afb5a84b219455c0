"""Calls the native kernel on TensorFlow's tensors: directly, or as an operation in a graph."""

import ctypes
import os
from functools import cache
from pathlib import Path

import numpy as np
import tensorflow as tf

from ..engines import Array, Operands, Request, native, tensor
from . import tensorflow_ops as xp


def call_kernel(request: Request, operands: Operands) -> Array:
    thread_limit = tf.config.threading.get_intra_op_parallelism_threads()
    real = operands.damping.dtype
    arguments = native.arguments(request, operands, thread_limit)
    if tf.executing_eagerly():
        return tf.convert_to_tensor(_from_python(*arguments))
    if name := _operation():
        result = _add_to_graph(name, [tf.convert_to_tensor(x) for x in arguments], real)
    else:
        # Unlike numpy_function, py_function does not copy its inputs.
        result = tf.py_function(_from_python, arguments, real)
    batch = tensor.batch_shape(xp, request, operands)  # type: ignore[arg-type]
    result.set_shape([n if isinstance(n, int) else None for n in (*batch, *request.output_shape)])
    return result


def _from_python(*arguments: Array) -> np.ndarray:
    # np.asarray reads a CPU tensor in place, through the buffer protocol.
    return native.run([np.asarray(x) for x in arguments])


def _add_to_graph(name: str, inputs: list[Array], real: tf.DType) -> Array:
    types = [x.dtype.as_datatype_enum for x in inputs]
    attributes = {
        "Arguments": tf.compat.v1.AttrValue(list={"type": types}),
        "Real": tf.compat.v1.AttrValue(type=real.as_datatype_enum),
    }
    return tf.compat.v1.get_default_graph().create_op(name, inputs, attrs=attributes).outputs[0]


@cache
def _operation() -> str | None:
    """Register the kernel, if this build of TensorFlow exports its C API. A call saves 1 ms."""
    for path in sorted(Path(tf.sysconfig.get_lib()).glob("libtensorflow_framework*")):
        try:
            # A second copy of the library would have a registry of its own.
            return _register_in(ctypes.CDLL(str(path), os.RTLD_NOLOAD))
        except (OSError, AttributeError):
            continue
    return None


def _register_in(library: ctypes.CDLL) -> str:
    return native.register_tensorflow_op(
        lambda function: ctypes.c_void_p.from_buffer(library[function]).value or 0
    )
