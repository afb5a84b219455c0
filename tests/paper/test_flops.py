import pytest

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


def test_the_full_count_is_the_documented_one():
    def block(n, m=24):
        return n * n * m + 3 * n * m + n**3 / 6 + n * n / 2 + 17 * m / 4

    ovep = 32 * (31 * block(2) + 30 * block(1) + 24 * 16)
    once, each = 32 * 24**2 / 2 + 32 * 24, 24**3 / 3 + 5 * 24**2 / 4 + 17 * 24 / 4
    assert multiplications("ovep", 32, 24, 4, count="full") == pytest.approx(ovep)
    assert multiplications("lmmse-ep", 32, 24, count="full") == pytest.approx(
        once + 16 * (each + 96)
    )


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
