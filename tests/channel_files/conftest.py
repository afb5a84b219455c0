import itertools

import pytest
from channel_files.writers import WRITERS

from sionna_ovep.simulation.channel_files import limits


@pytest.fixture
def save(tmp_path):
    """save(kind, **variables) writes a new file, with no extension to go by."""
    numbers = itertools.count()

    def write(kind, **variables):
        path = tmp_path / f"channels{next(numbers)}"
        WRITERS[kind](path, variables)
        return path

    return write


@pytest.fixture
def small_memory(monkeypatch):
    """Make every uncompressed array over 8 KiB a large one."""
    monkeypatch.setattr(limits, "IN_MEMORY_BYTES", 8192)
