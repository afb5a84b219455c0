"""A `Receiver` made of Sionna's blocks and tensor operations alone, which XLA can compile."""

from typing import Any

from ...decoding import sionnas
from ...decoding.ldpc import LLR_LIMIT, LLR_MAX
from ...hosts import adapter, frameworks
from ..links.link import Link
from ..setup import Setup
from .detection import hard_llr
from .entries import Entry
from .least_squares import sionnas_estimator
from .slots import as_vectors


class CompilableReceiver:
    """Turns the `y`, `h` and `no` of `Samples` into the LLRs of the payload, block by block."""

    def __init__(self, entry: Entry, link: Link) -> None:
        self._framework, self._xp, self._link = frameworks.load(), adapter().xp, link
        self._setup = setup = entry.applied(link.setup)
        if obstacle := _obstacle(entry, setup):
            raise ValueError(
                f"XLA cannot compile a LinkModel with {obstacle}, which runs outside TensorFlow; "
                "use graph_mode='graph'"
            )
        self._estimator = sionnas_estimator(link, setup) if setup.csi == "estimated" else None
        self._detector = entry.kind.on_vectors(setup, entry.options).detect
        self._hard_llr = hard_llr(setup) if entry.is_hard else None
        if setup.decoder_iterations:
            code: Any = link.transmitter.codes(setup.decoder_iterations)[0]
            settings = code.encode, setup.decoder_iterations, LLR_MAX, setup.precision
            self._payload = sionnas.decoder(*settings, payload=True)
            self._posterior = sionnas.decoder(*settings, payload=False)

    def __call__(self, y: Any, h: Any, no: Any) -> Any:
        setup = self._setup
        if setup.subcarriers:
            y, h = self._estimated_vectors(y, h, no)
        llr = self._detect(y, h, no)
        if not setup.code_rate:
            return llr
        for _ in range(1, setup.idd_iterations or 1):
            words = self._to_words(llr)
            llr = self._detect(y, h, no, self._to_vectors(self._posterior(words) - words))
        return self._payload(self._to_words(llr))

    def _estimated_vectors(self, y: Any, h: Any, no: Any) -> tuple[Any, Any]:
        """See `Slots.vectors`."""
        errors = 0 * no
        if self._estimator:
            h, err_var = self._estimator(y, no)
            errors = self._framework.total(err_var, [3, 4])[:, :, :, None, None]
        return as_vectors(self._link, y, h, (no / (no + errors)) ** 0.5)

    def _detect(self, *inputs: Any) -> Any:
        output = self._framework.cast(self._detector(*inputs), self._setup.precision)
        return output if self._hard_llr is None else (2 * output - 1) * self._hard_llr

    def _to_words(self, llr: Any) -> Any:
        words = self._swapped(llr, self._setup.vectors_per_unit, self._setup.streams)
        return self._xp.clip(
            self._xp.reshape(words, [-1, self._setup.code.n]), -LLR_LIMIT, LLR_LIMIT
        )

    def _to_vectors(self, words: Any) -> Any:
        setup = self._setup
        llr = self._swapped(words, setup.streams, setup.vectors_per_unit)
        return self._xp.reshape(llr, [-1, setup.streams, setup.bits_per_symbol])

    def _swapped(self, llr: Any, first: int, second: int) -> Any:
        """Exchange a unit's streams and vectors, which `llr` has in the given order."""
        llr = self._xp.reshape(llr, [-1, first, second, self._setup.bits_per_symbol])
        return self._xp.transpose(llr, [0, 2, 1, 3])


def _obstacle(entry: Entry, setup: Setup) -> str | None:
    if entry.kind.user:
        return f"the registered {entry.name}"
    if setup.waveform == "pusch":
        return "waveform pusch"
    if setup.interpolation == "lmmse":
        return "interpolation lmmse"
    return None if setup.csi in (None, "perfect", "estimated") else f"csi {setup.csi}"
