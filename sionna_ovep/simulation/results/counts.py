"""Error counts that add exactly, and confidence intervals that allow for bursts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...decoding.ldpc import LLR_LIMIT

# The information loss is summed in whole steps, so that the order of a sum cannot change it.
_STEPS_PER_BIT = 2**24
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Counts:
    """What one receiver did on some statistically independent units. Counts add with ``+``.

    A unit is a received vector, or all that share a codeword, a slot or a drop of users. A block is
    what is right or wrong as a whole: a transport block, a codeword's information bits or, without
    a code, the bits of one vector. A sum of squares is over the units, and gives an interval.

    Args:
        units: Independent units.
        vectors: Received vectors with data.
        bits: Information bits.
        bit_errors: Those that were wrong.
        bit_error_squares: Their sum of squares.
        blocks: Blocks.
        block_errors: Those with a wrong bit.
        block_error_squares: Their sum of squares.
        llrs: The detector's LLRs, before any feedback.
        information_loss: Their cross-entropy, in steps of 2^-24 bits.
        seconds: The detector's time.
        symbol_units: The units whose symbols were counted. Version 0.1 counted none.
        symbols: Their symbols.
        symbol_errors: Those in which the detector got a bit wrong, before any feedback.
        symbol_error_squares: Their sum of squares.
        searches: The searches of a detector that can give up.
        finished_searches: Those in which it did not.
        by_modulation: In a mix, the counts of the streams of each modulation.
        estimates: The slots whose channel estimate was measured.
        estimate_error: The sum of their mean squared errors.
        estimate_error_squares: Its sum of squares.
        channel_power: The sum of their channels' mean powers.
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
    symbol_units: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    symbol_error_squares: int = 0
    searches: int = 0
    finished_searches: int = 0
    by_modulation: Mapping[str, "Counts"] = field(default_factory=dict, hash=False)
    estimates: int = 0
    estimate_error: float = 0.0
    estimate_error_squares: float = 0.0
    channel_power: float = 0.0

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
        """Return the share of information bits that are wrong."""
        return self.bit_errors / self.bits

    @property
    def bler(self) -> float:
        """Return the share of blocks that are wrong."""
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
    def nmse(self) -> float:
        """Return the estimate's mean squared error over the channel's power, or NaN."""
        return self.estimate_error / self.channel_power if self.channel_power else math.nan

    @property
    def nmse_interval(self) -> tuple[float, float]:
        """Return the 95% interval of the NMSE, from Student's t for the mean error's logarithm."""
        from scipy.special import stdtrit

        slots, error = self.estimates, self.estimate_error
        if slots < 2 or not error:
            return self.nmse, self.nmse
        spread = max(0.0, slots * self.estimate_error_squares / error**2 - 1) / (slots - 1)
        factor = math.exp(stdtrit(slots - 1, (1 + _CONFIDENCE) / 2) * math.sqrt(spread))
        return self.nmse / factor, self.nmse * factor

    @property
    def information(self) -> float:
        """Return the information per bit. 1 is perfect, below 0 misleading, NaN without LLRs."""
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
