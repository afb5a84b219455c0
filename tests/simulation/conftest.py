import numpy as np
import pytest

from sionna_ovep.simulation import Counts
from sionna_ovep.simulation.running import batch


class DiceLink:
    """Errors by dice, so that the bookkeeping is tested without a framework."""

    BITS = 8

    def __init__(self, setup, log):
        self._setup, self._log = setup, log

    def run(self, seed, snr_db, detectors, units):
        self._log.append((seed, units))
        dice = np.random.default_rng(seed).random(self._setup.units_per_batch)[list(units)]
        return {name: self._count(dice < 10 ** (-snr_db / 10) / len(name)) for name in detectors}

    def _count(self, wrong):
        units, errors = len(wrong), int(wrong.sum())
        bits = units * self.BITS
        return Counts(units, units, bits, 2 * errors, 4 * errors, units, errors, errors, bits)


@pytest.fixture
def dice(monkeypatch):
    """Replace every link by a `DiceLink`, and return the log of the batches that ran."""
    log = []
    monkeypatch.setattr(batch, "_link", lambda setup: DiceLink(setup, log))
    return log
