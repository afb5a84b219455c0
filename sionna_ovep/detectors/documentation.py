"""What all detectors say about their arguments, in `help` and in their signatures."""

import inspect
from collections.abc import Callable
from typing import Any

from ..core.settings import Keywords

ARGUMENTS = """\
    num_bits_per_symbol: 2 for QPSK, 4 for 16-QAM and so on; optional with ``constellation``.
    hard_out: Return bits, or the indices of points, in place of soft values.
    l: Number of iterations.
    beta: Damping: the weight of the old message, from 0 to 1.
    precision: "single" or "double"; None follows Sionna's configuration. On Sionna 0.19, this or
        ``dtype=`` also takes ``tf.complex64`` and ``tf.complex128``.
    device: On Sionna 2 only, such as "cpu" or "cuda:0"; None follows Sionna's configuration.
    constellation: Any Sionna ``Constellation``, in place of the QAM.
    backend: "auto", "native" for the C++ kernel, or "tensor" for the framework's operations.
    preset: "paper" (the default), "robust" or "near-ml". A setting that you leave at None takes
        the preset's value.
    trainable: If True, each iteration's damping and the LLR scale become trainable weights.
    block_size: Antennas in a block (the paper has 2). A value above N gives a single block.
    shift: Antennas from one block to the next (the paper has 1).
    init_variance: Each symbol's variance in the first iteration, as a multiple of its true
        variance (the paper has 10).
    subtract_overlap: False skips the subtraction of the overlaps, as in the paper's ablation.
    demapping_method: "app" for exact sums over the points, or "maxlog" for their largest terms.
    early_stop: A vector stops once its posterior's variance and squared change, summed over the
        streams, fall below this. The default of 0 never stops.
    llr_scale: Factor on the soft output; 1 by default.
    transform: "none", or "sorted-qr" to make the channel triangular before the iterations.
    smoothing: Soft floor on the variance of the denoiser's input, in units of the squared distance
        between neighbouring points. It keeps the denoiser from deciding early, and 0 turns it off.
        A pair gives the values for the first and the last iteration.
    cavity_floor: Least share of the posterior's precision that a cavity keeps. The default of 0
        holds the old cavity where the share is negative, as the paper does.
    list_size: Paths that the long list search keeps, up to 65,536; 0 for none. "near-ml" has 128.
    search_up_to: With at most this many streams, a list search replaces OvEP. It can be 0 to 64.
        Both of our presets have 48, or 0 if you give a setting of OvEP or ``list_size``.
    adapt_noise: Correct the noise level where the residual y - Hx contradicts it. Both of our
        presets turn it on.
    **keywords: On TensorFlow, the layer's ``name``.
"""

_OUTPUT = '    output: "bit" for LLRs, log p(1)/p(0), or "symbol" for log-probabilities.\n'
_CALL = """\
Input:
    y: ``[..., N]``, complex. Received vectors. The leading axes of all inputs broadcast.
    h: ``[..., N, M]``, complex. Channel matrices.
    s: ``[..., N, N]``, complex. Noise covariance.
    prior: ``[..., M, num_bits_per_symbol]`` LLRs for bit output, or ``[..., M, points]`` logits
        for symbol output; real and optional. The output then leaves the prior out: it is extrinsic.
    no: ``[]``, ``[..., 1]`` or ``[..., N]``, real. Noise variance, by keyword, in place of ``s``.
    stream_bits: Broadcastable to ``[..., M]``, by keyword. Each stream's bits per symbol: an even
        number up to ``num_bits_per_symbol``, or 0 for a stream that sends nothing. A stream's own
        LLRs or points come first; 0 pads the LLRs and -inf the logits.

Output:
    bits: ``[..., M, num_bits_per_symbol]``, real, with ``output="bit"``. LLRs, or with ``hard_out``
        zeros and ones.
    symbols: ``[..., M, points]``, real, with ``output="symbol"``. Log-probabilities, or with
        ``hard_out`` the int32 indices of the points, ``[..., M]``.

Soft output is NaN for a vector whose input is not finite.
"""


def documented(own_arguments: str = "", call: str = _CALL) -> Callable[[type], type]:
    """Append the arguments to a class's docstring, and spell the settings out in its signature."""

    def decorate(detector: Any) -> type:
        summary = inspect.cleandoc(detector.__doc__ or "")  # None under python -OO
        detector.__doc__ = f"{summary}\n\nArgs:\n{_OUTPUT}{own_arguments}{ARGUMENTS}\n{call}"
        signature = inspect.signature(detector.__init__)
        *named, others = signature.parameters.values()
        named += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in Keywords.__annotations__.items()
            if name not in signature.parameters
        ]
        others = others.replace(annotation=Any)
        detector.__init__.__signature__ = signature.replace(parameters=[*named, others])
        return detector

    return decorate
