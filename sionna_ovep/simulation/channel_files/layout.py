"""The role of each axis, and how the roles turn a stored array into matrices."""

import math
import operator
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from . import limits
from .messages import ChannelFileError, count, option, size
from .stored import Shape, StoredArray, complex_dtype, join_parts

SAMPLE, ANTENNA, STREAM, PATH, COMPLEX = ROLES = ("sample", "antenna", "stream", "path", "complex")


@dataclass(frozen=True)
class Layout:
    shape: Shape
    roles: tuple[str, ...]  # one of ROLES, or the one index to use, as digits
    note: str = ""  # the convention that this layout follows
    is_likely: bool = False  # whether the shape supports that convention

    def axes(self, role: str) -> list[int]:
        return [axis for axis, its_role in enumerate(self.roles) if its_role == role]

    def length(self, role: str) -> int:
        return math.prod(self.shape[axis] for axis in self.axes(role))

    @property
    def sides(self) -> tuple[int, int]:
        return self.length(ANTENNA), self.length(STREAM)

    @property
    def is_tall(self) -> bool:
        return self.length(ANTENNA) >= self.length(STREAM)

    @property
    def text(self) -> str:
        return ",".join(self.roles)

    def __str__(self) -> str:
        sizes = matrix_sizes(*map(self.length, (SAMPLE, ANTENNA, STREAM)))
        return f"{sizes} ({self.note})" if self.note else sizes

    def problem(self, array: StoredArray) -> str | None:
        """Why the array cannot be read like this."""
        if max(self.sides) > limits.MATRIX_SIDE:
            problem = f"give {self}; the limit is {limits.MATRIX_SIDE} antennas and as many streams"
        elif (needed := self.matrix_bytes(array)) > limits.IN_MEMORY_BYTES:
            problem = f"need {size(needed)} a matrix; the limit is {size(limits.IN_MEMORY_BYTES)}"
        elif axes := [axis for axis in array.padded_axes if self.roles[axis] not in (PATH, "0")]:
            problem = f"join arrays of unequal axis {axes[0]}; only a path axis may differ"
        else:
            return None
        return f"axes {self.text} {problem}. Check {option('axes')}."

    def matrix_bytes(self, array: StoredArray) -> int:
        """The size of the stored values behind one matrix."""
        return math.prod(map(self.length, (ANTENNA, STREAM, PATH, COMPLEX))) * array.dtype.itemsize

    def read_box(self, array: StoredArray, box: dict[int, slice]) -> np.ndarray:
        """[samples, antennas, streams], with the axes that `box` names cut to its slices."""
        key = [slice(int(x), int(x) + 1) if x.isdecimal() else slice(None) for x in self.roles]
        block = array.read(tuple(box.get(axis, part) for axis, part in enumerate(key)))
        for axis in self.axes(COMPLEX):
            block = join_parts(*np.split(block, 2, axis))
        dtype = complex_dtype(block.dtype)
        if paths := self.axes(PATH):
            block = block.sum(tuple(paths), dtype=dtype, keepdims=True)
        kept = self.axes(SAMPLE) + self.axes(ANTENNA) + self.axes(STREAM)
        # Always a copy, so that nothing returned depends on the mapped file.
        matrices = np.array(np.moveaxis(block, kept, range(len(kept))), dtype, order="C")
        return matrices.reshape(-1, *self.sides)

    def read_some(self, array: StoredArray, samples: np.ndarray) -> np.ndarray:
        """These matrices. Those that share chunks of the file are cut from one read."""
        axes, chunks, steps = self.axes(SAMPLE), dict(enumerate(array.chunks)), []
        room = max(1, limits.PIECE_BYTES // self.matrix_bytes(array))
        for axis in axes:  # a read reaches as far as a chunk, if that is small enough
            steps.append(min(chunks.get(axis, 1), room))
            room //= steps[-1]
        places = np.stack(np.unravel_index(samples, [1, *(self.shape[i] for i in axes)]), 1)[:, 1:]
        groups: dict[Shape, dict[int, list[int]]] = defaultdict(dict)
        for row, place in enumerate(places.tolist()):
            groups[tuple(map(operator.floordiv, place, steps))][row] = place
        matrices = np.empty((len(samples), *self.sides), complex_dtype(array.dtype))
        for group in groups.values():
            box = [slice(min(at), max(at) + 1) for at in zip(*group.values(), strict=True)]
            block = self.read_box(array, dict(zip(axes, box, strict=True)))
            block = block.reshape(*(part.stop - part.start for part in box), *block.shape[1:])
            for row, place in group.items():
                matrices[row] = block[tuple(i - p.start for i, p in zip(place, box, strict=True))]
        return matrices


def matrix_sizes(samples: int, antennas: int, streams: int) -> str:
    matrices = count(samples, "matrix", "matrices")
    return f"{matrices} of {count(antennas, 'antenna')} x {count(streams, 'stream')}"


def parse_axes(text: str, array: StoredArray, from_matlab: bool) -> Layout:
    """The layout that the user wrote. Its shape may have more trailing 1s than the array's."""

    def invalid(problem: str) -> ChannelFileError:
        return ChannelFileError(f"{option('axes')} is {text!r}, but {problem}.")

    words = [word.removesuffix("s") for word in text.lower().replace(",", " ").split()]
    for word in words:
        if word not in ROLES and not (word.isdecimal() and len(word) < 20):
            raise invalid(f"{word!r} is no role. Give each axis {', '.join(ROLES)} or an index")
    shape = array.shape
    if len(words) < len(shape) and len(words) == sum(length > 1 for length in shape):
        given = iter(words)
        words = [next(given) if length > 1 else SAMPLE for length in shape]
    extra = words[len(shape) :]  # MATLAB drops trailing axes of length 1
    lacks_a_side = not from_matlab and (ANTENNA in extra or STREAM in extra)
    if not len(shape) <= len(words) <= limits.AXES or lacks_a_side:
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
    if problem := layout.problem(array):
        raise ChannelFileError(problem)
    return layout
