"""The layer that every detector is a setting of."""

from typing import Any

import numpy as np

from ..core import checks
from ..core.settings import KEYWORDS, LLR_SCALE_RANGE, Settings, resolve
from ..engines import Array, Operands, Request
from ..engines.tensor.ep.denoiser import log_likelihoods
from ..hosts import adapter
from . import backend as backends
from . import inputs, results
from .alphabet import Alphabet

host = adapter()
xp, bridge = host.xp, host.bridge

FORMAT_VERSION = 1
# Priors are clipped here, so that subtracting an infinite one leaves the extrinsic part.
_CERTAIN = 1000.0


class Detector(host.Layer):  # type: ignore[name-defined]
    """See `OvEPDetector`."""

    _KIND: str
    _SIGNALS = ("y", "h", "s")

    def __init__(
        self,
        output: str,
        num_bits_per_symbol: int | None = None,
        hard_out: bool = False,
        l: int | None = None,
        beta: float | None = None,
        precision: str | None = None,
        device: str | None = None,
        *,
        constellation: Any = None,
        backend: str = "auto",
        preset: str = "paper",
        trainable: bool = False,
        **keywords: Any,
    ) -> None:
        options = {name: keywords.pop(name) for name in self.OPTIONS if name in keywords}
        super().__init__(precision, device, checks.flag("trainable", trainable), **options)
        self._output = checks.choice("output", output, ("bit", "symbol"))
        self._hard_out = checks.flag("hard_out", hard_out)
        self._backend = checks.choice("backend", backend, backends.BACKENDS)
        self._alphabet = Alphabet(num_bits_per_symbol, constellation)
        self._settings = resolve(self._KIND, preset, l=l, beta=beta, **keywords)
        # Made once: torch.compile cannot follow all of NumPy.
        self._damping = bridge.hold(self._settings.damping())
        self._smoothing = bridge.hold(self._settings.smoothing_schedule())
        self._has_weights = bool(trainable)
        if trainable:
            self.damping = self._add_parameter("damping", self._settings.damping(), 0.0, 1.0)
            scale = np.array(self._settings.llr_scale)
            self.llr_scale = self._add_parameter("llr_scale", scale, *LLR_SCALE_RANGE)

    @property
    def settings(self) -> Settings:
        """The algorithm's settings, with the preset and the defaults applied."""
        return self._settings

    @property
    def output_kind(self) -> str:
        """The argument `output`: "bit" or "symbol". Keras has its own use for that name."""
        return self._output

    @property
    def num_bits_per_symbol(self) -> int:
        return self._alphabet.bits

    def active_backend(self) -> str:
        """Name the engine that a call from here runs on: "native" or "tensor"."""
        return backends.choose(self._backend, self._on_accelerator())

    def call(
        self, y: Array, h: Array, s: Array = None, prior: Array = None, *, no: Array = None
    ) -> Array:
        prior = self._clipped(prior)
        if self._output == "symbol":
            logits = self._symbol_logits(self._run("belief", y, h, s, prior, no))
            return xp.argmax(logits) if self._hard_out else logits
        llrs = self._run(self._settings.demapping_method, y, h, s, prior, no)
        llrs = llrs if prior is None else llrs - prior
        return xp.astype(llrs > 0, llrs) if self._hard_out else self._scaled(llrs)

    def posterior(
        self, y: Array, h: Array, s: Array = None, prior: Array = None, *, no: Array = None
    ) -> results.Posterior:
        """Return each stream's posterior mean and variance, the prior included."""
        return results.posterior_of(xp, self._run("belief", y, h, s, self._clipped(prior), no))

    def trace(
        self, y: Array, h: Array, s: Array = None, prior: Array = None, *, no: Array = None
    ) -> results.Trace:
        """Return the denoiser's input and output in every iteration."""
        return results.trace_of(xp, self._run("trace", y, h, s, self._clipped(prior), no))

    def messages(
        self, y: Array, h: Array, s: Array = None, prior: Array = None, *, no: Array = None
    ) -> results.Messages:
        """Return every block's cavity and message in the last iteration, by the tensor engine."""
        if self._settings.real_valued:
            raise TypeError("EPDetector has no blocks; use `trace`, or LMMSEEPDetector")
        request, operands = self._prepare("messages", y, h, s, self._clipped(prior), no)
        return results.messages_of(xp, bridge.run_tensor(request, operands), request.partition)

    def _run(self, output: str, *arguments: Array) -> Array:
        engine = bridge.run_native if self.active_backend() == "native" else bridge.run_tensor
        return engine(*self._prepare(output, *arguments))

    def _prepare(
        self, output: str, y: Array, h: Array, s: Array, prior: Array, no: Array
    ) -> tuple[Request, Operands]:
        if (s is None) == (no is None):
            raise TypeError(
                "pass the noise either as the covariance `s` or as the variance `no=`, "
                f"got {'neither' if s is None else 'both'}"
            )
        y = self._as_complex(inputs.tensor("y", y, ("complex",), "[..., N]", 1))
        h = self._as_complex(inputs.tensor("h", h, ("complex",), "[..., N, M]", 2))
        if s is not None:
            layout = "[..., N, N] (pass variances as `no=`)"
            noise = self._as_complex(inputs.tensor("s", s, ("complex", "real"), layout, 2))
        else:
            noise = self._as_real(inputs.tensor("no", no, ("real",), "[], [..., 1] or [..., N]", 0))
            noise = noise if len(noise.shape) else noise[None]
        antennas, streams = inputs.model_size(y, h, noise, s is not None)
        bits = self._alphabet.bits
        request = Request(self._settings, antennas, streams, bits, s is not None, output)

        named = {"y": y, "h": h, "no" if s is None else "s": noise, "prior": prior}
        ranked = zip(named.items(), request.core_ranks, strict=True)
        inputs.require_broadcast(
            {name: bridge.static_shape(x)[:-rank] for (name, x), rank in ranked if x is not None}
        )

        # Logits of whole symbols can couple the axes; LLRs cannot.
        per_axis = self._alphabet.is_qam and (prior is None or self._output == "bit")
        if prior is not None:
            width, what = (bits, "LLRs") if self._output == "bit" else (2**bits, "logits")
            reason = f"output={self._output!r} takes {width} {what} for each of {streams} streams"
            inputs.require_tail("prior", prior, (streams, width), reason)
            if self._output == "bit":
                prior = self._alphabet.logits(prior)
        damping = self._as_real(self.damping if self._has_weights else self._damping)
        damping = xp.clip(damping, 0.0, 1.0) if self._has_weights else damping
        points = self._alphabet.table(per_axis, damping)
        smoothing = self._as_real(self._smoothing)
        if any(self._settings.smoothing):
            smoothing = smoothing * self._alphabet.squared_spacing(points)
        return request, Operands(y, h, noise, prior, damping, smoothing, points)

    def _clipped(self, prior: Array) -> Array:
        if prior is None:
            return None
        prior = self._as_real(
            inputs.tensor("prior", prior, ("real",), "[..., M, LLRs or logits]", 2)
        )
        if self._output == "symbol":
            prior = prior - xp.stop_gradient(xp.clip(xp.max(prior, -1, True), -1e30, 1e30))
        return xp.where(xp.abs(prior) > _CERTAIN, xp.clip(prior, -_CERTAIN, _CERTAIN), prior)

    def _scaled(self, soft: Array) -> Array:
        if self._has_weights:
            # An invalid vector's NaN must not reach the scale's gradient.
            valid = xp.isfinite(soft)
            scale = xp.clip(self._as_real(self.llr_scale), *LLR_SCALE_RANGE)
            return xp.where(valid, xp.where(valid, soft, 0.0) * scale, soft)
        return soft if self._settings.llr_scale == 1 else soft * self._settings.llr_scale

    def _symbol_logits(self, belief: Array) -> Array:
        precision, pull = belief[..., :2], belief[..., 2:4]
        points = self._alphabet.table(False, belief)
        logits = log_likelihoods(xp, precision, pull, points)
        if self._settings.real_valued:
            # Sionna's EP returns the Gaussian's exponent, not normalised.
            peak = xp.sum(pull * results.ratio(xp, pull, precision), -1, True)
            return self._scaled(logits - peak)
        logits = self._scaled(logits - xp.stop_gradient(xp.max(logits, -1, True)))
        return logits - xp.logsumexp(logits, -1, True)

    def get_config(self) -> dict[str, Any]:
        """Return every setting explicitly, so that later defaults do not change a saved model."""
        return {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in self.STORED_OPTIONS},
            "output": self._output,
            "num_bits_per_symbol": self._alphabet.bits,
            "hard_out": self._hard_out,
            "precision": self.precision,
            "points": self._alphabet.stored_points(),
            "backend": self._backend,
            "has_weights": self._has_weights,
            "trainable": self.trainable,
            **{name: getattr(self._settings, name) for name in KEYWORDS},
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Detector":
        arguments = dict(config)
        version = arguments.pop("format_version", None)
        if version != FORMAT_VERSION:
            raise ValueError(
                f"the saved detector has `format_version` {version!r}, and this release reads "
                f"{FORMAT_VERSION}; upgrade sionna-ovep"
            )
        if (points := arguments.pop("points")) is not None:
            points = np.array(points) @ [1, 1j]
            arguments["constellation"] = host.custom_constellation(points, arguments["precision"])
        trainable = arguments.pop("trainable")
        detector = cls(trainable=arguments.pop("has_weights"), **arguments)
        detector.trainable = trainable
        return detector
