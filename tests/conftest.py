import os

import pytest

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def own_table():
    """Yield the table of detectors, and forget those that the test registers."""
    from sionna_ovep.simulation.detectors.table import KINDS

    before = dict(KINDS)
    yield KINDS
    KINDS.clear()
    KINDS.update(before)
