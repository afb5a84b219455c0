"""The public detectors: one algorithm with five sets of defaults."""

from dataclasses import replace
from typing import Any

from ..hosts import adapter
from .ep import IterativeDetector

host = adapter()
register = host.register


@register
class OvEPDetector(IterativeDetector):
    """Expectation propagation over overlapping blocks of antennas.

    This is Algorithm 1 of Arai, Yoshida, Takahashi and Ishibashi (arXiv:2509.23792) for
    y = H x + n with N antennas, M streams and noise of covariance S. The positional arguments are
    those of Sionna's `EPDetector`. A setting left at None comes from the preset.

    Args:
        output: "bit" for LLRs, log p(1)/p(0), or "symbol" for log-probabilities of the points.
        num_bits_per_symbol: 2 for QPSK, 4 for 16-QAM and so on; optional with `constellation`.
        hard_out: Return bits, or the indices of points, in place of soft values.
        l: Number of iterations (32).
        beta: Damping, the weight of the old message (0.5).
        precision: "single" or "double"; None follows Sionna's configuration. On Sionna 0.19, this
            or `dtype=` also takes tf.complex64 and tf.complex128.
        device: On Sionna 2 only, such as "cpu" or "cuda:0"; None follows Sionna's configuration.
        block_size: Antennas per block (2). One above N means a single block.
        shift: Antennas from one block to the next (1).
        init_variance: The first cavities' variance, in units of the symbols' variance (10).
        subtract_overlap: False leaves the overlaps in, as in the paper's ablation.
        constellation: Any Sionna `Constellation`, in place of the QAM.
        demapping_method: "app" or "maxlog".
        early_stop: A vector stops once its posterior's variance and squared change, summed over
            the streams, fall below this. The default of 0 never stops.
        llr_scale: Factor on the soft output (1).
        transform: "none", or "sorted-qr" to triangularise the channel before the iterations.
        smoothing: Soft floor on the variance of the denoiser's input, in units of the squared
            distance between neighbouring points (0). A pair gives the first and the last one.
        cavity_floor: Least share of the posterior's precision that a cavity keeps. The default of
            0 holds the old cavity where the share is negative, as the paper does.
        list_size: Paths that a list search keeps after the iterations, up to 65,536. The default of
            0 means no search. A longer list is closer to the optimum, and slower.
        preset: "paper"; "robust" for real arrays and decoders, which sets `block_size=6`, `shift`
            to half a block, `init_variance=1`, `transform="sorted-qr"`, `smoothing=(0.3, 0.07)`
            and `cavity_floor=0.08`; or "near-ml", which adds `list_size=128` to those.
        backend: "auto", "native" or "tensor".
        trainable: Make each iteration's damping and the LLR scale weights of the layer.

    Call arguments, whose leading dimensions broadcast:
        y: `[..., N]`, complex. Received vectors.
        h: `[..., N, M]`, complex. Channel matrices.
        s: `[..., N, N]`, complex. Noise covariance.
        prior: `[..., M, num_bits_per_symbol]` LLRs for bit output, or `[..., M, points]` logits for
            symbol output. Optional; the output is then extrinsic.
        no: `[]`, `[..., 1]` or `[..., N]`, real. Noise variance, in place of `s`; by keyword only.
        stream_bits: Broadcastable to `[..., M]`, by keyword only. Each stream's bits per symbol:
            an even number up to `num_bits_per_symbol`, or 0 for a stream that sends nothing. A
            stream's own LLRs or points come first; 0 pads the LLRs and -inf the logits.

        On Sionna 0.19 they can be one tuple, `(y, h, s)` or `(y, h, prior, s)`.

    Returns:
        `[..., M, num_bits_per_symbol]` LLRs or bits, `[..., M, points]` log-probabilities, or
        `[..., M]` int32 indices. Soft output is NaN for a vector whose input is not finite.
    """

    _KIND = "ovep"


@register
class NOvEPDetector(IterativeDetector):
    """EP over blocks that do not overlap: `OvEPDetector` with `shift` equal to `block_size`."""

    _KIND = "novep"


@register
class MFEPDetector(IterativeDetector):
    """Matched-filter EP: `OvEPDetector` with one antenna per block."""

    _KIND = "mfep"


@register
class LMMSEEPDetector(IterativeDetector):
    """The paper's full EP: `OvEPDetector` with one block of all antennas and 16 iterations."""

    _KIND = "lmmse-ep"


@register
class EPDetector(IterativeDetector):
    """Sionna's `EPDetector`, with its arguments, defaults and output, on this package's engines.

    It works on the real-valued model, damps natural parameters and returns max-log LLRs. It is
    called as `OvEPDetector` is, and takes those of its keywords that do not concern blocks.
    """

    _KIND = "ep"

    def __init__(
        self,
        output: str,
        num_bits_per_symbol: int | None = None,
        hard_out: bool = False,
        l: int = 10,
        beta: float = 0.9,
        precision: str | None = None,
        device: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(
            output, num_bits_per_symbol, hard_out, l, beta, precision, device, **keywords
        )
        if not self._alphabet.is_qam:
            return
        # The host's start can depend on the order, and a saved model holds that of the largest.
        variances = [host.ep_init_variance(max(bits, 2)) for bits in self._alphabet.orders]
        if keywords.get("init_variance") in (None, variances[-1]):
            self._settings = replace(self._settings, init_variance=variances[-1])
            self._hold_init_variances(variances)
