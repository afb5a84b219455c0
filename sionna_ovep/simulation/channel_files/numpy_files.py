"""NumPy's .npy and .npz. `numpy.load` neither maps a .npz member nor checks a declared size."""

import functools
import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO

import numpy as np

from . import limits
from .messages import ChannelFileError, damaged, size
from .stored import NO_NUMBERS, Catalog, Storage, StoredArray, as_numbers

_MAX_HEADER_BYTES = 2**14
_ZIP_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field


def list_npy(content: memoryview) -> Catalog:
    catalog = Catalog("NumPy .npy")
    head = io.BytesIO(content[:_MAX_HEADER_BYTES])
    _add_array(catalog, "array", head, len(content), lambda: content, Storage.PLAIN)
    return catalog


def list_npz(path: str, content: memoryview, resources: ExitStack) -> Catalog:
    catalog = Catalog("NumPy .npz")
    archive = resources.enter_context(zipfile.ZipFile(path))
    catalog.visit(entries=len(archive.infolist()))
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name.endswith(".pkl"):
            raise ChannelFileError(
                "it holds a pickle, as torch.save writes, which is never loaded because loading "
                "can run code. Save the array with numpy.save."
            )
        if name == member.filename:
            catalog.refused[name] = NO_NUMBERS
            continue
        if member.compress_type == zipfile.ZIP_STORED:
            storage, load = Storage.PLAIN, functools.partial(_map_member, content, member)
        elif member.compress_type == zipfile.ZIP_DEFLATED:
            storage, load = Storage.COMPRESSED_WHOLE, functools.partial(_inflate, archive, member)
        else:
            catalog.refused[name] = "is not compressed as NumPy does; use numpy.savez"
            continue
        with archive.open(member) as stream:
            head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
        _add_array(catalog, name, head, member.file_size, load, storage)
    return catalog


def _map_member(content: memoryview, member: zipfile.ZipInfo) -> memoryview:
    lengths = _ZIP_HEADER.unpack_from(content, member.header_offset)
    start = member.header_offset + _ZIP_HEADER.size + sum(lengths)
    data = content[start : start + member.file_size]
    if len(data) <= limits.IN_MEMORY_BYTES and zlib.crc32(data) != member.CRC:
        raise damaged(f"the checksum of {member.filename} is wrong")
    return data


def _inflate(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> memoryview:
    if member.file_size > limits.DECOMPRESSED_BYTES + _MAX_HEADER_BYTES:
        raise damaged(f"{member.filename} declares {size(member.file_size)}, more than its array")
    data = bytearray()
    with archive.open(member) as stream:
        while piece := stream.read(16 * limits.MIB):
            data += piece
    return memoryview(data)


def _add_array(
    catalog: Catalog,
    name: str,
    head: IO[bytes],
    num_bytes: int,
    load: Callable[[], memoryview],
    storage: Storage,
) -> None:
    """Add the .npy data that begins with `head` and that `load` returns in full."""
    if np.lib.format.read_magic(head) == (1, 0):
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(head)
    else:
        shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(head)
    if dtype.hasobject:
        catalog.refused[name] = (
            "holds pickled Python objects, which are never loaded because loading can run code; "
            "save one numeric array, such as numpy.stack(matrices)"
        )
        return
    offset = head.tell()
    declared = math.prod(shape) * dtype.itemsize
    if declared > num_bytes - offset:
        raise damaged(
            f"shape {list(shape)} needs {size(declared)}, but there are {size(num_bytes - offset)}"
        )

    @functools.cache
    def values() -> np.ndarray:
        flat = np.frombuffer(load(), dtype, math.prod(shape), offset)
        return flat.reshape(shape, order="F" if fortran_order else "C")

    array = as_numbers(StoredArray(shape, dtype, lambda key: values()[key], storage))
    if array is None:
        catalog.refused[name] = NO_NUMBERS
    else:
        catalog.add(name, array)
