"""MATLAB's level 5 format, which `save -v6`, `save -v7` and `scipy.io.savemat` write.

`scipy.io.loadmat` loads every array whole and allocates whatever size a file declares. Here only
the tags are walked, and the numbers stay in the mapped file until they are asked for.
"""

import functools
import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import limits
from .messages import damaged, size
from .stored import (
    NO_NUMBERS,
    Catalog,
    Key,
    Storage,
    StoredArray,
    complex_dtype,
    element_name,
    join_parts,
)

OBJECT_ADVICE = (
    "is a MATLAB object, which only MATLAB can read; save its numbers, for a QuaDRiGa channel "
    "c.coeff or c.fr(bandwidth, carriers), or use its mat_save"
)
SPARSE_ADVICE = "is sparse; save full() of it"

_FILE_HEADER_BYTES = 128
_PEEK_BYTES = 1024  # more than a variable's flags, dimensions and name take

# The data types of elements.
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i4", 6: "u4", 7: "f", 9: "d", 12: "q", 13: "Q"}
# The classes and flags of arrays.
_CELL, _STRUCT, _OLD_OBJECT, _SPARSE, _OBJECT = 1, 2, 3, 5, 17
_NUMBER_CLASSES = dict(enumerate(["d", "f", "b", "B", "h", "H", "i4", "u4", "q", "Q"], start=6))
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800


class _Elements:
    """A cursor over a run of tagged data elements."""

    def __init__(self, data: memoryview, byte_order: str, position: int = 0) -> None:
        self.data, self.byte_order, self.position = data, byte_order, position

    def take(self) -> tuple[int, memoryview]:
        """The next element's type and data."""
        if self.position + 8 > len(self.data):
            raise damaged("it ends inside a variable")
        kind, length = struct.unpack_from(self.byte_order + "II", self.data, self.position)
        if kind >> 16:  # up to four bytes of data share the tag
            kind, length, start = kind & 0xFFFF, kind >> 16, self.position + 4
            self.position += 8
        else:
            start = self.position + 8
            self.position = start + length + (0 if kind == _COMPRESSED else -length % 8)
        if start + length > len(self.data):
            raise damaged(
                f"a variable declares {size(length)}, but there are {size(len(self.data) - start)}"
            )
        return kind, self.data[start : start + length]

    def take_numbers(self) -> np.ndarray:
        kind, data = self.take()
        if kind not in _NUMBER_TYPES:
            raise damaged(f"data type {kind} stands where numbers should")
        return np.frombuffer(data, self.byte_order + _NUMBER_TYPES[kind])

    def take_text(self) -> str:
        return bytes(self.take()[1]).decode("latin-1")


@dataclass(frozen=True)
class _Header:
    name: str
    flags: int
    shape: tuple[int, ...]
    end: int  # where the array's contents start

    @classmethod
    def parse(cls, data: memoryview, byte_order: str) -> "_Header":
        elements = _Elements(data, byte_order)
        flags = int(elements.take_numbers()[0])
        shape = () if flags & 0xFF == _OBJECT else tuple(elements.take_numbers().tolist())
        if min(shape, default=0) < 0:
            raise damaged(f"a variable has shape {list(shape)}")
        return cls(elements.take_text(), flags, shape, elements.position)

    @property
    def array_class(self) -> int:
        return self.flags & 0xFF


def list_matlab5(content: memoryview) -> Catalog:
    walk = _Walk("<" if content[126:128] == b"IM" else ">")
    variables = _Elements(content, walk.byte_order, _FILE_HEADER_BYTES)
    while variables.position < len(content):
        walk.catalog.visit()
        walk.add_variable(*variables.take())
    return walk.catalog


class _Walk:
    def __init__(self, byte_order: str) -> None:
        self.byte_order = byte_order
        self.catalog = Catalog("MATLAB v5", from_matlab=True)
        self.bytes_left = limits.DECOMPRESSED_BYTES  # for containers, inflated just to be listed

    def add_variable(self, kind: int, data: memoryview) -> None:
        if kind == _MATRIX:
            head, length, storage = data, len(data), Storage.PLAIN
        elif kind == _COMPRESSED:
            tagged = memoryview(zlib.decompressobj().decompress(data[: 2**16], _PEEK_BYTES))
            length = struct.unpack_from(self.byte_order + "II", tagged)[1]
            head, storage = tagged[8:], Storage.COMPRESSED_WHOLE
        else:
            raise damaged(f"data type {kind} stands where a variable should")
        header = _Header.parse(head, self.byte_order)
        if not header.name:  # MATLAB's private store for objects
            return
        if kind == _COMPRESSED:
            if length > self.bytes_left:
                self.catalog.refused[header.name] = (
                    f"needs {size(length)} when decompressed, past the file's limit of "
                    f"{size(limits.DECOMPRESSED_BYTES)}; save it alone, with -v6 or -v7.3"
                )
                return
            if header.array_class in (_CELL, _STRUCT, _OLD_OBJECT):
                self.bytes_left -= length

        def load() -> memoryview:
            return _inflate(data, length) if kind == _COMPRESSED else data

        self.add(header.name, header, load, storage, depth=0)

    def add(
        self,
        name: str,
        header: _Header,
        load: Callable[[], memoryview],
        storage: Storage,
        depth: int,
    ) -> None:
        def contents() -> _Elements:
            return _Elements(load(), self.byte_order, header.end)

        if header.array_class in _NUMBER_CLASSES and not header.flags & _LOGICAL_FLAG:
            self.catalog.add(name, _numeric_array(name, header, contents, storage))
        elif header.array_class in (_CELL, _STRUCT, _OLD_OBJECT):
            self.add_members(name, header, contents(), depth + 1)
        else:
            reasons = {_OBJECT: OBJECT_ADVICE, _SPARSE: SPARSE_ADVICE}
            self.catalog.refused[name] = reasons.get(header.array_class, NO_NUMBERS)

    def add_members(self, name: str, header: _Header, elements: _Elements, depth: int) -> None:
        if header.array_class == _OLD_OBJECT:
            elements.take()  # the class name; the rest is a struct
        suffixes = [""]
        if header.array_class != _CELL:
            width, text = int(elements.take_numbers()[0]), elements.take_text()
            fields = (text[at : at + width] for at in range(0, len(text), max(width, 1)))
            suffixes = ["/" + field.split("\0")[0] for field in fields]
        num_members = math.prod(header.shape) * len(suffixes)
        self.catalog.visit(depth, num_members)
        for number in range(num_members):
            position, field = divmod(number, len(suffixes))
            data = elements.take()[1]
            if data:
                self.add(
                    element_name(name, header.shape, position) + suffixes[field],
                    _Header.parse(data, self.byte_order),
                    data.toreadonly,
                    Storage.PLAIN,
                    depth,
                )


def _inflate(data: memoryview, length: int) -> memoryview:
    stream = zlib.decompressobj()
    tagged = stream.decompress(data, length + 16)  # room to reach the checksum at the end
    if not stream.eof:
        raise damaged("a compressed variable does not have the size that it declares")
    return memoryview(tagged)[8:]


def _numeric_array(
    name: str, header: _Header, contents: Callable[[], _Elements], storage: Storage
) -> StoredArray:
    is_complex = bool(header.flags & _COMPLEX_FLAG)
    # MATLAB may store a part in a narrower type than the array's class.
    dtype = np.dtype(_NUMBER_CLASSES[header.array_class])

    @functools.cache
    def parts() -> list[np.ndarray]:
        elements = contents()
        flat = [elements.take_numbers() for _ in range(1 + is_complex)]
        if any(part.size != math.prod(header.shape) for part in flat):
            raise damaged(f"{name} has shape {list(header.shape)} but {flat[0].size} values")
        return [part.reshape(header.shape, order="F") for part in flat]

    def read(key: Key) -> np.ndarray:
        pieces = [part[key].astype(dtype, copy=False) for part in parts()]
        return join_parts(*pieces) if is_complex else pieces[0]

    if storage is Storage.PLAIN:
        parts()  # costs nothing, and finds a false shape before anything is planned on it
    return StoredArray(header.shape, complex_dtype(dtype) if is_complex else dtype, read, storage)
