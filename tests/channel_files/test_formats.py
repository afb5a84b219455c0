import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from channel_files.writers import (
    MATLAB,
    WRITERS,
    cell,
    compressed,
    gaussian,
    mat5,
    mat5_bytes,
    offered,
    stored,
    struct_array,
)
from numpy.testing import assert_allclose, assert_array_equal

from sionna_ovep.simulation.channel_files import open_channels

H = gaussian(50, 8, 3)
LAST = H.transpose(1, 2, 0)
SAVED_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_every_format_with_samples_first_last_or_absent(save, kind, dtype):
    for array, expected in ((H, H), (LAST, H), (H[0], H[:1])):
        matrices = stored(save(kind, H=array.astype(dtype)))
        assert matrices.dtype == dtype
        assert_array_equal(matrices, expected.astype(dtype))


@pytest.mark.parametrize("kind", ["npy", "npz", "npz compressed", "hdf5"])
def test_fortran_order_big_endian_and_records(save, kind):
    records = np.rec.fromarrays([H.imag, H.real], names="im,re")
    for array in (np.asfortranarray(H), H.astype(">c16"), records):
        assert_array_equal(stored(save(kind, H=array)), H)


@pytest.mark.parametrize("order", "<>")
def test_matlab_byte_orders_and_doubles_stored_as_integers(tmp_path, order):
    values = np.round(100 * LAST)
    parts = (part.astype(order + "i2") for part in (values.real, values.imag))
    path = tmp_path / "h.mat"
    path.write_bytes(mat5_bytes(values.shape, *parts, order=order, data_type=3))
    assert_array_equal(stored(path), values.transpose(2, 0, 1))


@pytest.mark.skipif(not SAVED_BY_MATLAB.is_dir(), reason="SciPy was installed without its tests")
@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_that_matlab_itself_wrote(version):
    path = SAVED_BY_MATLAB / f"test3dmatrix_{version}.mat"
    expected = scipy.io.loadmat(path)["test3dmatrix"]
    assert_array_equal(stored(path, axes="sample,antenna,stream"), expected)
    path = SAVED_BY_MATLAB / f"teststruct_{version}.mat"
    expected = scipy.io.loadmat(path)["teststruct"]["complexfield"][0, 0]
    assert_array_equal(stored(path, axes="antenna,stream")[0], expected)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_matlab_v4(tmp_path, dtype):
    path, h = tmp_path / "h.mat", H[0].astype(dtype)
    mat5(path, {"title": "text", "H": h, "S": scipy.sparse.eye(3), "fc": 3.5e9}, format="4")
    assert stored(path).dtype == dtype
    assert_array_equal(stored(path), [h])
    with pytest.raises(ValueError, match="S is sparse"):
        open_channels(path, variable="S")


@pytest.mark.skipif(not SAVED_BY_MATLAB.is_dir(), reason="SciPy was installed without its tests")
def test_a_big_endian_v4_file_that_matlab_itself_wrote():
    values = stored(SAVED_BY_MATLAB / "testcomplex_4.2c_SOL2.mat", axes="stream,antenna")
    assert_allclose(values.ravel(), np.exp(1j * np.pi / 4 * np.arange(9)))


@pytest.mark.parametrize("value", [LAST, cell(*H)], ids=["array", "cell"])
def test_a_compressed_stream_may_lack_its_end(save, value):
    path = save("mat5", H=value)
    path.write_bytes(compressed(path.read_bytes(), zlib.Z_SYNC_FLUSH))
    assert_array_equal(stored(path), H)


def test_octave_hdf5_has_reversed_axes(save):
    path = save(
        "hdf5", **{"H/value": np.rec.fromarrays([LAST.real.T, LAST.imag.T], names="real,imag")}
    )
    with h5py.File(path, "r+") as file:
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert_array_equal(stored(path), H)


@pytest.mark.parametrize(
    "names",
    ["H_real H_imag", "H_re H_im", "Hr Hi", "real imag", "ReH ImH", "h1_I h1_Q", "rays/re rays/im"],
)
def test_parts_in_two_variables(save, names):
    real, imag = names.split()
    path = save("hdf5", **{imag: H.imag, real: H.real, "positions": np.ones((50, 3))})
    assert_array_equal(stored(path), H)
    assert_array_equal(stored(path, variable=f"{imag},{real}"), 1j * H.conj())


@pytest.mark.parametrize("axis", [0, 1, 3])
@pytest.mark.parametrize("dtype", [np.float16, np.float64, np.int16])
def test_parts_on_an_axis(save, axis, dtype):
    values = np.round(100 * H)
    array = np.stack([values.real, values.imag], axis).astype(dtype)
    assert_array_equal(stored(save("npy", H=array)), values)


def test_real_values_are_pointed_out(save):
    assert "values are real" in open_channels(save("npy", H=H.real)).description
    assert "values are real" not in open_channels(save("npy", H=H)).description


def test_the_channel_is_found_among_other_variables(save):
    others = {"fc": 3.5e9, "pos": np.ones((50, 3)), "y": H[..., 0], "notes": {"pickled": 1}}
    path = save("npz", G=H, **others)
    assert_array_equal(stored(path), H)
    assert "not read: notes holds pickled" in open_channels(path).description


def test_several_candidates_are_listed(save):
    path = save("npz", **{"up link": H, "H1": 2 * H, "H2": 3 * H})
    assert offered(path, "variable") == ["up link", "H*", "H1", "H2"]
    assert offered(path, "variable", variable="typo") == ["up link", "H*", "H1", "H2"]
    assert_array_equal(stored(path, variable="H2"), 3 * H)
    assert_array_equal(stored(path, variable="H*", axes="sample,sample,antenna,stream")[50:], 3 * H)
    with pytest.raises(ValueError, match="both real-valued"):
        open_channels(path, variable="H1,H2")


def test_positions_do_not_stand_in_for_unreadable_channels(save):
    path = save("npz", channels=cell(H[0], H[1]), positions=np.ones((16, 3)))
    with pytest.raises(ValueError, match="cannot be read:\n  channels holds pickled"):
        open_channels(path)


@pytest.mark.parametrize("kind", MATLAB)
def test_structs_and_cells(save, kind):
    nested = save(kind, run={"fc": np.ones((1, 1)), "link": {"H": LAST}})
    for variable in (None, "run/link/H", "run.link.H"):
        assert_array_equal(stored(nested, variable=variable), H)
    cells = save(kind, H=cell(*H[:12], np.zeros((0, 0))))
    assert_array_equal(stored(cells), H[:12])
    assert_array_equal(stored(cells, variable="H/*"), H[:12])
    assert_array_equal(stored(cells, variable="H{11}"), H[10:11])
    grid = save(kind, H=cell(*H[:12], shape=(3, 4)))
    assert_array_equal(stored(grid), H[:12])
    assert_array_equal(stored(grid, variable="H{:,2}", axes="sample,antenna,stream"), H[1:12:4])
    drops = save(kind, drop=struct_array(H=H[:5], snr=np.ones((5, 1, 1))))
    assert_array_equal(stored(drops), H[:5])
    assert_array_equal(stored(drops, variable="drop(2).H"), H[1:2])


@pytest.mark.parametrize("kind", MATLAB)
def test_quadriga_users(save, kind):
    # Downlink from 16 antennas; each user has its own number of paths.
    users = [gaussian(1, 16, paths, 5, seed=paths) for paths in (7, 1, 12)]
    expected = np.stack([user[0].sum(1).T for user in users], axis=-1)
    delays = [np.abs(user) for user in users]
    assert_allclose(stored(save(kind, c=struct_array(coeff=users, delay=delays))), expected)
    saved = {f"channel_{i + 1:05}_Coeffs": user for i, user in enumerate(users)}
    assert_allclose(stored(save(kind, **saved, channel_00001_Delays=delays[0])), expected)
    with pytest.raises(ValueError, match="only a path axis may"):
        open_channels(save(kind, **saved), axes="stream,stream,antenna,sample,sample")

    responses = gaussian(3, 16, 1, 6, 5)  # user, rx, tx, carrier, snapshot
    expected = responses[:, :, 0].transpose(2, 3, 1, 0).reshape(30, 16, 3)
    assert_array_equal(stored(save(kind, H=cell(*responses))), expected)
    assert_array_equal(stored(save(kind, H=cell(*responses.swapaxes(1, 2)))), expected)


@pytest.mark.parametrize("kind", ["mat5", "mat73"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1), (2, 2), (2, 1, 2)], ids=str)
def test_subscripts_count_as_in_matlab(save, kind, shape):
    cells = cell(*H[: np.prod(shape)], shape=shape)
    structs = np.rec.fromarrays([cells], names="h")
    path = save(kind, H=cells, s=np.asarray(structs), boxed=cell(cells), run={"H": cells})
    for number, member in enumerate(cells.ravel("F")):
        place = ",".join(str(i + 1) for i in np.unravel_index(number, shape, order="F"))
        for index in (number + 1, place):
            for variable in ("H{%s}", "s(%s).h", "boxed{1,1}{%s}", "run(1).H{%s}"):
                assert_array_equal(stored(path, variable=variable % index), [member])
    axes = "sample," * sum(length > 1 for length in shape) + "antenna,stream"
    for variable in ("H{:}", "H{:,:}", "s(:).h"):
        assert_array_equal(stored(path, variable=variable, axes=axes), H[: cells.size])
    for variable in ("H{0}", f"H{{{cells.size + 1}}}", "H{4,1}", "H{1,1,1,2}"):
        with pytest.raises(ValueError, match="has no array"):
            open_channels(path, variable=variable)


def test_subscripts_may_skip_axes_of_length_one(save):
    path = save("mat5", H=cell(*H[:6], shape=(1, 2, 3)))
    assert_array_equal(stored(path, variable="H{:,1}", axes="sample,antenna,stream"), H[[0, 3]])


@pytest.mark.parametrize("kind", ["mat5", "mat73"])
def test_paths_count_the_only_element_too(save, kind):
    path = save(kind, H=cell(H[0]), s=struct_array(h=H[1:2]))
    for variable, number in (("H/1", 0), ("H/*", 0), ("s/1/h", 1), ("s/*/h", 1)):
        assert_array_equal(stored(path, variable=variable), [H[number]])


def test_an_offered_series_may_have_a_dot_in_its_name(save):
    path = save("npz", **{"a.b1": H[0], "a.b2": H[1], "a.b3": H[2]})
    assert_array_equal(stored(path, variable=offered(path, "variable")[0]), H[:3])


@pytest.mark.parametrize("num_paths", [1, 12, 300])
@pytest.mark.parametrize("group", ["channel_1", "channel_1/Snap_0"])
def test_quadriga_lib_offers_its_own_order_first(save, num_paths, group):
    coeff = gaussian(num_paths, 32, 4)  # path, tx, rx
    path = save("hdf5", **{f"{group}/coeff_re": coeff.real, f"{group}/coeff_im": coeff.imag})
    assert offered(path, "axes")[:2] == ["path,stream,antenna", "path,antenna,stream"]


def test_quadriga_lib_users_and_snapshots_are_joined(save):
    variables, expected = {}, np.empty((2, 16, 3), complex)
    for user, snapshot in np.ndindex(3, 2):
        coeff = gaussian(4 + user + snapshot, 1, 16, seed=user)
        expected[snapshot, :, user] = coeff.sum((0, 1))
        for name, value in (
            ("coeff_re", coeff.real),
            ("coeff_im", coeff.imag),
            ("delay", coeff.real),
        ):
            variables[f"channel_{user + 1}/Snap_{snapshot}/{name}"] = value
    path = save("hdf5", **variables)
    assert_allclose(stored(path, axes=offered(path, "axes")[0]), expected)


def test_quadriga_coefficients_of_one_link(save):
    coeff = gaussian(8, 4, 12, 6)
    expected = coeff.sum(2).transpose(2, 0, 1)
    assert_allclose(stored(save("mat5", coeff=coeff)), expected)
    # With one snapshot MATLAB drops the last axis.
    path = save("mat5", H=coeff[..., 0])
    assert_allclose(stored(path, axes="antenna,stream,path,sample"), expected[:1])


def test_h5py_is_needed_only_for_hdf5(save, monkeypatch):
    paths = [save(kind, H=H) for kind in ("mat5", "mat73")]
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert_array_equal(stored(paths[0]), H)
    with pytest.raises(ValueError, match="pip install h5py"):
        open_channels(paths[1])


def test_no_framework_is_imported(save):
    script = (
        "import sys; from sionna_ovep.simulation.channel_files import open_channels;"
        "open_channels(sys.argv[1]);"
        "print({'tensorflow', 'keras', 'torch', 'sionna', 'h5py'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, save("npy", H=H)], text=True)
    assert output.strip() == "set()"
