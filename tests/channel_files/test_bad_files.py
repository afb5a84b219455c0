import os
import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from channel_files.writers import (
    WRITERS,
    cell,
    compressed,
    everything,
    gaussian,
    mat5,
    mat5_bytes,
    stored,
)
from numpy.testing import assert_array_equal

from sionna_ovep.simulation.channel_files import limits, open_channels

H = gaussian(50, 8, 3)


def refused(path, message, **options):
    with pytest.raises(ValueError, match=message) as info:
        open_channels(path, **options)
    assert str(info.value).startswith(f"Channel file {path}: ")


@pytest.mark.parametrize("kind", WRITERS)
def test_truncated(save, kind):
    path = save(kind, H=H)
    content = path.read_bytes()
    for length in (len(content) - 9, len(content) // 2, 140, 20, 3):
        path.write_bytes(content[:length])
        refused(path, "truncated")


@pytest.mark.parametrize("kind", ["npz", "npz compressed", "mat5 compressed", "hdf5 compressed"])
def test_a_flipped_byte_fails_the_checksum(save, kind):
    path = save(kind, H=H)
    content = bytearray(path.read_bytes())
    content[-1000] ^= 1
    path.write_bytes(content)
    refused(path, "damaged")


@pytest.mark.parametrize("kind", ["npy", "npz", "mat5"])
def test_damaged_headers_give_an_error_or_finite_matrices(save, kind):
    path = save(kind, H=cell(*H[:4]) if kind == "mat5" else H[:4])
    content = path.read_bytes()
    generator = np.random.default_rng(1)
    for _ in range(100):
        mutated = bytearray(content)
        mutated[generator.integers(280)] = generator.choice([0, 48, 57, 127, 255])
        path.write_bytes(mutated)
        try:
            assert np.isfinite(everything(open_channels(path))).all()
        except (ValueError, OSError) as error:
            assert str(error).startswith("Channel file")


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf), 1e200])
def test_values_that_are_not_finite(save, value):
    h = H.copy()
    h[37, 5, 2] = value
    refused(save("npy", H=h), r"matrix 37, stream 2 .* NaN", normalize="none")


class Marker:
    """Makes a folder when it is unpickled."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_pickles_are_never_loaded(save, tmp_path):
    marker = Marker(tmp_path / "unpickled")
    for kind in ("npy", "npz", "npz compressed"):
        refused(save(kind, H=cell(marker)), "pickled Python objects")
    refused(save("npz", H=cell(marker), G=H), "pickled Python objects", variable="H")
    path = tmp_path / "h.npy"
    path.write_bytes(pickle.dumps(marker))
    refused(path, "pickle")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", pickle.dumps(marker))
    refused(path, "torch.save")
    assert not os.path.exists(marker.path)


def test_absurd_declared_sizes(tmp_path):
    path = tmp_path / "h"
    with open(path, "wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**12, 64, 16)}
        np.lib.format.write_array_header_1_0(file, header)
    refused(path, "needs 7451 TiB")
    content = path.read_bytes()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", content)
    refused(path, "needs 7451 TiB")

    content = mat5_bytes((64, 16, 2**31 - 1), np.ones(4))
    path.write_bytes(content)
    refused(path, "but 4 values")
    path.write_bytes(compressed(content))
    refused(path, "limit is 2 GiB")
    path.write_bytes(mat5_bytes((2**30, 2**30), array_class=1))
    refused(path, "more than 50000")

    for options in ({}, {"chunks": (1, 64, 16)}):
        with h5py.File(path, "w") as file:
            file.create_dataset("H", (10**12, 64, 16), np.complex64, **options)
        refused(path, "not all of which was ever written")


def test_data_that_is_longer_or_shorter_than_declared(save):
    path = save("mat5", H=H)
    content, zeros = path.read_bytes(), bytes(2**22)
    for end in (zlib.Z_FINISH, zlib.Z_SYNC_FLUSH):
        for data in (compressed(content, end, zeros), compressed(content[:-8], end)):
            path.write_bytes(data)
            refused(path, "damaged")
    path.write_bytes(compressed(content[:132] + struct.pack("<I", 2**30) + content[136:]))
    refused(path, "1 GiB is too much for its shape")

    content = save("npy", H=H).read_bytes()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", content + zeros)
    refused(path, "more than its array")


@pytest.mark.parametrize("data_type", [0, 8, 14, 200])
def test_type_codes_that_crash_scipy(tmp_path, data_type):
    path = tmp_path / "h.mat"
    path.write_bytes(mat5_bytes((2, 2), np.ones(4), data_type=data_type))
    refused(path, f"data type {data_type} stands where numbers should")


def test_damaged_matlab_v4(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ENTRIES", 100)
    path = tmp_path / "h.mat"
    mat5(path, {"H": H[0]}, format="4")
    content = path.read_bytes()
    for rows in (2**31 - 1, -1):
        path.write_bytes(content[:4] + struct.pack("<i", rows) + content[8:])
        refused(path, "damaged")
    path.write_bytes(content + bytes(20_000))
    refused(path, "more than 100 variables")


@pytest.mark.parametrize(("length", "skipped"), [(16, 0), (2**22, 0), (16, 1)])
def test_hdf5_chunks_of_the_wrong_size(tmp_path, length, skipped):
    path = tmp_path / "h.h5"
    WRITERS["hdf5"](path, {"H": H}, chunks=(10, 8, 3), compression="gzip")
    with h5py.File(path, "r+") as file:
        file["H"].id.write_direct_chunk((30, 0, 0), zlib.compress(bytes(length)), skipped)
    refused(path, "a chunk does not have the size")


@pytest.mark.parametrize("compression", [None, "gzip", "lzf"])
@pytest.mark.parametrize("filters", [{"shuffle": True}, {"fletcher32": True}], ids=str)
def test_sound_hdf5_chunks_pass_with_any_filters(tmp_path, compression, filters):
    path = tmp_path / "h.h5"
    WRITERS["hdf5"](path, {"H": H}, chunks=(7, 3, 2), compression=compression, **filters)
    assert_array_equal(stored(path), H)


def test_hdf5_fields_that_overlap(save):
    path = save("hdf5", H=H)
    # The exponent's bias in the real part's type; h5py then takes it for a long double.
    bias = b"\x34\x0b\x00\x34\xff\x03"
    path.write_bytes(path.read_bytes().replace(bias, bias[:-1] + b"\x01", 1))
    refused(path, "damaged")


def test_limits_on_sides_and_nesting(save):
    refused(save("npy", H=np.ones((5000, 2))), "limit is 4096", axes="antenna,stream")
    refused(save("hdf5", **{"g/" * 20 + "H": H}), "more than 16 deep")


@pytest.mark.parametrize("route", ["link", "soft link", "storage", "virtual", "cell"])
def test_hdf5_reads_no_other_file(save, tmp_path, route):
    other, raw = str(save("hdf5", H=H)), tmp_path / "raw"
    H.tofile(raw)
    storage = {"shape": H.shape, "dtype": H.dtype, "external": [(str(raw), 0, H.nbytes)]}
    path = save("mat73") if route == "cell" else save("hdf5")
    with h5py.File(path, "r+") as file:
        if route == "link":
            file["H"] = h5py.ExternalLink(other, "H")
        elif route == "soft link":
            file["outside"], file["H"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/outside/H")
        elif route == "storage":
            file.create_dataset("H", **storage)
        elif route == "virtual":
            layout = h5py.VirtualLayout(H.shape, H.dtype)
            layout[:] = h5py.VirtualSource(other, "H", H.shape)
            file.create_virtual_dataset("H", layout)
        else:
            target = file.create_dataset("#refs#/a", **storage)
            file.create_dataset("H", (1, 1), h5py.ref_dtype, [target.ref])
    refused(path, "another file")
    refused(path, "another file|not followed", variable="H")


def test_hdf5_cycles_and_soft_links_do_not_hide_the_channel(save):
    path = save("hdf5", **{"group/H": H, "title": "text"})
    with h5py.File(path, "r+") as file:
        file["group/loop"], file["alias"] = file["group"], h5py.SoftLink("/group/H")
    assert_array_equal(stored(path), H)
    assert_array_equal(stored(path, variable="/group/H"), H)


def test_matlab_objects_get_advice(save):
    path = save("mat73", c=np.ones((1, 6)))
    with h5py.File(path, "r+") as file:
        file["c"].attrs["MATLAB_object_decode"] = 3
    refused(path, r"MATLAB object.*c\.coeff")


def test_files_without_matrices(save, tmp_path):
    refused(save("npy", H=H[0, 0]), "not a matrix")
    refused(save("npy", H=H[:0]), "is empty")
    refused(save("npy", H=np.array([["a", "b"]] * 2)), "no numbers")
    refused(save("mat5", H=H.real > 0, title="text"), "no numbers")
    refused(save("npz", **{"\x1b[2J": np.ones(3)}), r"\?\[2J is float64")
    refused(tmp_path, "folder")
    path = tmp_path / "h.mat"
    path.write_text("# Created by Octave")
    refused(path, "save -v7")
    path.write_text("")
    refused(path, "empty")
    with pytest.raises(FileNotFoundError, match=r"Channel file .*missing: No such file"):
        open_channels(tmp_path / "missing")
    with pytest.raises(ValueError, match="axes must be a string"):
        open_channels(path, axes=(0, 1, 2))
