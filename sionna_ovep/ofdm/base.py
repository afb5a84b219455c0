"""The layer that runs a MIMO detector on a resource grid."""

from typing import Any

from ..detectors.base import Detector
from ..engines import Array
from ..hosts import adapter
from . import elements, inputs
from .layout import Layout

host = adapter()
bridge = host.bridge

FORMAT_VERSION = 1


class GridDetector(host.Layer):  # type: ignore[name-defined]
    """See `sionna_ovep.ofdm.OvEPDetector`."""

    _MIMO: type[Detector]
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
        layout = Layout.read(resource_grid, stream_management, bridge.to_numpy)
        detector = self._MIMO(
            output, num_bits_per_symbol, hard_out, l, beta, precision, device, **keywords
        )
        self._assemble(layout, detector, device, keywords)

    def _assemble(
        self, layout: Layout, detector: Detector, device: str | None, keywords: dict[str, Any]
    ) -> None:
        options = {name: keywords[name] for name in self.OPTIONS if name in keywords}
        super().__init__(detector.precision, device, detector.trainable, **options)
        self._layout, self._detector = layout.with_tables(bridge.hold), detector

    @property
    def detector(self) -> Detector:
        """The MIMO detector, which holds the settings and the weights."""
        return self._detector

    def active_backend(self) -> str:
        """Name the engine that a call from here runs on: "native" or "tensor"."""
        return self._detector.active_backend()

    def call(
        self, y: Array, h_hat: Array, err_var: Array, no: Array, *, prior: Array = None
    ) -> Array:
        layout, output, bits = self._layout, self._detector._output, self._detector._alphabet.bits
        y, h_hat, err_var, no = inputs.signals(layout, y, h_hat, err_var, no)
        if prior is not None:
            prior = inputs.prior(layout, prior, y, output, bits)
            prior = elements.from_streams(layout, prior, bits if output == "bit" else 2**bits)
        y, h, noise = elements.mimo_problems(
            layout, y, self._as_complex(h_hat), self._as_real(err_var), self._as_real(no)
        )
        detected = self._detector(y, h, prior=prior, **noise)
        return elements.to_streams(layout, detected, flatten=output == "bit")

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
        if (version := config.get("format_version")) != FORMAT_VERSION:
            raise ValueError(
                f"the saved OFDM detector has `format_version` {version!r}, and this release "
                f"reads {FORMAT_VERSION}; upgrade sionna-ovep"
            )
        detector = cls._MIMO.from_config(config["detector"])
        layer = cls.__new__(cls)
        layer._assemble(Layout.from_config(config["layout"]), detector, None, config)
        return layer
