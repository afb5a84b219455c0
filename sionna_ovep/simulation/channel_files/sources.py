"""Unscaled matrices by number: from memory for a small array, from the file for a large one."""

import os
import weakref
from contextlib import ExitStack

import numpy as np

from . import limits
from .layout import ANTENNA, SAMPLE, STREAM, Layout
from .messages import ChannelFileError, size
from .scaling import Scaling, stream_powers
from .stored import Storage, StoredArray

_REDRAWS = 64


class LoadedMatrices:
    """All matrices, checked on opening. The file is not needed again."""

    def __init__(self, array: StoredArray, layout: Layout, mode: str) -> None:
        self.checked = layout.read_all(array)
        self.powers = stream_powers(self.checked, np.arange(len(self.checked)))
        self.scaling = Scaling.fit(mode, self.powers)
        self._usable = np.flatnonzero(self.scaling.usable(self.powers))
        self.num_samples = len(self._usable)

    def read(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrices and the powers of their columns."""
        samples = self._usable[indices]
        return self.checked[samples], self.powers[samples]


class MatricesOnDisk:
    """Matrices that are read and checked when asked for. A spread of them is checked first."""

    def __init__(
        self, array: StoredArray, layout: Layout, mode: str, path: str, resources: ExitStack
    ) -> None:
        self._array, self._layout = array, layout
        # Kept open to watch this very file, even if its path comes to name another.
        self._file = resources.enter_context(open(path, "rb"))  # noqa: SIM115
        self._stamp = self._current_stamp()
        self.num_samples = total = layout.length(SAMPLE)
        affordable = limits.IN_MEMORY_BYTES // (16 * layout.length(ANTENNA) * layout.length(STREAM))
        number = max(1, min(limits.PROBED_MATRICES, affordable, total))
        probes = np.array([i * (total - 1) // max(number - 1, 1) for i in range(number)])
        self.checked, self.powers = self._read(probes)
        self.scaling = Scaling.fit(mode, self.powers)
        self._usable_probes = probes[self.scaling.usable(self.powers)]
        weakref.finalize(self, resources.pop_all().close)

    def _current_stamp(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def _read(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distinct, order = np.unique(samples, return_inverse=True)
        matrices = self._layout.read_some(self._array, distinct.tolist())
        return matrices[order], stream_powers(matrices, distinct)[order]

    def read(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrices and the powers of their columns."""
        # Touching the map of a file that has shrunk would kill the process.
        if self._current_stamp() != self._stamp:
            raise ChannelFileError("the file changed while it was in use. Run again.")
        matrices, powers = self._read(indices)
        for row in np.flatnonzero(~self.scaling.usable(powers)):
            matrices[row], powers[row] = self._substitute(int(indices[row]))
        return matrices, powers

    def _substitute(self, sample: int) -> tuple[np.ndarray, np.ndarray]:
        """A usable matrix for one that is left out: at random, but always the same one."""
        generator = np.random.default_rng(sample)
        drawn = generator.integers(self.num_samples, size=_REDRAWS)
        for other in (*drawn, generator.choice(self._usable_probes)):
            matrices, powers = self._read(np.array([other]))
            if self.scaling.usable(powers)[0]:
                break
        return matrices[0], powers[0]


def open_source(
    array: StoredArray, layout: Layout, mode: str, path: str, resources: ExitStack
) -> LoadedMatrices | MatricesOnDisk:
    is_plain = array.storage is Storage.PLAIN
    if array.nbytes <= (limits.IN_MEMORY_BYTES if is_plain else limits.DECOMPRESSED_BYTES):
        return LoadedMatrices(array, layout, mode)
    if array.storage is Storage.COMPRESSED_WHOLE:
        raise ChannelFileError(
            f"the array needs {size(array.nbytes)} when decompressed; the limit is "
            f"{size(limits.DECOMPRESSED_BYTES)}. Save it with numpy.save, or with -v7.3 "
            "-nocompression in MATLAB: those files are read in pieces."
        )
    return MatricesOnDisk(array, layout, mode, path, resources)
