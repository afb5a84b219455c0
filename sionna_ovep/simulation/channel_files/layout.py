"""The role of each axis, and how the roles turn a stored array into matrices."""

import math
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

    def read_one(self, array: StoredArray, sample: int) -> np.ndarray:
        place = {}
        for axis in reversed(self.axes(SAMPLE)):
            sample, place[axis] = divmod(sample, self.shape[axis])
        return self._arrange(array.read(self._key(place)))[0]

    def _key(self, place: dict[int, int]) -> Key:
        indices = (
            int(role) if role.isdecimal() else place.get(axis)
            for axis, role in enumerate(self.roles)
        )
        return tuple(slice(None) if i is None else slice(i, i + 1) for i in indices)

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
    values = math.prod(map(layout.length, (ANTENNA, STREAM, PATH, COMPLEX)))
    if values * array.dtype.itemsize > limits.IN_MEMORY_BYTES:
        raise ChannelFileError(
            f"with axes {layout.text} one matrix takes {size(values * array.dtype.itemsize)}; the "
            f"limit is {size(limits.IN_MEMORY_BYTES)}. Check {option('axes')}."
        )
    for axis in array.padded_axes:
        if layout.roles[axis] not in (PATH, "0"):
            raise ChannelFileError(
                f"the joined arrays differ in the length of axis {axis} of {list(array.shape)}, "
                f"which only a path axis may. Mark it path or 0 in {option('axes')}, or name "
                f"one array in {option('variable')}."
            )
