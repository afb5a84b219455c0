"""The link with Sionna's 5G LDPC code on each stream, and detection-decoding iterations."""

from collections.abc import Callable
from typing import Any

from ..results.counts import LLR_LIMIT
from ..settings.fields import Setup
from .uncoded import UncodedLink

# The decoder holds a few copies of its messages, of which a bit has about four.
_DECODER_VALUES_PER_BIT = 32


class CodedLink(UncodedLink):
    """A block is a codeword, which takes consecutive symbols of one stream in one unit."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        from sionna.phy.fec.ldpc import LDPC5GEncoder

        self._code = setup.code
        self._encoder = LDPC5GEncoder(
            self._code.k, self._code.n, setup.bits_per_symbol, precision=setup.precision
        )
        payload, posterior = self._decoder(payload=True), self._decoder(payload=False)
        self._decode_payload = self._framework.compiled(
            lambda llr: payload(self._to_codewords(llr))
        )

        def extrinsic(llr: Any) -> Any:
            llr = self._to_codewords(llr)
            return self._to_vectors(posterior(llr) - llr)

        self._extrinsic = self._framework.compiled(extrinsic)
        bits = setup.vectors_per_unit * setup.streams * setup.bits_per_symbol
        self._values_per_unit = max(self._values_per_unit, _DECODER_VALUES_PER_BIT * bits)

    def receive(self, detect: Callable[..., Any], takes_prior: bool) -> tuple[Any, Any]:
        """Alternate detector and decoder; a detector without priors gets one pass."""
        llr = detect()
        for _ in range(1, (self.setup.idd_iterations or 1) if takes_prior else 1):
            llr = detect(self._extrinsic(llr))
        return self._decode_payload(llr), llr

    def _draw_bits(self, units: Any) -> tuple[Any, Any]:
        framework, setup, k = self._framework, self.setup, self._code.k
        payload = framework.reshape(self._source([units * setup.blocks_per_unit, k]), [-1, k])
        bits = self._to_vectors(self._encoder(payload))
        return payload, framework.reshape(bits, [-1, setup.streams * setup.bits_per_symbol])

    def _decoder(self, *, payload: bool) -> Any:
        from sionna.phy.fec.ldpc import LDPC5GDecoder

        code = self._encoder
        unsent_parity = code.n_ldpc - (code.k_ldpc - code.k) - 2 * code.z - code.n
        return LDPC5GDecoder(
            code,
            hard_out=False,
            return_infobits=payload,
            num_iter=self.setup.decoder_iterations,
            # At the limit of its input, a saturated bit would have no extrinsic part left.
            llr_max=2 * LLR_LIMIT,
            # Where there is nothing to prune, Sionna 1.2 prunes the whole graph.
            prune_pcm=bool(unsent_parity > 0),
            precision=self.setup.precision,
        )

    def _to_codewords(self, llr: Any) -> Any:
        """Clip LLRs `[vectors, M, bits]` and arrange them as `[codewords, n]`."""
        setup = self.setup
        llr = self._swap(llr, setup.vectors_per_unit, setup.streams, [self._code.n])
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
