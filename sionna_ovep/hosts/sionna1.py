"""The adapter for Sionna 1.x: Keras 3 layers on TensorFlow."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.mapping import Constellation

from ..core import checks
from ..engines import Array
from . import tensorflow_ops as xp
from .tensorflow_bridge import (
    COMPLEX_DTYPES,
    REAL_DTYPES,
    as_tensor,
    native_obstacle,
    number_kind,
    run_native,
    run_tensor,
    static_shape,
)

__all__ = [
    "Constellation",
    "Layer",
    "as_tensor",
    "constellation_points",
    "custom_constellation",
    "is_standard_qam",
    "native_obstacle",
    "number_kind",
    "register",
    "run_native",
    "run_tensor",
    "static_shape",
    "to_numpy",
    "xp",
]

if keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"Keras runs on {keras.backend.backend()!r}, but Sionna 1.x needs TensorFlow; "
        "set KERAS_BACKEND=tensorflow"
    )

register = keras.saving.register_keras_serializable("sionna_ovep")


@register
class Range(keras.constraints.Constraint):
    """Keeps a weight between two bounds."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def __call__(self, weight: Array) -> Array:
        return tf.clip_by_value(weight, self.low, self.high)

    def get_config(self) -> dict[str, float]:
        return {"low": self.low, "high": self.high}


class Layer(keras.layers.Layer):
    """A Keras layer with the `precision`, `rdtype` and `cdtype` of a Sionna block."""

    OPTIONS = STORED_OPTIONS = ("name",)

    def __init__(self, precision: str | None, trainable: bool = False, **options: Any) -> None:
        precision = config.precision if precision is None else precision
        checks.choice("precision", precision, REAL_DTYPES)
        dtype = REAL_DTYPES[precision]
        super().__init__(dtype=dtype.name, autocast=False, trainable=trainable, **options)
        self.precision, self.rdtype, self.cdtype = precision, dtype, COMPLEX_DTYPES[precision]
        # Inputs are checked in `call`, which can name the argument at fault.
        self._allow_non_tensor_positional_args = True

    def build(self, *_: Any) -> None:
        """No weight depends on the inputs' shapes."""

    def _on_accelerator(self) -> bool:
        return xp.has_gpu()

    def _as_real(self, value: Any) -> Array:
        return tf.cast(as_tensor(value), self.rdtype)

    def _as_complex(self, value: Any) -> Array:
        return tf.cast(as_tensor(value), self.cdtype)

    def _add_parameter(self, name: str, value: np.ndarray, low: float, high: float) -> Any:
        return self.add_weight(
            name=name,
            shape=value.shape,
            initializer=lambda shape, dtype: tf.constant(value, dtype),
            constraint=Range(low, high),
        )


to_numpy = np.asarray


def is_standard_qam(constellation: Any) -> bool:
    return constellation.constellation_type == "qam"


def constellation_points(constellation: Any) -> Array:
    """Return the points as they are now; they can be under training."""
    return constellation()


def custom_constellation(points: np.ndarray, precision: str | None) -> Any:
    bits = len(points).bit_length() - 1
    return Constellation("custom", bits, points=tf.constant(points), precision=precision)
