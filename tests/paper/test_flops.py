import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from paper.counted_filter import Counted, by_rows, by_streams, counted, damped_cavity

from sionna_ovep.paper import multiplications


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("lmmse-ep", 16 * (24**3 + 24**2 * 32 + 24 * 4)),
        ("mfep", 32 * (24 * 32 + 24 * 4)),
        ("novep", 32 * (16 * (24 * 4 + 8) + 24 * 4)),
        ("ovep", 32 * (31 * (24 * 4 + 8) + 30 * (24 + 1) + 24 * 4)),
    ],
)
def test_the_papers_table(kind, expected):
    assert multiplications(kind, 32, 24) == expected


@pytest.mark.parametrize(("rows", "streams"), [(1, 24), (2, 24), (6, 9), (16, 24), (48, 32)])
def test_the_full_count_is_that_of_a_working_filter(rows, streams):
    sample, rng = samples.draw(1, rows, streams), np.random.default_rng(0)
    y, h, v, mu = sample.y[0], sample.h[0], rng.uniform(1, 2, streams), sample.x[0] / 2
    Counted.products = 0
    messages = (by_rows if rows < streams else by_streams)(*map(counted, (y, h, v, mu)))
    for *old, message in zip(counted(v), counted(mu), messages, strict=True):
        damped_cavity(old, message, (Counted(1e-3), Counted(1j)), Counted(0.5))

    covariance = np.linalg.inv(h.conj().T @ h + np.diag(1 / v))
    whole = 1 / np.diag(covariance).real
    expected = [whole - 1 / v, whole * (covariance @ (h.conj().T @ y + mu / v)) - mu / v]
    assert_allclose([[x.value for x in message] for message in messages], np.transpose(expected))
    denoiser = streams * 4
    claimed = multiplications("lmmse-ep", rows, streams, count="full", l=1) - denoiser
    assert claimed == pytest.approx(Counted.products / 4, rel=0.02)


@pytest.mark.parametrize(("kind", "size"), [("mfep", 1), ("novep", 2), ("lmmse-ep", 32)])
def test_special_cases_cost_what_ovep_does_with_their_settings(kind, size):
    general = multiplications("ovep", 32, 24, count="full", l=5, block_size=size, shift=size)
    assert multiplications(kind, 32, 24, count="full", l=5) == general


@pytest.mark.parametrize(
    "change", [{"kind": "ep"}, {"count": "all"}, {"antennas": 0}, {"shift": 3}]
)
def test_bad_arguments_are_named(change):
    with pytest.raises(ValueError, match=f"`{next(iter(change))}`"):
        multiplications(**{"kind": "ovep", "antennas": 32, "streams": 24} | change)
