"""What every format is reduced to: a catalogue of named arrays that are read on demand."""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from . import limits
from .messages import ChannelFileError

Key = tuple[slice, ...]

# The two reasons for refusing an entry that cannot be hiding channels.
EMPTY, NO_NUMBERS = "is empty", "holds no numbers"

_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


class Storage(enum.IntEnum):
    """In order of the cost of reading one piece."""

    PLAIN = 0
    COMPRESSED_CHUNKS = 1
    COMPRESSED_WHOLE = 2


@dataclass(frozen=True)
class StoredArray:
    """An array with its axes in the order that the program which saved it shows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Key], np.ndarray]  # takes one slice for every axis
    storage: Storage = Storage.PLAIN
    chunks: tuple[int, ...] = ()  # the shape of the blocks in which HDF5 stores it
    stacked_axes: int = 0  # leading axes that count the arrays joined into this one
    padded_axes: frozenset[int] = frozenset()  # where those arrays differ in length

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __str__(self) -> str:
        return f"{self.dtype.name} {list(self.shape)}"


@dataclass
class Catalog:
    """A file's arrays by name, and for everything else in it the reason why it is not read."""

    format: str
    from_matlab: bool = False
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    _visited: int = 0

    def visit(self, depth: int = 0, entries: int = 1) -> None:
        """Count entries, so that a huge or cyclic container ends the walk quickly."""
        self._visited += entries
        if self._visited > limits.ENTRIES or depth > limits.NESTING:
            raise ChannelFileError(
                f"it has more than {limits.ENTRIES} variables, cells and fields, or nests them "
                f"more than {limits.NESTING} deep. Save the channels as one array."
            )

    def unreadable(self) -> list[str]:
        """A sentence on each entry that might hold channels but cannot be read."""
        return [
            f"{name} {reason}."
            for name, reason in self.refused.items()
            if reason not in (EMPTY, NO_NUMBERS)
        ]

    def add(self, name: str, array: StoredArray) -> None:
        if len(array.shape) > limits.AXES:
            self.refused[name] = f"has {len(array.shape)} axes; the limit is {limits.AXES}"
        elif min(array.shape, default=1) < 1:
            self.refused[name] = EMPTY
        else:
            self.arrays[name] = array


def element_name(name: str, shape: Sequence[int], position: int) -> str:
    """`H/3` for MATLAB's H{3} or H(3), and `H/3/2` for H{3,2}; `position` is column-major."""
    index = np.unravel_index(position, shape, order="F")
    numbers = [str(i + 1) for i, length in zip(index, shape, strict=True) if length > 1]
    return "/".join([name, *numbers])


def complex_dtype(*parts: np.dtype) -> np.dtype:
    single = np.result_type(np.complex64, *parts) == np.complex64
    return np.dtype(np.complex64 if single else np.complex128)


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    joined = np.empty_like(real, dtype=complex_dtype(real.dtype, imag.dtype), subok=False)
    joined.real, joined.imag = real, imag
    return joined


def as_numbers(array: StoredArray) -> StoredArray | None:
    """The array with (real, imag) records made complex, or None if it holds no numbers."""
    dtype = array.dtype
    if dtype.kind in "iufc":
        return array
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for parts in _PART_FIELDS:
        if set(parts) == set(fields):
            real, imag = (fields[part] for part in parts)
            break
    else:
        return None

    def read(key: Key) -> np.ndarray:
        records = array.read(key)
        return join_parts(records[real], records[imag])

    return replace(array, dtype=complex_dtype(dtype[real], dtype[imag]), read=read)


def pair(real: StoredArray, imag: StoredArray) -> StoredArray:
    return replace(
        real,
        dtype=complex_dtype(real.dtype, imag.dtype),
        read=lambda key: join_parts(real.read(key), imag.read(key)),
        storage=max(real.storage, imag.storage),
    )


def with_axes(array: StoredArray, num_axes: int) -> StoredArray:
    """Restore the trailing axes of length 1 that MATLAB drops."""
    stored = len(array.shape)
    if num_axes <= stored:
        return array
    added = tuple(range(stored, num_axes))
    return replace(
        array,
        shape=array.shape + (1,) * len(added),
        read=lambda key: np.expand_dims(array.read(key[:stored]), added),
    )


def stack(members: Sequence[StoredArray], grid: tuple[int, ...]) -> StoredArray:
    """Join arrays along new leading axes of shape `grid`, padding shorter ones with zeros."""
    num_axes = max(len(member.shape) for member in members)
    members = [with_axes(member, num_axes) for member in members]
    lengths = list(zip(*(member.shape for member in members), strict=True))
    shape = grid + tuple(map(max, lengths))
    dtype = np.result_type(*{member.dtype for member in members})
    numbers = np.arange(len(members)).reshape(grid)

    def read(key: Key) -> np.ndarray:
        block = np.zeros([len(range(n)[part]) for n, part in zip(shape, key, strict=True)], dtype)
        for place, number in np.ndenumerate(numbers[key[: len(grid)]]):
            piece = members[number].read(key[len(grid) :])
            block[place][tuple(map(slice, piece.shape))] = piece
        return block

    padded = frozenset(len(grid) + i for i, axis in enumerate(lengths) if len(set(axis)) > 1)
    storage = max(member.storage for member in members)
    return StoredArray(shape, dtype, read, storage, stacked_axes=len(grid), padded_axes=padded)
