"""Calls the native kernel on TensorFlow's tensors: directly, or as an operation in a graph."""

import ctypes
import os
from functools import cache
from pathlib import Path

import numpy as np
import tensorflow as tf

from ..engines import Array, Operands, Request, native, tensor
from . import tensorflow_ops as xp

try:
    from tensorflow.python.saved_model.save_context import in_save_context as is_saving
except ImportError:  # the module is private; without it, a SavedModel holds the kernel

    def is_saving() -> bool:
        return False


_UNSAVEABLE = (
    "a function that was traced before saving calls the kernel of sionna-ovep through Python; "
    "give the detector backend='tensor'"
)


def call_kernel(request: Request, operands: Operands) -> Array:
    thread_limit = tf.config.threading.get_intra_op_parallelism_threads()
    real = operands.damping.dtype
    arguments = native.arguments(request, operands, thread_limit)
    if tf.executing_eagerly():
        return tf.convert_to_tensor(_from_python(*arguments))
    if name := operation():
        result = _add_to_graph(name, [tf.convert_to_tensor(x) for x in arguments], real)
    else:
        # Unlike numpy_function, py_function does not copy its inputs.
        result = tf.py_function(_from_python, arguments, real)
        if tf.inside_function():
            result.graph.mark_as_unsaveable(_UNSAVEABLE)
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
def operation() -> str | None:
    """Register the kernel as an operation, which saves 1 ms a call, and return its name.

    That needs TensorFlow's C API, and that no other copy of the package has taken the name.
    """
    if not native.instruction_sets():
        return None
    for path in sorted(Path(tf.sysconfig.get_lib()).glob("libtensorflow_framework*")):
        try:
            # A second copy of the library would have a registry of its own.
            return _register_in(ctypes.CDLL(str(path), os.RTLD_NOLOAD)) or None
        except (OSError, AttributeError):
            continue
    return None


def _register_in(library: ctypes.CDLL) -> str:
    return native.register_tensorflow_op(
        lambda function: ctypes.c_void_p.from_buffer(library[function]).value or 0, _is_taken
    )


def _is_taken(name: str) -> bool:
    try:
        return tf.Graph().op_def_for_type(name) is not None
    except (tf.errors.NotFoundError, RuntimeError):  # which of them depends on the version
        return False


operation()  # now, so that a SavedModel that holds it loads
