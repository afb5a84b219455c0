"""The interface between the Monte Carlo runner and a link, and what links share."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from .. import frameworks
from ..results.counts import Counts

# No step works on more values than this at a time, whatever the batch size.
MAX_VALUES = 2**24


class Link(Protocol):
    """Transmitter, channel and receivers of one `Setup`."""

    def run(
        self, seed: int, snr_db: float, detectors: Sequence[str], units: range
    ) -> dict[str, Counts]:
        """Count each detector's errors on some `units` of the batch that `seed` stands for.

        A unit's samples depend on the setup, the seed and its number alone, so that the parts of a
        batch add up to the whole.
        """
        ...


def derive_seed(*parts: float) -> int:
    """Return a 128-bit seed that depends on the numbers in `parts` and nothing else."""
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:16], "little")


def seeded_chunks(
    seed: int, units: range, units_per_batch: int, values_per_unit: int
) -> Iterator[tuple[int, range]]:
    """Cut a batch into chunks that fit in memory, and seed Sionna for each that `units` meets.

    Yields how many units to draw, and which of them to keep.
    """
    chunks = -(-units_per_batch // max(1, MAX_VALUES // values_per_unit))
    size = -(-units_per_batch // chunks)
    for start in range(units.start // size * size, units.stop, size):
        frameworks.load().seed(derive_seed(seed, start))
        yield size, range(max(units.start - start, 0), min(units.stop - start, size))


def error_counts(bits: Any, llr: Any) -> Counts:
    """Count errors in arrays of shape `[units, blocks per unit, bits per block]`."""
    framework = frameworks.load()
    from sionna.phy.utils import count_block_errors, count_errors, hard_decisions

    sent, decided = framework.tensor(bits), hard_decisions(framework.tensor(llr))
    # Sionna gives the totals; the intervals also need their spread over units.
    wrong = np.count_nonzero(framework.to_numpy(decided) != bits, axis=-1)
    return Counts(
        units=len(bits),
        bits=bits.size,
        bit_errors=int(count_errors(sent, decided)),
        bit_error_squares=int(np.sum(wrong.sum(axis=1) ** 2)),
        blocks=wrong.size,
        block_errors=int(count_block_errors(sent, decided)),
        block_error_squares=int(np.sum(np.count_nonzero(wrong, axis=1) ** 2)),
    )
