"""What `tensorflow_framework` and `torch_framework` provide. Its tensors can be complex."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from ..engines import Array


class Framework(Protocol):
    """The framework under Sionna 1 or 2."""

    def reshape(self, value: Array, shape: Sequence[Any], /) -> Array: ...
    def transpose(self, value: Array, order: Sequence[int], /) -> Array: ...
    def total(self, value: Array, axes: Sequence[int], /) -> Array: ...
    def concat(self, values: Sequence[Array], axis: int, /) -> Array: ...
    def is_tensor(self, value: object, /) -> bool: ...
    def eagerly(self) -> AbstractContextManager[None]:
        """Return a context in which tensors have values, even while a graph is being built."""

    def seed(self, value: int) -> None:
        """Restart Sionna's random generators from a 128-bit number."""

    def seeded_aside(self, value: int) -> AbstractContextManager[None]:
        """Draw from a 128-bit seed, outside any graph, and then restore Sionna's generators."""

    def tracing(self) -> bool:
        """Return whether a graph is being built, so that tensors have no values."""

    def under_xla(self) -> bool:
        """Return whether XLA will compile that graph, which then cannot call Python."""

    def on_cpu(self, value: Array) -> bool:
        """Return whether a tensor has values, in the host's memory."""

    def tensor(self, array: Array) -> Array: ...
    def adopt(self, array: np.ndarray) -> Array:
        """Like `tensor`, for an array that is never written again. An aligned one is not copied."""

    def is_layer(self, value: object) -> bool:
        """Return whether an object is a block or a layer, and so is called with tensors."""

    def padded(self, value: Array, zeros: int) -> Array:
        """Append zeros to the last of three axes."""

    def size(self, count: int) -> Array:
        """Return a batch size in a form that does not make a graph trace again."""

    def to_numpy(self, value: Array) -> np.ndarray: ...
    def cast(self, value: Array, precision: str) -> Array:
        """Return a number or tensor as a real tensor."""

    def take(self, value: Array, indices: Sequence[int], axis: int) -> Array: ...
    def scaled(self, value: Array, gain: Array) -> Array:
        """Return a complex tensor times a real one."""

    def matmul(self, left: Array, right: Array) -> Array:
        """Multiply complex matrices. A GPU would round single precision to 10 bits by default."""

    def phasors(self, phases: Array) -> Array: ...
    def mean_power(self, value: Array, axes: Sequence[int]) -> Array: ...
    def zero_llrs(self, h: Array, bits: int) -> Array:
        """Return the prior `[vectors, M, bits]` that says nothing."""

    def identity_times(self, scale: Array, size: int) -> Array:
        """Return the complex matrix `scale` I."""

    def real_times_complex(self, matrix: Array, batch: Array) -> Array:
        """Return the products of a real `[N, N]` matrix with complex `[batch, N, M]` ones."""

    def compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a function of tensors in graph mode, traced once for every batch size."""

    def from_numpy_function(
        self, function: Callable[[int], np.ndarray], count: Array, shape: Sequence[int], dtype: Any
    ) -> Array:
        """Return `function(count)`, of shape `[count, *shape]`, also inside a graph."""

    def kbest_width(self, k: int) -> int:
        """Return `k` for `KBestDetector`, whose np.minimum(k, Q**M) overflows from 16**16 on."""
