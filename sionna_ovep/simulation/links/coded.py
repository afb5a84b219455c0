"""The link with Sionna's 5G LDPC code on each stream, and detection-decoding iterations."""

from collections.abc import Callable
from typing import Any

from ..results.counts import LLR_LIMIT
from ..settings.fields import Setup
from .decoder import Code
from .uncoded import UncodedLink

# The decoder holds a few copies of its messages, of which a bit has about four.
_DECODER_VALUES_PER_BIT = 32


class CodedLink(UncodedLink):
    """A block is a codeword, which takes consecutive symbols of one stream in one unit."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.decoder_iterations is not None
        self._code = Code(
            setup.code, setup.bits_per_symbol, setup.decoder_iterations, setup.precision
        )
        bits = setup.vectors_per_unit * setup.streams * setup.bits_per_symbol
        self._values_per_unit = max(self._values_per_unit, _DECODER_VALUES_PER_BIT * bits)

    def receive(self, detect: Callable[..., Any], takes_prior: bool) -> tuple[Any, Any]:
        """Alternate detector and decoder; a detector without priors gets one pass."""
        llr = detect()
        for _ in range(1, (self.setup.idd_iterations or 1) if takes_prior else 1):
            llr = detect(self._extrinsic(llr))
        return self._code.payload(self._to_codewords(llr)), llr

    def _draw_bits(self, units: Any) -> tuple[Any, Any]:
        framework, setup, k = self._framework, self.setup, self.setup.code.k
        payload = framework.reshape(self._source([units * setup.blocks_per_unit, k]), [-1, k])
        bits = self._to_vectors(self._code.encode(payload))
        return payload, framework.reshape(bits, [-1, setup.streams * setup.bits_per_symbol])

    def _extrinsic(self, llr: Any) -> Any:
        llr = self._to_codewords(llr)
        return self._to_vectors(self._code.posterior(llr) - llr)

    def _to_codewords(self, llr: Any) -> Any:
        """Clip LLRs `[vectors, M, bits]` and arrange them as `[codewords, n]`."""
        setup = self.setup
        llr = self._swap(llr, setup.vectors_per_unit, setup.streams, [setup.code.n])
        return self._framework.clip(llr, LLR_LIMIT)

    def _to_vectors(self, codewords: Any) -> Any:
        setup = self.setup
        shape = [setup.streams, setup.bits_per_symbol]
        return self._swap(codewords, setup.streams, setup.vectors_per_unit, shape)

    def _swap(self, bits: Any, outer: int, inner: int, shape: list[int]) -> Any:
        framework = self._framework
        bits = framework.reshape(bits, [-1, outer, inner, self.setup.bits_per_symbol])
        return framework.reshape(framework.transpose(bits, [0, 2, 1, 3]), [-1, *shape])


def make_link(setup: Setup) -> UncodedLink:
    """Return the link of a setup, with its code if it has one."""
    return CodedLink(setup) if setup.code_rate else UncodedLink(setup)
