"""The `Framework` of Sionna 1: TensorFlow."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import Block, config

from .frameworks import numpy_seeded
from .tensorflow_ops import is_compiling

reshape = tf.reshape
eagerly = tf.init_scope
transpose = tf.transpose
total = tf.reduce_sum
concat = tf.concat
is_tensor = tf.is_tensor
under_xla = is_compiling


def seed(value: int) -> None:
    config.seed = value


@contextmanager
def seeded_aside(value: int) -> Iterator[None]:
    with eagerly(), numpy_seeded(config.np_rng, value):
        state = config.tf_rng.state.numpy()
        config.tf_rng.reset_from_seed(value)
        try:
            yield
        finally:
            config.tf_rng.reset(state)


def tracing() -> bool:
    return not tf.executing_eagerly()


def on_cpu(value: Any) -> bool:
    return not tracing() and tf.DeviceSpec.from_string(value.device).device_type == "CPU"


def tensor(array: Any) -> Any:
    return tf.convert_to_tensor(array)


def adopt(array: np.ndarray) -> Any:
    if array.ctypes.data % 64 or not (array.flags.c_contiguous and array.flags.writeable):
        return tensor(array)
    return tf.identity(tf.experimental.dlpack.from_dlpack(array.__dlpack__()))


def is_layer(value: Any) -> bool:
    return isinstance(value, Block | tf.Module | tf.keras.layers.Layer)


def padded(value: Any, zeros: int) -> Any:
    return tf.pad(value, [[0, 0], [0, 0], [0, zeros]])


def size(count: int) -> Any:
    return tf.constant(count, tf.int32)


def to_numpy(value: Any) -> np.ndarray:
    return np.asarray(value)


def cast(value: Any, precision: str) -> Any:
    dtype = tf.float32 if precision == "single" else tf.float64
    return tf.cast(tf.convert_to_tensor(value, dtype_hint=dtype), dtype)


def take(value: Any, indices: Sequence[int], axis: int) -> Any:
    return tf.gather(value, np.asarray(indices), axis=axis)


def scaled(value: Any, gain: Any) -> Any:
    return value * tf.cast(gain, value.dtype)


def matmul(left: Any, right: Any) -> Any:
    if on_cpu(left):
        return left @ right
    return tf.cast(tf.cast(left, tf.complex128) @ tf.cast(right, tf.complex128), left.dtype)


def phasors(phases: Any) -> Any:
    return tf.complex(tf.cos(phases), tf.sin(phases))


def mean_power(value: Any, axes: Sequence[int]) -> Any:
    return tf.math.real(tf.reduce_mean(value * tf.math.conj(value), axes))


def zero_llrs(h: Any, bits: int) -> Any:
    return tf.zeros([tf.shape(h)[0], h.shape[-1], bits], h.dtype.real_dtype)


def identity_times(scale: Any, size: int) -> Any:
    real = scale * tf.eye(size, dtype=scale.dtype)
    return tf.complex(real, tf.zeros_like(real))


def real_times_complex(matrix: Any, batch: Any) -> Any:
    return tf.complex(matrix @ tf.math.real(batch), matrix @ tf.math.imag(batch))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    graph = None

    def call(*tensors: Any) -> Any:
        nonlocal graph
        if graph is None:
            shapes = [(None, *t.shape[1:]) if t.shape.rank else () for t in tensors]
            signature = [tf.TensorSpec(s, t.dtype) for s, t in zip(shapes, tensors, strict=True)]
            traced = tf.function(lambda *a: function(*a), signature, autograph=False)
            # Called directly, TensorFlow would take each new detector for a retracing, and warn.
            graph = traced.get_concrete_function()
        return graph(*tensors)

    return call


def from_numpy_function(
    function: Callable[[int], np.ndarray], count: Any, shape: Sequence[int], dtype: Any
) -> Any:
    drawn = tf.numpy_function(lambda n: function(int(n)), [count], tf.as_dtype(dtype))
    return tf.ensure_shape(drawn, [None, *shape])


class _Unbounded(int):
    """An integer that NumPy compares as Python does, without a 64-bit limit."""

    def __array_ufunc__(self, ufunc: Any, _method: str, *inputs: Any) -> "_Unbounded":
        return _Unbounded(ufunc(*(np.array(int(value), dtype=object) for value in inputs)))


def kbest_width(k: int) -> int:
    return _Unbounded(k)
