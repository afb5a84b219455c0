"""What the layers of Keras 2 (Sionna 0.19) and Keras 3 (Sionna 1.x) have in common."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..core import checks
from ..engines import Array
from .tensorflow_bridge import COMPLEX_DTYPES, REAL_DTYPES, as_tensor
from .tensorflow_ops import has_gpu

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


class KerasLayer(keras.layers.Layer):
    """A Keras layer with the `precision`, `rdtype` and `cdtype` of a Sionna block."""

    OPTIONS: tuple[str, ...] = ("name",)
    STORED_OPTIONS = ("name",)
    _LAYER_DTYPES: dict[str, Any]  # what the attribute `dtype` is in each precision

    def __init__(self, precision: str, device: Any, trainable: bool, **options: Any) -> None:
        if device is not None:
            raise TypeError(
                f"`device`={device!r} is an argument on Sionna 2 only; on TensorFlow, leave it out "
                "and call the detector inside `tf.device(...)`"
            )
        dtype = self._LAYER_DTYPES[checks.choice("precision", precision, REAL_DTYPES)]
        super().__init__(dtype=dtype.name, autocast=False, trainable=trainable, **options)
        self.precision = precision
        self.rdtype, self.cdtype = REAL_DTYPES[precision], COMPLEX_DTYPES[precision]

    def _on_accelerator(self) -> bool:
        return has_gpu()

    def _as_real(self, value: Any) -> Array:
        return tf.cast(as_tensor(value), self.rdtype)

    def _as_complex(self, value: Any) -> Array:
        return tf.cast(as_tensor(value), self.cdtype)

    def _add_parameter(self, name: str, value: np.ndarray, low: float, high: float) -> Array:
        return self.add_weight(
            name=name,
            shape=value.shape,
            dtype=self.rdtype.name,
            initializer=lambda shape, dtype: tf.constant(value, dtype),
            constraint=Range(low, high),
        )
