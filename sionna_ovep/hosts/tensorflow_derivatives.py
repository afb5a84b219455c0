"""Gives code that TensorFlow cannot or should not differentiate the derivatives of other code."""

from collections.abc import Callable, Sequence
from functools import partial

import tensorflow as tf

from ..engines import Array

Tensors = Sequence[Array]
Map = Callable[[Tensors], Tensors]
PullBack = Callable[[Tensors, Tensors], Tensors]  # from the inputs and the outputs' gradients


def pull_back(function: Map, values: Tensors, upstream: Tensors) -> Tensors:
    """Run `function` again, and return the gradients of its inputs."""
    with tf.GradientTape() as tape:
        tape.watch(values)
        results = function(values)
    found = tape.gradient(results, values, upstream, unconnected_gradients="zero")
    return [tf.convert_to_tensor(gradient) for gradient in found]


def substitute(
    opaque: Map, transparent: Map, values: Tensors, gradients: PullBack | None = None
) -> Tensors:
    """Return `opaque(values)` with the derivatives of `transparent`, which gives the same results.

    `gradients` can stand in for `pull_back` on `transparent`.
    """
    has_returned = in_forward_mode = False

    @tf.custom_gradient
    def run(*values: Array) -> tuple[Tensors, Callable[..., Tensors]]:
        def backward(*upstream: Array) -> Tensors:
            nonlocal in_forward_mode
            if has_returned:
                return (gradients or partial(pull_back, transparent))(values, upstream)
            in_forward_mode = True
            return [tf.zeros_like(x) for x in values]

        return opaque([tf.stop_gradient(x) for x in values]), backward

    results = run(*values)
    has_returned = True
    # Only a ForwardAccumulator asks for gradients during the call, and it lets no tape record
    # meanwhile. So it has to follow the transparent code itself.
    return transparent(values) if in_forward_mode else results
