import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import index_sets
from samples import draw
from sionna.phy.mapping import Constellation

from sionna_ovep import EPDetector, NOvEPDetector, OvEPDetector, paper
from sionna_ovep.paper.histograms import denoiser_histograms
from sionna_ovep.plots import diagnostics as plots

H = draw(1, 7, 4, rho=0.9).h[0]


def exact_products(h, no, block_size, shift):
    """Return E[u_l^H u_k] of OvEP from the linear maps y -> u_l of the first iteration."""

    def message(rows):
        covariance = np.linalg.inv(h[rows].conj().T @ h[rows] / no + np.eye(h.shape[1]) / 10)
        pull = covariance @ h[rows].conj().T / no / np.diag(covariance)[:, None]
        return 1 / np.diag(covariance).real - 0.1, pull @ np.eye(len(h))[rows]

    blocks, _ = index_sets(len(h), block_size, shift)
    overlaps = [sorted({*a} & {*b}) for a, b in zip(blocks, [*blocks[1:], []], strict=True)]
    pairs = [(message(a), message(b)) for a, b in zip(blocks, overlaps, strict=True)]
    precision = sum(block[0] - overlap[0] for block, overlap in pairs)
    maps = np.array([(block[1] - overlap[1]) / precision[:, None] for block, overlap in pairs])
    received = h @ h.conj().T + no * np.eye(len(h))
    return np.einsum("lmn,kmj,jn->lk", maps.conj(), maps, received)


def unit_diagonal(matrix):
    root = np.sqrt(np.diag(matrix).real)
    return matrix / np.outer(root, root)


@pytest.mark.parametrize(("block_size", "shift"), [(2, 1), (2, 2), (4, 2)])
def test_block_correlation_matches_the_exact_expectation(block_size, shift):
    detector = OvEPDetector("bit", 4, block_size=block_size, shift=shift)
    phi = paper.block_correlation(detector, H, 10, vectors=5000)
    exact = exact_products(H, 0.1, block_size, shift)
    assert_allclose(unit_diagonal(phi), unit_diagonal(exact), atol=0.04)
    # E||u||^2 / (E||u||)^2 is 4 / pi for one Gaussian direction, and less for several.
    assert np.all((np.diag(phi).real > 1.01) & (np.diag(phi).real < 1.35))


def test_subtraction_removes_the_correlation_and_the_outliers():
    h = draw(200, 32, 24, rho=0.95).h
    found = []
    for detector in (
        OvEPDetector("bit", 2),
        NOvEPDetector("bit", 2),
        OvEPDetector("bit", 2, subtract_overlap=False),
    ):
        neighbours = abs(np.diag(paper.block_correlation(detector, h, 12, vectors=200), 1)).mean()
        samples = paper.denoiser_samples(detector, h, 12, vectors=200)
        mse = paper.mse_terms(detector, h, 12, vectors=200).mse.mean
        found.append([neighbours, mse, abs(samples.input).max(), -samples.variance.min()])
    assert np.all(np.less(found[0], found[1:]))


def test_denoiser_samples_follow_the_papers_formula_for_qpsk():
    samples = paper.denoiser_samples(OvEPDetector("bit", 2), H, 5)
    axes = np.tanh(np.sqrt(2) * np.stack([samples.input.real, samples.input.imag]))
    assert samples.variance.shape == (1000, 4)
    assert_allclose(samples.variance, 1 - (axes**2).sum(0) / 2, atol=1e-5)


def test_wrong_symbols_of_one_antenna_have_the_error_rate_of_awgn():
    samples = paper.denoiser_samples(EPDetector("bit", 2), [[1]], 0, vectors=20_000)
    assert samples.wrong.mean() == pytest.approx(1 - (1 - 0.158655) ** 2, abs=0.01)


def test_the_detectors_constellation_and_first_smoothing_are_used():
    points = np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64)
    psk = Constellation("custom", 3, points=points)
    detector = OvEPDetector("symbol", constellation=psk, smoothing=(0.15, 0.01), trainable=True)
    samples = paper.denoiser_samples(detector, [[1]], 60)
    assert not samples.wrong.any()
    assert_allclose(abs(samples.input), 1 / (0.15 * abs(points[1] - points[0]) ** 2), rtol=0.01)


def test_silent_streams_and_antennas_give_finite_results():
    h = H.copy()
    h[:2] = h[:, 0] = 0
    assert np.isfinite(paper.block_correlation(OvEPDetector("bit", 2), h, 10)).all()
    assert np.isfinite(paper.mse_terms(OvEPDetector("bit", 2), h, 10)).all()


def test_the_seed_decides_the_samples():
    a, b, c = (paper.mse_terms(OvEPDetector("bit", 2), H, 10, seed=s) for s in (1, 1, 2))
    assert a == b != c


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"detector": "ovep"}, TypeError, "`detector`.*'ovep'"),
        ({"detector": EPDetector("bit", 2)}, TypeError, "no blocks"),
        ({"h": np.ones(3)}, ValueError, r"`h`.*\[3\]"),
        ({"h": np.ones((0, 3, 2))}, ValueError, r"`h`.*\[0, 3, 2\]"),
        ({"h": "h.npy"}, TypeError, "`h`.*h.npy"),
        ({"h": H * np.nan}, ValueError, "`h` holds NaN"),
        ({"snr_db": [1, 2]}, TypeError, "`snr_db`"),
        ({"vectors": 10**12}, ValueError, "`vectors`"),
    ],
)
def test_bad_arguments_are_named(change, error, words):
    with pytest.raises(error, match=words):
        paper.block_correlation(
            **{"detector": OvEPDetector("bit", 2), "h": H, "snr_db": 0} | change
        )


def test_drawn_channels_have_the_kronecker_correlation():
    h = paper.draw_channels(3000, antennas=3, streams=4, rho=0.6)
    assert h.shape == (3000, 3, 4)
    assert_allclose((h @ h.conj().swapaxes(1, 2)).mean(0)[0] / 4, [1, 0.6, 0.36], atol=0.03)
    assert_array_equal(h, paper.draw_channels(3000, antennas=3, streams=4, rho=0.6))


@pytest.mark.parametrize(
    ("count", "link", "words"),
    [(1, {"antenas": 3}, "antennas"), (1, {"rho": [0, 1]}, "one value"), (10**9, {}, "`count`")],
)
def test_bad_channel_settings_are_named(count, link, words):
    with pytest.raises(ValueError, match=words):
        paper.draw_channels(count, **link)


def test_histograms_count_every_symbol_and_names_stay_text():
    samples = paper.denoiser_samples(OvEPDetector("bit", 2), H, 5)
    named = {r"$\mine$": samples}
    for found in denoiser_histograms(named).values():
        assert found[r"$\mine$"].symbols.sum() == samples.wrong.size
        assert found[r"$\mine$"].wrong.sum() == samples.wrong.sum() > 0
    figure = plots.plot_denoiser(named)
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].get_title() == r"$\mine$"


def test_the_partition_is_drawn_as_it_counts_antennas():
    times = np.zeros(8)
    for bar in plots.plot_partition(8, 3, 2).axes[0].patches:
        start = round(bar.get_x() - 0.5)
        times[start : start + round(bar.get_width())] += -1 if bar.get_hatch() else 1
    assert_array_equal(times, 1)
