"""What every detector shares: its inputs, the choice of an engine, its outputs and saving."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core import checks
from ..core.settings import KEYWORDS, LLR_SCALE_RANGE, Keywords, Settings, resolve
from ..engines import Array, Operands, Request
from ..hosts import adapter
from . import backend as backends
from . import inputs, results
from .alphabet import Alphabet
from .inputs import Call
from .symbols import SYMBOL_OUTPUTS

if TYPE_CHECKING:
    from typing import Unpack

host = adapter()
xp, bridge = host.xp, host.bridge

FORMAT_VERSION = 2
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
        **keywords: "Unpack[Keywords]",
    ) -> None:
        given: dict[str, Any] = dict(keywords)
        inputs.refuse_grid(type(self).__name__, num_bits_per_symbol, given)
        options = {name: given.pop(name) for name in self.OPTIONS if name in given}
        super().__init__(precision, device, checks.flag("trainable", trainable), **options)
        self._output = checks.choice("output", output, ("bit", "symbol"))
        self._hard_out = checks.flag("hard_out", hard_out)
        self._backend = checks.choice("backend", backend, backends.BACKENDS)
        self._alphabet = Alphabet(num_bits_per_symbol, constellation)
        if trainable and given.get("search_up_to") is None:
            given["search_up_to"] = 0  # the weights are OvEP's
        self._settings = resolve(self._KIND, preset, l=l, beta=beta, **given)
        self._without_list = replace(self._settings, list_size=0, algorithm="block-ep")
        self._has_weights = bool(trainable)
        self._make_tables(trainable)
        if trainable:
            scale = np.array(self._settings.llr_scale)
            self.llr_scale = self._add_parameter("llr_scale", scale, *LLR_SCALE_RANGE)

    @property
    def settings(self) -> Settings:
        """The algorithm's settings, with the preset and the defaults applied."""
        return self._settings

    @property
    def output_kind(self) -> str:
        """The argument `output`, "bit" or "symbol". Keras has its own use for that name."""
        return self._output

    @property
    def num_bits_per_symbol(self) -> int:
        """The bits of a symbol; with `stream_bits`, the most that a stream can have."""
        return self._alphabet.bits

    def active_backend(self) -> str:
        """Name the engine that a call from here runs on: "native" or "tensor"."""
        return backends.choose(self._backend, self._on_accelerator())

    def call(
        self,
        y: Array,
        h: Array,
        s: Array = None,
        prior: Array = None,
        *,
        no: Array = None,
        stream_bits: Array = None,
    ) -> Array:
        return self._detect(self._checked(y, h, s, prior, no, stream_bits))

    def _detect(self, call: Call) -> Array:
        if self._output == "symbol":
            logits = self._symbol_logits(call)
            return xp.argmax(logits) if self._hard_out else logits
        llrs = self._run("llrs", call)
        llrs = llrs if call.prior is None else llrs - call.prior
        llrs = self._alphabet.without_padding(llrs, "bit", call.stream_bits)
        return xp.astype(llrs > 0, llrs) if self._hard_out else self._scaled(llrs)

    def posterior(
        self,
        y: Array,
        h: Array,
        s: Array = None,
        prior: Array = None,
        *,
        no: Array = None,
        stream_bits: Array = None,
    ) -> results.Posterior:
        """Return each stream's posterior mean and variance, the prior included.

        Args:
            y, h, s, prior, no, stream_bits: As in a call.

        Returns:
            A named tuple of ``mean``, complex, and ``variance``, real; both are ``[..., M]``.
        """
        call = self._checked(y, h, s, prior, no, stream_bits)
        posterior = SYMBOL_OUTPUTS[self._settings.algorithm_for(call.streams)].posterior
        return posterior(partial(self._run, call=call), self._alphabet, call)

    def noise_factor(
        self,
        y: Array,
        h: Array,
        s: Array = None,
        prior: Array = None,
        *,
        no: Array = None,
        stream_bits: Array = None,
    ) -> Array:
        """Return the noise level that a call uses, as a factor on the given `s` or `no`.

        Args:
            y, h, s, prior, no, stream_bits: As in a call.

        Returns:
            ``[...]``, real. It is 1 for a vector whose residual agrees with that noise, and for
            every vector unless `adapt_noise` is on.
        """
        return self._run("noise-factor", self._checked(y, h, s, prior, no, stream_bits))[..., 0]

    def _make_tables(self, trainable: bool) -> None:
        """Prepare what `_tables` returns, as weights where `trainable` asks for them."""
        raise NotImplementedError

    def _tables(self, call: Call) -> dict[str, Array]:
        """Return the operands that belong to the algorithm."""
        raise NotImplementedError

    def _run(self, output: str, call: Call) -> Array:
        engine = bridge.run_native if self.active_backend() == "native" else bridge.run_tensor
        return engine(*self._prepare(output, call))

    def _prepare(self, output: str, call: Call) -> tuple[Request, Operands]:
        alphabet, prior = self._alphabet, call.prior
        sizes = call.antennas, call.streams, alphabet.bits
        # A fit is pooled over many vectors, which makes up for the long list.
        settings = self._without_list if output == "fit" else self._settings
        request = Request(settings, *sizes, call.noise_is_matrix, output)
        per_axis = call.per_axis and output != "point-logits"
        if prior is not None and self._output == "bit":
            prior = alphabet.logits(prior)
        tables = self._tables(call)
        tables |= alphabet.tables(per_axis, call.stream_bits, tables["damping"])
        tables["noise_factor"] = call.noise_factor
        return request, Operands(call.y, call.h, call.noise, prior, call.stream_bits, **tables)

    def _checked(
        self, y: Array, h: Array, s: Array, prior: Array, no: Array, stream_bits: Array
    ) -> Call:
        if (s is None) == (no is None):
            raise TypeError(
                "pass the noise either as the covariance `s` or as the variance `no=`, "
                f"got {'neither' if s is None else 'both'}"
            )
        y = self._as_complex(inputs.tensor("y", y, ("complex",), "[..., N]", 1))
        h = self._as_complex(inputs.tensor("h", h, ("complex",), "[..., N, M]", 2))
        inputs.refuse_grid_call(type(self).__name__, y, h)
        if s is not None:
            layout = "[..., N, N] (pass variances as `no=`)"
            noise = self._as_complex(inputs.tensor("s", s, ("complex", "real"), layout, 2))
            ranked = {"y": (y, 1), "h": (h, 2), "s": (noise, 2)}
        else:
            noise = self._as_real(inputs.tensor("no", no, ("real",), "[], [..., 1] or [..., N]", 0))
            noise = noise if len(noise.shape) else noise[None]
            ranked = {"y": (y, 1), "h": (h, 2), "no": (noise, 1)}
        antennas, streams = inputs.model_size(y, h, noise, s is not None)
        if prior is not None:
            prior = self._as_real(inputs.prior(prior, self._output, streams, self._alphabet.bits))
            ranked["prior"] = prior, 2
        if stream_bits is not None:
            stream_bits = self._as_real(
                inputs.stream_bits(stream_bits, streams, self._alphabet.is_qam)
            )
            ranked["stream_bits"] = stream_bits, 1
        inputs.require_broadcast(
            {name: bridge.static_shape(x)[:-rank] for name, (x, rank) in ranked.items()}
        )
        prior = None if prior is None else self._clipped(prior, stream_bits)
        # Logits of whole symbols can couple the axes; LLRs cannot.
        per_axis = self._alphabet.is_qam and (prior is None or self._output == "bit")
        return Call(y, h, noise, prior, stream_bits, antennas, streams, s is not None, per_axis)

    def _clipped(self, prior: Array, stream_bits: Array) -> Array:
        prior = self._alphabet.without_padding(prior, self._output, stream_bits)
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

    def _symbol_logits(self, call: Call) -> Array:
        output = SYMBOL_OUTPUTS[self._settings.algorithm_for(call.streams)]
        logits = output.logits(partial(self._run, call=call), self._alphabet, call)
        logits = self._alphabet.without_padding(logits, "symbol", call.stream_bits)
        if not output.is_normalised:
            return self._scaled(logits)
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
        """Build a detector again, also from what an earlier release stored.

        Args:
            config: A dictionary from `get_config`.
        """
        arguments = dict(config)
        version = arguments.pop("format_version", None)
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"the saved detector has `format_version` {version!r}, and this release reads "
                f"1 to {FORMAT_VERSION}; upgrade sionna-ovep"
            )
        if version == 1:
            arguments |= {"search_up_to": 0, "adapt_noise": False}
        if (points := arguments.pop("points")) is not None:
            points = np.array(points) @ [1, 1j]
            arguments["constellation"] = host.custom_constellation(points, arguments["precision"])
        trainable = arguments.pop("trainable")
        detector = cls(trainable=arguments.pop("has_weights"), **arguments)
        detector.trainable = trainable
        return detector
