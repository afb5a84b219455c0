"""Write test files the way that users' tools do."""

import itertools
import shlex
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

from sionna_ovep.simulation.channel_files import open_channels


def gaussian(*shape, seed=0, dtype=np.complex128):
    parts = np.random.default_rng(seed).standard_normal((2, *shape))
    return ((parts[0] + 1j * parts[1]) / np.sqrt(2)).astype(dtype)


def cell(*members, shape=None):
    array = np.empty(len(members), object)
    for i, member in enumerate(members):
        array[i] = member
    return array.reshape(shape or (1, -1))


def struct_array(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, values in fields.items():
        array[name] = cell(*values)
    return array


def npz(path, variables, save=np.savez):
    with open(path, "wb") as file:
        save(file, **variables)


def npy(path, variables):
    with open(path, "wb") as file:
        np.save(file, *variables.values())


def hdf5(path, variables, **options):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value, **options)


def mat5(path, variables, **options):
    scipy.io.savemat(path, variables, appendmat=False, **options)


def mat73(path, variables, **options):
    """Reversed axes, (real, imag) records, and cells and struct arrays as references."""
    numbers = itertools.count()

    def references(group, name, values):
        store = group.file.require_group("#refs#")
        targets = [put(store, str(next(numbers)), value).ref for value in values.T.flat]
        return group.create_dataset(name, values.T.shape, h5py.ref_dtype, targets)

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                put(node, field, member)
        elif value.dtype.names:
            node, kind = group.create_group(name), "struct"
            for field in value.dtype.names:
                references(node, field, value[field])
        elif value.dtype == object:
            node, kind = references(group, name, value), "cell"
        else:
            part = value.real.dtype
            if value.dtype.kind == "c":
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            node = group.create_dataset(name, data=value.T, **options)
            kind = "single" if part == np.float32 else "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def mat5_bytes(shape, *parts, order="<", array_class=6, data_type=9):
    """One variable H, for what savemat cannot write."""

    def element(kind, data):
        return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags = array_class | (0x800 if len(parts) == 2 else 0)
    body = element(6, struct.pack(order + "II", flags, 0))
    body += element(5, struct.pack(f"{order}{len(shape)}i", *shape)) + element(1, b"H")
    body += b"".join(element(data_type, part.tobytes("F")) for part in parts)
    return b"MATLAB 5.0".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49) + element(14, body)


def compressed(content, end=zlib.Z_FINISH, extra=b""):
    """The one variable of a v5 file as -v7 stores it."""
    packer = zlib.compressobj()
    packed = packer.compress(content[128:] + extra) + packer.flush(end)
    return content[:128] + struct.pack("<II", 15, len(packed)) + packed


WRITERS = {
    "npy": npy,
    "npz": npz,
    "npz compressed": lambda path, variables: npz(path, variables, np.savez_compressed),
    "hdf5": hdf5,
    "hdf5 chunked": lambda path, variables: hdf5(path, variables, chunks=True),
    "hdf5 compressed": lambda path, variables: hdf5(path, variables, compression="gzip"),
    "mat5": mat5,
    "mat5 compressed": lambda path, variables: mat5(path, variables, do_compression=True),
    "mat73": mat73,
    "mat73 compressed": lambda path, variables: mat73(path, variables, compression="gzip"),
}
MATLAB = [name for name in WRITERS if name.startswith("mat")]


def everything(channels):
    return channels.take(range(channels.num_samples))


def stored(path, **options):
    return everything(open_channels(path, normalize="none", **options))


def offered(path, option, **options):
    """The values that the error lists for an option, as a shell would pass them."""
    with pytest.raises(
        ValueError, match=f"In Python, pass the same text, such as {option}="
    ) as info:
        open_channels(path, **options)
    lines = [line for line in str(info.value).splitlines() if line.startswith("  --")]
    words = [shlex.split(line, comments=True) for line in lines]
    assert {(line[0], len(line)) for line in words} == {(f"--channel-{option}", 2)}
    return [line[1] for line in words]
