"""The sphere search against brute force."""

import itertools

import numpy as np
import pytest
from samples import draw, gaussian, qam

from sionna_ovep.engines.native import sphere

BPSK = np.array([1, -1], complex)
PSK8 = np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64)
RINGS = np.concatenate([0.4 * qam(2), 1.2 * PSK8]) + 0.3
SILENT = np.zeros(1)


def link(alphabets, antennas, no, vectors=60, h=None):
    rng = np.random.default_rng(0)
    h = gaussian(rng, vectors, antennas, len(alphabets)) if h is None else h
    sent = np.stack([rng.integers(len(own), size=len(h)) for own in alphabets], 1)
    y = (h @ values(alphabets, sent)[..., None])[..., 0]
    return y + np.sqrt(no) * gaussian(rng, *y.shape), h, sent


def values(alphabets, symbols):
    return np.stack([own[index] for own, index in zip(alphabets, symbols.T, strict=True)], 1)


def distance(y, h, alphabets, symbols):
    return np.linalg.norm(y - (h @ values(alphabets, symbols)[..., None])[..., 0], axis=1)


def brute_force(y, h, alphabets):
    candidates = np.array(list(itertools.product(*(range(len(own)) for own in alphabets))))
    misses = y[..., None] - h @ values(alphabets, candidates).T
    return candidates[np.linalg.norm(misses, axis=1).argmin(1)]


ALPHABETS = {
    "qpsk": [qam(2)] * 6,
    "16qam": [qam(4)] * 3,
    "64qam": [qam(6)] * 2,
    "4096qam": [qam(12)],
    "bpsk": [BPSK] * 10,
    "imaginary": [1j * BPSK] * 5,
    "8psk": [PSK8] * 4,
    "rings": [RINGS] * 3,
    "shifted": [qam(4) + 2 - 1j] * 3,
    "mixed": [qam(2), SILENT, qam(4), BPSK, PSK8, np.array([1 + 1j]), qam(2)],
}


@pytest.mark.parametrize("alphabets", ALPHABETS.values(), ids=ALPHABETS)
@pytest.mark.parametrize("antennas", [1, 2, 7])
def test_equals_brute_force(alphabets, antennas):
    errors = 0
    for no in (0, 1e-3, 0.3, 30):
        y, h, sent = link(alphabets, antennas, no, vectors=30)
        found = sphere.search(y, h, sent, alphabets)
        assert found.finished.all()
        np.testing.assert_array_equal(found.symbols, brute_force(y, h, alphabets))
        errors += (found.symbols != sent).sum()
    assert errors


@pytest.mark.parametrize("scale", [1e-200, 1e200, 10.0 ** np.array([-2, 0, 2])])
def test_scale_and_unequal_powers(scale):
    alphabets = ALPHABETS["16qam"]
    y, h, sent = link(alphabets, 3, 0.01, h=link(alphabets, 3, 0)[1] * scale / np.max(scale))
    found = sphere.search(y * np.max(scale), h * np.max(scale), sent, qam(4))
    assert found.finished.all()
    np.testing.assert_array_equal(found.symbols, brute_force(y, h, alphabets))


@pytest.mark.parametrize("name", ["qpsk", "16qam", "8psk"])
@pytest.mark.parametrize("no", [0, 0.1])
@pytest.mark.parametrize("fault", ["equal columns", "zero column", "rank one", "zero"])
def test_ties_on_singular_channels_do_not_favour_the_sent_vector(name, no, fault):
    alphabets = ALPHABETS[name]
    h = link(alphabets, 4, 0)[1]
    if fault == "equal columns":
        h[..., 1] = h[..., 0]
    elif fault == "zero column":
        h[..., 1] = 0
    else:
        h = h[:, :1] * h[..., :1] * (fault == "rank one")
    y, h, sent = link(alphabets, 4, no, h=h)
    found, blind = (sphere.search(y, h, start, alphabets) for start in (sent, 0 * sent))
    assert found.finished.all()
    np.testing.assert_array_equal(found.symbols, blind.symbols)
    best = distance(y, h, alphabets, brute_force(y, h, alphabets))
    np.testing.assert_allclose(distance(y, h, alphabets, found.symbols), best, atol=1e-9)


def test_a_spent_budget_gives_a_vector_between_the_sent_and_the_best():
    alphabets = ALPHABETS["qpsk"]
    y, h, sent = link(alphabets, 4, 2, vectors=200)
    full, cut = (sphere.search(y, h, sent, qam(2), nodes) for nodes in (10**6, 25))
    np.testing.assert_array_equal(cut.finished, full.nodes <= 25)
    np.testing.assert_array_equal(cut.nodes, np.minimum(full.nodes, 25))
    best, middle, worst = (distance(y, h, alphabets, x) for x in (full.symbols, cut.symbols, sent))
    assert (best <= middle).all() and (middle <= worst).all()
    assert (best < middle).any() and (middle < worst)[~cut.finished].any()


@pytest.mark.parametrize(
    ("shape", "bits", "snr", "rho", "median"),
    [((32, 24), 2, 1.5, 0.95, 1000), ((32, 24), 4, 11, 0.95, 4000), ((16, 20), 4, 8, 0, 4000)],
)
def test_large_links_need_few_nodes(shape, bits, snr, rho, median):
    sample = draw(40, *shape, bits, 10 ** (-snr / 10), rho)
    found = sphere.search(sample.y, sample.h, sample.symbols, qam(bits))
    assert found.finished.all()
    assert np.median(found.nodes) < median


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_vector_that_is_not_finite_is_unfinished_and_harms_no_other(value):
    y, h, sent = link(ALPHABETS["16qam"], 3, 1)
    clean = sphere.search(y, h, sent, qam(4))
    y[0, 1] = h[1, 2, 0] = value
    found = sphere.search(y, h, sent, qam(4))
    np.testing.assert_array_equal(found.finished, np.arange(len(y)) > 1)
    np.testing.assert_array_equal(found.symbols, np.concatenate([sent[:2], clean.symbols[2:]]))


def test_threads_neighbours_and_storage_change_nothing(monkeypatch):
    y, h, sent = link([qam(4)] * 8, 8, 1)
    y, h = y.astype(np.complex64), h.astype(np.complex64)
    alone = sphere.search(y.astype(complex), h.astype(complex), sent, qam(4), 300, thread_limit=1)
    monkeypatch.setenv("SIONNA_OVEP_NUM_THREADS", "5")
    monkeypatch.setattr(sphere, "_VALUES_PER_CALL", 7 * 64)
    backwards = sphere.search(y[::-1], h[::-1], sent[::-1], qam(4), 300)
    assert 0 < alone.finished.mean() < 1
    for ours, theirs in zip(alone, backwards, strict=True):
        np.testing.assert_array_equal(ours, theirs[::-1])


def test_empty_batch():
    found = sphere.search(*(x[:0] for x in link([BPSK] * 3, 2, 1)), BPSK)
    assert [x.shape for x in found] == [(0, 3), (0,), (0,)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_nodes": 0}, "`max_nodes` must be an integer from 1 to"),
        ({"y": np.zeros((2, 4))}, r"got \[2, 4\], \[2, 3, 2\] and \[2, 2\]"),
        ({"sent": [[0, 0], [0, 4]]}, "from 0 to 3 for stream 1, got 4"),
        ({"sent": [[-1, 0], [0, 0]]}, "for stream 0, got -1"),
        ({"sent": np.zeros((2, 2))}, "integer indices of points, got float64"),
        ({"points": [BPSK] * 3}, "each of the 2 streams, got 3"),
        ({"points": []}, "a row of 1 to 4096 finite numbers"),
        ({"points": [1, np.nan]}, "a row of 1 to 4096 finite numbers"),
    ],
)
def test_bad_arguments(change, message):
    y, h, sent = link([qam(2)] * 2, 3, 1, vectors=2)
    with pytest.raises((TypeError, ValueError), match=message):
        sphere.search(**{"y": y, "h": h, "sent": sent, "points": qam(2)} | change)
