"""The unit of work, and how any process carries one out."""

import threading
from dataclasses import dataclass
from functools import lru_cache

from ..links.coded import make_link
from ..links.link import Link, derive_seed
from ..results.counts import Counts
from ..settings.fields import Setup

# Sionna's random generators are global, so a process runs one batch at a time.
_RUNNING = threading.Lock()


@dataclass(frozen=True)
class Batch:
    """Some `units` of a point's endless stream of samples, all within one batch of it."""

    setup: Setup
    seed: int
    snr_db: float
    detectors: tuple[str, ...]
    units: range

    def run(self) -> dict[str, Counts]:
        """Return each detector's counts, which depend on this object's fields alone."""
        index, first = divmod(self.units.start, self.setup.units_per_batch)
        seed = derive_seed(self.seed, self.snr_db, index)
        with _RUNNING:
            part = range(first, first + len(self.units))
            return _link(self.setup).run(seed, self.snr_db, self.detectors, part)


@lru_cache(maxsize=8)
def _link(setup: Setup) -> Link:
    return make_link(setup)
