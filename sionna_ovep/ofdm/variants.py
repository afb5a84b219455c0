"""The public OFDM detectors.

Keras finds a saved layer by its class name, so these have a prefix that the package's names drop.
"""

from typing import Any

from .. import detectors
from ..hosts import adapter
from .base import GridDetector

register = adapter().register


@register
class OFDMOvEPDetector(GridDetector):
    """`sionna_ovep.OvEPDetector` on every element of a resource grid that carries data.

    The arguments and the output are those of Sionna's OFDM `EPDetector`. The estimation errors of
    all streams and the streams meant for other receivers count as Gaussian noise.

    Args:
        output: "bit" for LLRs, log p(1)/p(0), or "symbol" for log-probabilities of the points.
        resource_grid: A Sionna `ResourceGrid`. Only its pilots' values may change later.
        stream_management: A Sionna `StreamManagement`; it is read once, here.
        num_bits_per_symbol, hard_out, l, beta, precision, device, keywords: As for the MIMO
            detector.
        cancel_pilots: A keyword. Where a pilot shares an element with other streams' data, True
            (the default) subtracts it and takes a zero pilot as silence. False detects it as if
            it were data, as Sionna does.

    Call arguments:
        y: `[batch_size, num_rx, num_rx_ant, num_ofdm_symbols, fft_size]`, complex.
        h_hat: `[batch_size, num_rx, num_rx_ant, num_tx, num_streams_per_tx, num_ofdm_symbols,
            num_effective_subcarriers]`, complex. Channel estimates. The first and the last two
            axes may be 1, and are then not expanded.
        err_var: Real, broadcastable to `h_hat`. Variance of the estimates' errors.
        no: `[batch_size, num_rx, num_rx_ant]` or its first axes, real. Noise variance.
        prior: LLRs or logits in the shape of the soft output, which is then extrinsic. Optional.
        stream_bits: Each stream's bits per symbol, as for the MIMO detector: `[batch_size, num_tx,
            num_streams_per_tx]` or `[batch_size, all streams]`, with or without the batch axis.
            Optional, and by keyword only. `unpad` takes the padding out of the result.

        A prior without its keyword follows `h_hat`, as in Sionna. All but `stream_bits` can be one
        tuple or list, as on Sionna 0.19.

    Returns:
        `[batch_size, num_tx, num_streams_per_tx, ...]`, ending in `num_data_symbols *
        num_bits_per_symbol` LLRs or bits, `[num_data_symbols, num_points]` log-probabilities, or
        `num_data_symbols` int32 indices.
    """

    _MIMO = detectors.OvEPDetector


@register
class OFDMNOvEPDetector(GridDetector):
    """`sionna_ovep.NOvEPDetector` on a resource grid; see `ofdm.OvEPDetector`."""

    _MIMO = detectors.NOvEPDetector


@register
class OFDMMFEPDetector(GridDetector):
    """`sionna_ovep.MFEPDetector` on a resource grid; see `ofdm.OvEPDetector`."""

    _MIMO = detectors.MFEPDetector


@register
class OFDMLMMSEEPDetector(GridDetector):
    """`sionna_ovep.LMMSEEPDetector` on a resource grid; see `ofdm.OvEPDetector`."""

    _MIMO = detectors.LMMSEEPDetector


@register
class OFDMEPDetector(GridDetector):
    """Sionna's OFDM `EPDetector` on this package's engines; see `ofdm.OvEPDetector`.

    To equal Sionna's, it has `cancel_pilots=False` by default.
    """

    _MIMO = detectors.EPDetector
    _CANCELS_PILOTS = False

    def __init__(
        self,
        output: str,
        resource_grid: Any,
        stream_management: Any,
        num_bits_per_symbol: int | None = None,
        hard_out: bool = False,
        l: int = 10,
        beta: float = 0.9,
        precision: str | None = None,
        device: str | None = None,
        **keywords: Any,
    ) -> None:
        grid = (output, resource_grid, stream_management)
        super().__init__(
            *grid, num_bits_per_symbol, hard_out, l, beta, precision, device, **keywords
        )
