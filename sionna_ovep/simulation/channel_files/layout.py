"""The role of each axis, and how the roles turn a stored array into matrices."""

import math
import operator
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from . import limits
from .messages import ChannelFileError, count, option, size
from .stored import Key, StoredArray, complex_dtype, join_parts

SAMPLE, ANTENNA, STREAM, PATH, COMPLEX = ROLES = ("sample", "antenna", "stream", "path", "complex")

# An axis has one of ROLES, or the one index along it to use, as digits.
Roles = tuple[str, ...]


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    roles: Roles
    note: str = ""  # the convention that this layout follows

    def axes(self, role: str) -> list[int]:
        return [axis for axis, its_role in enumerate(self.roles) if its_role == role]

    def length(self, role: str) -> int:
        return math.prod(self.shape[axis] for axis in self.axes(role))

    @property
    def text(self) -> str:
        return ",".join(self.roles)

    def __str__(self) -> str:
        sizes = matrix_sizes(*map(self.length, (SAMPLE, ANTENNA, STREAM)))
        return f"{sizes} ({self.note})" if self.note else sizes

    def read_all(self, array: StoredArray) -> np.ndarray:
        """Every matrix, as [samples, antennas, streams]."""
        return self._arrange(array.read(self._key({})))

    def read_some(self, array: StoredArray, samples: list[int]) -> np.ndarray:
        """These matrices. Those that share chunks of the file are cut from one read."""
        axes, steps = self.axes(SAMPLE), self._steps(array)
        groups: dict[tuple[int, ...], dict[int, list[int]]] = defaultdict(dict)
        for row, sample in enumerate(samples):
            place: list[int] = []
            for axis in reversed(axes):
                sample, index = divmod(sample, self.shape[axis])
                place.insert(0, index)
            groups[tuple(map(operator.floordiv, place, steps))][row] = place
        sides = (self.length(ANTENNA), self.length(STREAM))
        matrices = np.empty((len(samples), *sides), complex_dtype(array.dtype))
        for places in groups.values():
            box = [slice(min(at), max(at) + 1) for at in zip(*places.values(), strict=True)]
            block = self._arrange(array.read(self._key(dict(zip(axes, box, strict=True)))))
            block = block.reshape(*(part.stop - part.start for part in box), *sides)
            for row, place in places.items():
                matrices[row] = block[tuple(i - p.start for i, p in zip(place, box, strict=True))]
        return matrices

    def matrix_bytes(self, array: StoredArray) -> int:
        """The size of the stored values behind one matrix."""
        return math.prod(map(self.length, (ANTENNA, STREAM, PATH, COMPLEX))) * array.dtype.itemsize

    def _steps(self, array: StoredArray) -> list[int]:
        """How far one read may reach along each sample axis: a chunk, if that is small enough."""
        chunks, steps = dict(enumerate(array.chunks)), []
        room = max(1, limits.PIECE_BYTES // self.matrix_bytes(array))
        for axis in self.axes(SAMPLE):
            steps.append(min(chunks.get(axis, 1), room))
            room //= steps[-1]
        return steps

    def _key(self, box: dict[int, slice]) -> Key:
        return tuple(
            slice(int(role), int(role) + 1) if role.isdecimal() else box.get(axis, slice(None))
            for axis, role in enumerate(self.roles)
        )

    def _arrange(self, block: np.ndarray) -> np.ndarray:
        for axis in self.axes(COMPLEX):
            block = join_parts(*np.split(block, 2, axis))
        dtype = complex_dtype(block.dtype)
        if paths := self.axes(PATH):
            with np.errstate(all="ignore"):  # values that are not finite are reported later
                block = block.sum(tuple(paths), dtype=dtype, keepdims=True)
        kept = self.axes(SAMPLE) + self.axes(ANTENNA) + self.axes(STREAM)
        # Always a copy, so that nothing returned depends on the mapped file.
        matrices = np.array(np.moveaxis(block, kept, range(len(kept))), dtype, order="C")
        return matrices.reshape(-1, self.length(ANTENNA), self.length(STREAM))


def matrix_sizes(samples: int, antennas: int, streams: int) -> str:
    return (
        f"{count(samples, 'matrix', 'matrices')} of "
        f"{count(antennas, 'antenna')} x {count(streams, 'stream')}"
    )


def parse_axes(text: str, array: StoredArray) -> Layout:
    """The layout that the user wrote. Its shape may have more trailing 1s than the array's."""

    def invalid(problem: str) -> ChannelFileError:
        return ChannelFileError(f"{option('axes')} is {text!r}, but {problem}.")

    words = [word.removesuffix("s") for word in text.lower().replace(",", " ").split()]
    for word in words:
        if word not in ROLES and not (word.isdecimal() and len(word) < 20):
            raise invalid(
                f"{word!r} is no role. Give each axis one of {', '.join(ROLES)} or an index, "
                "such as sample,antenna,stream"
            )
    shape = array.shape
    if len(words) < len(shape) and len(words) == sum(length > 1 for length in shape):
        given = iter(words)
        words = [next(given) if length > 1 else SAMPLE for length in shape]
    # MATLAB drops trailing axes of length 1, but never an antenna or a stream axis of a matrix.
    extra = words[len(shape) :]
    if len(words) < len(shape) or len(words) > limits.AXES or ANTENNA in extra or STREAM in extra:
        raise invalid(f"the array has shape {list(shape)}. Give one role for each of its axes")
    layout = Layout(shape + (1,) * len(extra), tuple(words))
    if ANTENNA not in words:
        raise invalid("no axis is the antenna axis")
    for length, word in zip(layout.shape, words, strict=True):
        if word.isdecimal() and int(word) >= length:
            raise invalid(f"index {word} is past an axis of length {length}. Indices start at 0")
    if COMPLEX in words and array.is_complex:
        raise invalid("the array is complex already. Give that axis another role")
    if [layout.shape[axis] for axis in layout.axes(COMPLEX)] not in ([], [2]):
        raise invalid(f"complex must mark one axis of length 2, and the shape is {list(shape)}")
    return layout


def check_layout(layout: Layout, array: StoredArray) -> None:
    if max(layout.length(ANTENNA), layout.length(STREAM)) > limits.MATRIX_SIDE:
        raise ChannelFileError(
            f"axes {layout.text} give {layout}; the limit is {limits.MATRIX_SIDE} antennas and as "
            f"many streams. Check {option('axes')}."
        )
    if layout.matrix_bytes(array) > limits.IN_MEMORY_BYTES:
        raise ChannelFileError(
            f"with axes {layout.text} one matrix takes {size(layout.matrix_bytes(array))}; the "
            f"limit is {size(limits.IN_MEMORY_BYTES)}. Check {option('axes')}."
        )
    for axis in array.padded_axes:
        if layout.roles[axis] not in (PATH, "0"):
            raise ChannelFileError(
                f"the joined arrays differ in the length of axis {axis} of {list(array.shape)}, "
                f"which only a path axis may. Mark it path or 0 in {option('axes')}, or name "
                f"one array in {option('variable')}."
            )
