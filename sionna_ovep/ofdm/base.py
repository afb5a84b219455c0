"""The layer that runs a MIMO detector on a resource grid."""

from collections.abc import Sequence
from typing import Any

from ..core import checks
from ..detectors.base import Detector
from ..engines import Array
from ..hosts import adapter
from . import elements, inputs, padding
from .layout import Layout
from .problems import Problems

host = adapter()
bridge = host.bridge

FORMAT_VERSION = 2


class GridDetector(host.Layer):  # type: ignore[name-defined]
    """See `sionna_ovep.ofdm.OvEPDetector`."""

    _MIMO: type[Detector]
    _CANCELS_PILOTS = True
    _SIGNALS = ("y", "h_hat", "err_var", "no")

    def __init__(
        self,
        output: str,
        resource_grid: Any,
        stream_management: Any,
        num_bits_per_symbol: int | None = None,
        hard_out: bool = False,
        l: int | None = None,
        beta: float | None = None,
        precision: str | None = None,
        device: str | None = None,
        **keywords: Any,
    ) -> None:
        cancel_pilots = keywords.pop("cancel_pilots", self._CANCELS_PILOTS)
        layout = Layout.read(
            resource_grid, stream_management, checks.flag("cancel_pilots", cancel_pilots)
        )
        detector = self._MIMO(
            output, num_bits_per_symbol, hard_out, l, beta, precision, device, **keywords
        )
        self._assemble(layout, detector, device, keywords)

    def _assemble(
        self, layout: Layout, detector: Detector, device: str | None, keywords: dict[str, Any]
    ) -> None:
        options = {name: keywords[name] for name in self.OPTIONS if name in keywords}
        super().__init__(detector.precision, device, detector.trainable, **options)
        self._layout, self._detector = layout, detector
        # A stream of 0 bits costs a search nothing, unlike a zero column; only QAMs can have one.
        is_qam = detector.get_config()["points"] is None
        self._silences_pilots = layout.pattern is not None and is_qam

    @property
    def detector(self) -> Detector:
        """The MIMO detector, which holds the settings and the weights."""
        return self._detector

    def active_backend(self) -> str:
        """Name the engine that a call from here runs on: "native" or "tensor"."""
        return self._detector.active_backend()

    def call(
        self,
        y: Array,
        h_hat: Array,
        err_var: Array,
        no: Array,
        *,
        prior: Array = None,
        stream_bits: Array = None,
    ) -> Array:
        layout, detector = self._layout, self._detector
        output, bits = detector.output_kind, detector.num_bits_per_symbol
        y, h_hat, err_var, no = inputs.signals(layout, y, h_hat, err_var, no)
        batch = bridge.static_shape(y)[0]
        if prior is not None:
            prior = inputs.soft_values("prior", layout, prior, batch, output, bits)
            prior = elements.from_streams(layout, prior, bits if output == "bit" else 2**bits)
        if stream_bits is None and self._silences_pilots:
            stream_bits = bits
        if stream_bits is not None:
            stream_bits = self._as_real(inputs.stream_bits(layout, stream_bits, batch))
        y, h_hat = self._as_complex(y), self._as_complex(h_hat)
        err_var, no = self._as_real(err_var), self._as_real(no)
        pilots = None if layout.pattern is None else self._as_complex(layout.pattern.pilots)
        problems = Problems(layout, y, h_hat, err_var, no, pilots, stream_bits)
        detected = []
        for patch in problems.tiling.patches:
            y, h, keywords = problems.of(patch)
            own = None if prior is None else elements.select(prior, patch.in_elements, 2)
            detected.append(detector(y, h, prior=own, **keywords))
        return elements.to_streams(layout, problems.tiling, detected, flatten=output == "bit")

    def unpad(self, llr: Array, stream_bits: Array) -> list[Any]:
        """Split the bit output of a call with `stream_bits` into each stream's own LLRs.

        Returns:
            An entry for each stream, transmitter by transmitter: `[batch_size, num_data_symbols *
            its bits]`, or a list of such rows if `stream_bits` is given for each batch item.
        """
        return padding.unpad(self._layout, self._detector.num_bits_per_symbol, llr, stream_bits)

    def pad(self, llrs: Sequence[Any]) -> Array:
        """Undo `unpad`, which makes a `prior` of each stream's own LLRs."""
        return padding.pad(self._layout, self._detector.num_bits_per_symbol, llrs)

    def get_config(self) -> dict[str, Any]:
        """Return the grid's layout in place of Sionna's objects, which cannot be stored."""
        return {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in self.STORED_OPTIONS},
            "layout": self._layout.to_config(),
            "detector": self._detector.get_config(),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "GridDetector":
        if (version := config.get("format_version")) not in (1, FORMAT_VERSION):
            raise ValueError(
                f"the saved OFDM detector has `format_version` {version!r}, and this release "
                f"reads 1 to {FORMAT_VERSION}; upgrade sionna-ovep"
            )
        if version == 1:  # which cancelled no pilots
            config = config | {"layout": config["layout"] | {"cancelled_values": None}}
        detector = cls._MIMO.from_config(config["detector"])
        layer = cls.__new__(cls)
        layer._assemble(Layout.from_config(config["layout"]), detector, None, config)
        return layer
