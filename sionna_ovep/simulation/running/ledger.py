"""Decides which batches an SNR point still needs, and counts them in their order."""

from collections.abc import Mapping

from ..results.counts import Counts
from ..settings.fields import Plan, Setup
from .batch import Batch


class Ledger:
    """The state of one link at one SNR.

    A detector's counts always cover the first `units` units of the point's stream. Batches are
    added in that order and the stopping rule is applied after each, so the result cannot depend on
    which finished first, and the counts alone say where to resume.
    """

    def __init__(
        self, setup: Setup, snr_db: float, plan: Plan, counts: Mapping[str, Counts]
    ) -> None:
        self.setup, self.snr_db, self._plan = setup, snr_db, plan
        self.counts = {name: counts.get(name, Counts()) for name in plan.detectors}
        self._max_units = plan.max_units(setup)
        self._issued = 0
        self._early: dict[int, Mapping[str, Counts]] = {}
        #: Batches that were issued and are not counted yet.
        self.outstanding = 0

    @property
    def waiting(self) -> int:
        """Return how many results wait for an earlier batch."""
        return len(self._early)

    def unfinished(self) -> list[str]:
        """Return the detectors that need more samples."""
        short = [name for name, counts in self.counts.items() if not self._has_errors(counts)]
        if short and self._plan.stop == "together":
            short = list(self.counts)
        return [name for name in short if self.counts[name].units < self._max_units]

    def issue(self) -> Batch | None:
        """Return the next batch that may be needed, or None if all have been issued."""
        positions = {name: self.counts[name].units for name in self.unfinished()}
        start = max(self._issued, min(positions.values(), default=self._max_units))
        if start >= self._max_units:
            return None
        size = self.setup.units_per_batch
        # After a change of budget, detectors can stand at different places; each joins at its own.
        joining = [position for position in positions.values() if position > start]
        self._issued = min((start // size + 1) * size, self._max_units, *joining)
        self.outstanding += 1
        detectors = tuple(name for name, position in positions.items() if position <= start)
        units = range(start, self._issued)
        return Batch(self.setup, self._plan.seed, self.snr_db, detectors, units)

    def record(self, batch: Batch, counts: Mapping[str, Counts]) -> None:
        """Take a batch's result, and count all results that are now next in order."""
        self._early[batch.units.start] = counts
        while (names := self.unfinished()) and (
            position := min(self.counts[name].units for name in names)
        ) in self._early:
            counts = self._early.pop(position)
            self.outstanding -= 1
            for name in names:
                if self.counts[name].units == position:
                    self.counts[name] += counts[name]

    def progress(self) -> float:
        """Return an estimate, from 0 to 1, of the share of the work that is done."""
        shares = (
            max(counts.units / self._max_units, counts.block_errors / self._plan.target_errors)
            for counts in map(self.counts.__getitem__, self.unfinished())
        )
        return min([1.0, *shares])

    def _has_errors(self, counts: Counts) -> bool:
        # Only a whole batch ends a point, as it would have without a smaller budget before.
        whole = counts.units % self.setup.units_per_batch == 0
        return whole and counts.block_errors >= self._plan.target_errors
