"""Sionna's 5G LDPC code of one size."""

from typing import Any

from .. import frameworks
from ..results.counts import LLR_LIMIT
from ..settings.code_size import CodeSize


class Code:
    """Encodes `[codewords, k]` bits, and decodes `[codewords, n]` LLRs within `LLR_LIMIT`."""

    def __init__(
        self, size: CodeSize, bits_per_symbol: int, iterations: int, precision: str
    ) -> None:
        framework = frameworks.load()
        from sionna.phy.fec.ldpc import LDPC5GEncoder

        self.encode = LDPC5GEncoder(size.k, size.n, bits_per_symbol, precision=precision)
        #: The LLRs of the information bits.
        self.payload = framework.compiled(self._decoder(iterations, precision, payload=True))
        #: The LLRs of the bits that were sent.
        self.posterior = framework.compiled(self._decoder(iterations, precision, payload=False))

    def _decoder(self, iterations: int, precision: str, *, payload: bool) -> Any:
        from sionna.phy.fec.ldpc import LDPC5GDecoder

        code = self.encode
        unsent_parity = code.n_ldpc - (code.k_ldpc - code.k) - 2 * code.z - code.n
        return LDPC5GDecoder(
            code,
            hard_out=False,
            return_infobits=payload,
            num_iter=iterations,
            # At the limit of its input, a saturated bit would have no extrinsic part left.
            llr_max=2 * LLR_LIMIT,
            # Where there is nothing to prune, Sionna 1.2 prunes the whole graph.
            prune_pcm=bool(unsent_parity > 0),
            precision=precision,
        )
