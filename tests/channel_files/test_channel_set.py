import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from channel_files.writers import WRITERS, cell, everything, gaussian, offered
from numpy.testing import assert_allclose, assert_array_equal

from sionna_ovep.simulation.channel_files import limits, open_channels

H = gaussian(50, 8, 3)
MEAN_OVER = {"stream": 1, "matrix": (1, 2), "file": (0, 1, 2)}


def normalized(h, mode="stream"):
    return h / np.sqrt(np.mean(np.abs(h) ** 2, axis=MEAN_OVER[mode], keepdims=True))


@pytest.mark.parametrize("mode", MEAN_OVER)
@pytest.mark.parametrize("gain", [1, 1e-8, 1e-28, 1e25])
def test_normalisation_removes_any_path_loss_in_single_precision(save, mode, gain):
    h = H * [1, 0.01, 5]
    channels = open_channels(save("npy", H=(gain * h).astype(np.complex64)), normalize=mode)
    assert_allclose(everything(channels), normalized(h, mode), rtol=1e-5)
    assert f"normalize: {mode} " in channels.description


def test_unscaled_path_loss_is_pointed_out(save):
    path = save("npy", H=1e-4 * normalized(H))
    assert "differs by -80.0 dB" in open_channels(path, normalize="none").description
    assert offered(path, "normalize", normalize="unit") == ["stream", "matrix", "file", "none"]


def test_users_with_no_path(save):
    h = H.copy()
    h[:, :, 1] = h[4, :, 0] = h[9] = 0
    path = save("npy", H=h)
    channels = open_channels(path)
    assert channels.num_streams == 2
    assert_allclose(everything(channels), normalized(np.delete(h, [4, 9], 0)[..., [0, 2]]))
    assert "1 stream with no path in any matrix (1," in channels.description
    assert "2 of 50 matrices" in channels.description
    channels = open_channels(path, normalize="matrix")
    assert_allclose(everything(channels), normalized(np.delete(h, 9, 0), "matrix"))
    assert "50 zero columns kept" in channels.description


def test_no_complete_matrix(save):
    h = H.copy()
    h[::2, :, 0] = h[1::2, :, 1] = 0
    assert offered(save("npy", H=h), "normalize") == ["matrix", "file", "none"]
    with pytest.raises(ValueError, match="only zeros"):
        open_channels(save("npy", H=0 * h))


def test_take(save):
    channels = open_channels(save("npy", H=H), normalize="none")
    channels.take([7])[:] = 0
    assert_array_equal(channels.take(np.array([7, 0, 7], np.uint8)), H[[7, 0, 7]])
    assert channels.take([]).shape == (0, 8, 3)
    for indices in ([50], [-1], [0.5], 3, [[1]], [True]):
        with pytest.raises(ValueError, match="indices must be"):
            channels.take(indices)


def test_fingerprint_follows_content_and_reading_only(save):
    def fingerprint(kind, h, **options):
        return open_channels(save(kind, H=h), **options).fingerprint

    same = {fingerprint(kind, H) for kind in WRITERS} | {fingerprint("npy", H.transpose(1, 2, 0))}
    assert len(same) == 1
    edited = H.copy()
    edited[31, 2, 1] += 1e-9
    others = {
        fingerprint("npy", edited),
        fingerprint("npy", H, normalize="file"),
        fingerprint("npy", H, axes="sample,stream,antenna"),
    }
    assert len(same | others) == 4


def test_fingerprints_of_stored_runs_stay_valid(save, monkeypatch):
    path = save("mat5", H=(np.arange(1200) + 1j).reshape(8, 3, 50))
    assert open_channels(path).fingerprint == "e2826fc89c2d96d0"
    monkeypatch.setattr(limits, "IN_MEMORY_BYTES", 8192)
    assert open_channels(path).fingerprint == "7940bbdf9358076d"


@pytest.mark.parametrize("kind", WRITERS)
def test_a_small_file_is_released(save, kind):
    path = save(kind, H=H)
    channels = open_channels(path, normalize="none")
    WRITERS[kind](path, {"H": H[:1]})
    assert_array_equal(everything(channels), H)


def test_other_processes_reopen_the_file(save):
    path = save("mat73", H=H)
    channels = open_channels(path, normalize="matrix")
    message = pickle.dumps(channels)
    assert len(message) < 1000
    assert_array_equal(everything(pickle.loads(message)), everything(channels))
    WRITERS["npy"](path, {"H": 2 * H})
    with pytest.raises(ValueError, match="changed"):
        pickle.loads(message)


@pytest.mark.parametrize("kind", WRITERS)
def test_pieces_equal_the_whole(save, kind, small_memory, monkeypatch):
    path = save(kind, H=H.reshape(10, 5, 8, 3).transpose(2, 0, 3, 1))
    axes = "antenna,sample,stream,sample"
    if "compressed" in kind:
        assert "in pieces" not in open_channels(path, axes=axes).description
        monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 16384)
    if kind in ("npz compressed", "mat5 compressed"):
        with pytest.raises(ValueError, match="when decompressed"):
            open_channels(path, axes=axes)
        return
    channels = open_channels(path, axes=axes)
    assert "in pieces" in channels.description
    assert_allclose(channels.take([49, 3, 17, 3]), normalized(H[[49, 3, 17, 3]]))
    assert channels.take([]).shape == (0, 8, 3)


def test_pieces_of_cells(save, small_memory):
    assert_allclose(everything(open_channels(save("mat5", H=cell(*H)))), normalized(H))


def test_pieces_are_checked_when_used(save, small_memory):
    h = H.copy()
    h[1, 0, 2], h[20:40, :, 1] = np.nan, 0
    with pytest.raises(ValueError, match="matrix 1, stream 2"):
        open_channels(save("npy", H=h)).take([0, 1])
    h[1] = H[1]
    path = save("npy", H=h)
    channels = open_channels(path)
    matrices = everything(channels)
    usable = normalized(np.delete(H, slice(20, 40), 0))
    assert all(np.isclose(matrix, usable).all(axis=(1, 2)).any() for matrix in matrices)
    assert_array_equal(channels.take([25]), matrices[25:26])
    path.write_bytes(b"")
    with pytest.raises(ValueError, match="changed while"):
        channels.take([0])


def test_a_large_file_is_not_loaded(tmp_path):
    path = tmp_path / "large.npy"
    array = np.lib.format.open_memmap(path, "w+", np.complex128, (2_000_000, 8, 3))  # sparse
    array[-50:] = H
    array.flush()
    tracemalloc.start()
    try:
        matrices = open_channels(path).take(range(1_999_950, 2_000_000))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(matrices, normalized(H))
    assert peak < array.nbytes / 100


def test_matrices_that_share_chunks_are_read_together(tmp_path, small_memory, monkeypatch):
    path = tmp_path / "h.h5"
    WRITERS["hdf5"](path, {"H": H}, chunks=(25, 2, 1))
    reads, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a: reads.append(a[1]) or read(*a))
    channels = open_channels(path)
    for piece_bytes, expected_reads in ((limits.PIECE_BYTES, 2), (H[:5].nbytes, 10)):
        monkeypatch.setattr(limits, "PIECE_BYTES", piece_bytes)
        reads.clear()
        assert_allclose(channels.take(range(49, 0, -2)), normalized(H[::-2]))
        assert len(reads) == expected_reads
