"""Belief propagation for the simulator's LDPC code, in the kernel."""

from typing import Any

import numpy as np

from . import _module
from .threads import usable_cores


class Propagation:
    """Decodes on the graph of a sparse parity-check matrix, whose columns have at most 60 ones."""

    def __init__(self, matrix: Any, iterations: int, llr_max: float) -> None:
        rows = matrix.tocsr()
        self.bits, self._iterations, self._llr_max = rows.shape[1], iterations, llr_max
        starts = np.r_[0, np.cumsum(np.bincount(rows.indices, minlength=self.bits))]
        sides = (rows.indptr, rows.indices), (starts, np.argsort(rows.indices, kind="stable"))
        self._sides = [[np.ascontiguousarray(part, np.int32) for part in side] for side in sides]

    def __call__(
        self, llr: np.ndarray, *, leave_early: bool, instruction_set: str = ""
    ) -> np.ndarray:
        """Map LLRs `[codewords, bits]`, log p(1)/p(0), to the posterior ones; both are clipped.

        With `leave_early`, a codeword stops after the first iteration that satisfies every check.
        """
        if llr.shape[1:] != (self.bits,) or llr.dtype not in (np.float32, np.float64):
            raise ValueError(f"llr must be floats [codewords, {self.bits}], not {llr.shape}")
        odds = np.negative(llr, order="C")
        np.exp(odds.clip(-self._llr_max, self._llr_max, out=odds), out=odds)
        _module().propagate(
            *self._sides, odds, self._iterations, leave_early, usable_cores(), instruction_set
        )
        return np.negative(np.log(odds, out=odds), out=odds).clip(-self._llr_max, self._llr_max)
