"""Error counts that add exactly, and confidence intervals that allow for bursts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

LLR_LIMIT = 20.0
# The information loss is summed in whole steps, so that the order of a sum cannot change it.
_STEPS_PER_BIT = 2**24
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Counts:
    """What one detector did on some statistically independent units.

    A unit is a received vector, or all that share a codeword or a drop of users. A block is what is
    right or wrong as a whole: a codeword's information bits or, without a code, the bits of one
    vector. The `_squares` are sums over units of the squared count, which give the intervals.
    """

    units: int = 0
    vectors: int = 0
    bits: int = 0
    bit_errors: int = 0
    bit_error_squares: int = 0
    blocks: int = 0
    block_errors: int = 0
    block_error_squares: int = 0
    llrs: int = 0
    information_loss: int = 0
    seconds: float = 0.0
    #: The units whose symbols were counted: all but those that version 0.1 simulated.
    symbol_units: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    symbol_error_squares: int = 0
    #: Of a detector that can give up.
    searches: int = 0
    finished_searches: int = 0
    #: In a mix, the counts of the streams of each modulation.
    by_modulation: Mapping[str, "Counts"] = field(default_factory=dict, hash=False)

    def __add__(self, other: "Counts") -> "Counts":
        sums = {name: value + getattr(other, name) for name, value in self.numbers().items()}
        each = dict(self.by_modulation)
        for name, counts in other.by_modulation.items():
            each[name] = each.get(name, Counts()) + counts
        return Counts(**sums, by_modulation=each)

    def numbers(self) -> dict[str, Any]:
        """Return all fields but `by_modulation`."""
        return {name: value for name, value in vars(self).items() if name != "by_modulation"}

    @property
    def ber(self) -> float:
        return self.bit_errors / self.bits

    @property
    def bler(self) -> float:
        return self.block_errors / self.blocks

    @property
    def ser(self) -> float:
        """Return the share of symbols in which the detector got a bit wrong, or NaN."""
        return self.symbol_errors / self.symbols if self.symbols else math.nan

    @property
    def ser_interval(self) -> tuple[float, float]:
        """Return the 95% interval of the SER."""
        if not self.symbols:
            return math.nan, math.nan
        squares = self.symbol_error_squares
        return _interval(self.symbol_errors, squares, self.symbols, self.symbol_units)

    @property
    def ber_interval(self) -> tuple[float, float]:
        """Return the 95% interval of the BER."""
        return _interval(self.bit_errors, self.bit_error_squares, self.bits, self.units)

    @property
    def bler_interval(self) -> tuple[float, float]:
        """Return the 95% interval of the BLER."""
        return _interval(self.block_errors, self.block_error_squares, self.blocks, self.units)

    @property
    def information(self) -> float:
        """Return the information per bit: 1 is perfect, below 0 misleading, NaN without LLRs."""
        return 1 - self.information_loss / _STEPS_PER_BIT / self.llrs if self.llrs else math.nan

    @property
    def finished_share(self) -> float:
        """Return the share of searches that finished, or NaN for a detector without any."""
        return self.finished_searches / self.searches if self.searches else math.nan

    @property
    def vectors_per_second(self) -> float:
        """Return the detector's own throughput, without sampling and compilation."""
        return self.vectors / self.seconds if self.seconds else float("inf")


def information_counts(bits: Any, llr: Any) -> Counts:
    """Count the cross-entropy of LLRs, log p(1)/p(0), against the bits that were sent."""
    # In place and in the LLRs' own precision: this runs on every bit of a simulation.
    loss = np.clip(np.asarray(llr), -LLR_LIMIT, LLR_LIMIT) * (1 - 2 * np.asarray(bits, np.int8))
    loss[np.isnan(loss)] = 0
    np.log1p(np.exp(loss, out=loss), out=loss)
    loss *= _STEPS_PER_BIT / math.log(2)
    return Counts(llrs=loss.size, information_loss=int(np.rint(loss, out=loss).sum(dtype=float)))


def _interval(errors: int, squares: int, trials: int, units: int) -> tuple[float, float]:
    """Return Korn and Graubard's interval: Clopper-Pearson at the effective number of trials."""
    from scipy.special import betaincinv, stdtrit

    if errors in (0, trials):
        # Nothing is known about bursts, so bound the share of units that could differ at all.
        bound = 1 - (1 - _CONFIDENCE) ** (1 / units)
        return (0.0, bound) if errors == 0 else (1 - bound, 1.0)
    if units == 1:
        return 0.0, 1.0
    rate, tail = errors / trials, (1 - _CONFIDENCE) / 2
    variance = (units * squares - errors**2) / (units - 1) / trials**2
    effective = min(trials, rate * (1 - rate) / variance) if variance > 0 else trials
    # The variance is itself estimated, from `units` values.
    effective *= (stdtrit(trials - 1, tail) / stdtrit(units - 1, tail)) ** 2
    wrong, right = rate * effective, (1 - rate) * effective
    return float(betaincinv(wrong, right + 1, tail)), float(betaincinv(wrong + 1, right, 1 - tail))
