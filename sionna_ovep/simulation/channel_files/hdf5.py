"""HDF5, including MATLAB v7.3 and Octave's -hdf5. Nothing outside the file itself is opened."""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np

from . import limits
from .matlab5 import OBJECT_ADVICE, SPARSE_ADVICE
from .messages import ChannelFileError, size
from .stored import EMPTY, NO_NUMBERS, Catalog, Key, Storage, StoredArray, as_numbers, element_name

_ELSEWHERE = "keeps its data in another file, which is never opened; give that file, or copy it in"


def list_hdf5(path: str, content: memoryview, resources: ExitStack) -> Catalog:
    try:
        import h5py
    except ImportError:
        raise ChannelFileError(
            "reading HDF5 and MATLAB v7.3 files needs h5py. Run: pip install h5py"
        ) from None
    file = resources.enter_context(h5py.File(path, "r"))
    is_mat_file = content[:6] == b"MATLAB"
    catalog = Catalog("MATLAB v7.3" if is_mat_file else "HDF5", from_matlab=is_mat_file)
    _Walk(h5py, file, content, catalog).add("", file, ())
    return catalog


class _Walk:
    def __init__(self, h5py: Any, file: Any, content: memoryview, catalog: Catalog) -> None:
        self.h5py, self.file, self.content, self.catalog = h5py, file, content, catalog

    def add(self, name: str, node: Any, parents: tuple[Any, ...], suffix: str = "") -> None:
        """Add `node` as `name + suffix`. The index of a struct array goes between the two."""
        self.catalog.visit(len(parents))
        if node.id in parents:
            return
        parents = (*parents, node.id)
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            self.catalog.format, self.catalog.from_matlab = "Octave HDF5", True
        if "MATLAB_object_decode" in node.attrs:
            self.catalog.refused[name + suffix] = OBJECT_ADVICE
        elif "MATLAB_sparse" in node.attrs:
            self.catalog.refused[name + suffix] = SPARSE_ADVICE
        elif isinstance(node, self.h5py.Group):
            self.add_group(name + suffix, node, parents)
        elif isinstance(node, self.h5py.Dataset):
            if reason := self.refusal(node):
                self.catalog.refused[name + suffix] = reason
            elif self.h5py.check_ref_dtype(node.dtype) is self.h5py.Reference:
                self.add_references(name, suffix, node, parents)
            elif array := as_numbers(self.stored_array(node)):
                self.catalog.add(name + suffix, array)
            else:
                self.catalog.refused[name + suffix] = NO_NUMBERS

    def add_group(self, name: str, group: Any, parents: tuple[Any, ...]) -> None:
        for key in group:
            if key in ("#refs#", "#subsystem#"):  # MATLAB's stores, reached through references
                continue
            suffix = f"/{key}" if name else str(key)
            link = group.get(key, getlink=True)
            if isinstance(link, self.h5py.HardLink):
                self.add(name, group[key], parents, suffix)
                continue
            self.catalog.visit()
            # A soft link can lead through an external one, and its target is listed anyway.
            is_soft = isinstance(link, self.h5py.SoftLink)
            self.catalog.refused[name + suffix] = (
                f"is a link, which is not followed; name {link.path}" if is_soft else _ELSEWHERE
            )

    def add_references(self, name: str, suffix: str, node: Any, parents: tuple[Any, ...]) -> None:
        if not self.catalog.from_matlab:
            self.catalog.refused[name + suffix] = "holds references, not numbers"
            return
        if "MATLAB_class" in node.attrs:  # a cell; the field of a struct array has no class
            name, suffix = name + suffix, ""
        if node.size > limits.ENTRIES:
            self.catalog.visit(entries=node.size)
        for position, reference in enumerate(np.ravel(node[()])):
            if reference:
                member = element_name(name, node.shape[::-1], position) + suffix
                self.add(member, self.file[reference], parents)

    def refusal(self, dataset: Any) -> str | None:
        # First, because even the shape of a virtual dataset can come from its sources.
        if dataset.is_virtual or dataset.external:
            return _ELSEWHERE
        if not dataset.size or "MATLAB_empty" in dataset.attrs:
            return EMPTY
        if "MATLAB_int_decode" in dataset.attrs:  # text and logical arrays
            return NO_NUMBERS
        declared = math.prod(dataset.shape) * dataset.dtype.itemsize
        if dataset.chunks is None:
            complete = declared <= dataset.id.get_storage_size() <= len(self.content)
        else:
            grid = (-(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True))
            complete = dataset.id.get_num_chunks() >= math.prod(grid)
            if math.prod(dataset.chunks) * dataset.dtype.itemsize > limits.DECOMPRESSED_BYTES:
                return f"has chunks past the limit of {size(limits.DECOMPRESSED_BYTES)}"
        if not complete:
            return (
                f"declares {size(declared)}, not all of which was ever written; "
                "save only the part that was filled"
            )
        for filter_id in _filters(dataset):
            if not self.h5py.h5z.filter_avail(filter_id):
                return f"needs HDF5 filter {filter_id}, which h5py lacks; save it with gzip or none"
        return None

    def stored_array(self, dataset: Any) -> StoredArray:
        values, offset = dataset, dataset.id.get_offset()
        is_mappable = offset is not None and not dataset.dtype.hasobject and dataset.shape
        if is_mappable and dataset.id.get_type() == self.h5py.h5t.py_create(dataset.dtype):
            # HDF5 itself fills a 64 KiB buffer for every value of a strided selection.
            flat = np.frombuffer(self.content, dataset.dtype, dataset.size, offset)
            values = flat.reshape(dataset.shape)
        storage = Storage.COMPRESSED_CHUNKS if _filters(dataset) else Storage.PLAIN
        chunks = dataset.chunks or ()
        if not self.catalog.from_matlab:
            return StoredArray(dataset.shape, dataset.dtype, values.__getitem__, storage, chunks)

        def read_reversed(key: Key) -> np.ndarray:
            return values[key[::-1]].T

        return StoredArray(dataset.shape[::-1], dataset.dtype, read_reversed, storage, chunks[::-1])


def _filters(dataset: Any) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
