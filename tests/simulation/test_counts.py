import numpy as np
import pytest
from scipy.stats import binomtest

from sionna_ovep.simulation import Counts
from sionna_ovep.simulation.results.counts import information_counts


def counted(errors, bits_per_unit):
    units, squares = len(errors), int(np.sum(errors**2))
    return Counts(units, units, units * bits_per_unit, int(errors.sum()), squares)


@pytest.mark.parametrize("share_of_bad_units", [0.02, 0.3])
def test_interval_covers_bursty_errors_where_a_binomial_one_fails(share_of_bad_units):
    rng = np.random.default_rng(0)
    truth, ours, binomial = share_of_bad_units * 0.3, [], []
    for _ in range(1000):
        errors = rng.binomial(48, rng.uniform(0, 0.6, 1000)) * (
            rng.random(1000) < share_of_bad_units
        )
        counts = counted(errors, 48)
        low, high = counts.ber_interval
        ours.append(low <= truth <= high)
        binomial.append(abs(counts.ber - truth) < 1.96 * np.sqrt(truth / counts.bits))
    assert 0.93 < np.mean(ours) < 0.98
    assert np.mean(binomial) < 0.5


def test_independent_trials_give_the_clopper_pearson_interval():
    counts = counted(np.arange(5000) < 12, 1)
    assert counts.ber_interval == pytest.approx(tuple(binomtest(12, 5000).proportion_ci()), 1e-3)


def test_no_errors_give_the_rule_of_three_over_units():
    assert counted(np.zeros(1000), 48).ber_interval == pytest.approx((0, 3e-3), rel=0.01)


@pytest.mark.parametrize("errors", [[3], [4, 4], [2, 2], [0], [1, 0], [4, 3]])
def test_tiny_samples_have_an_interval_around_the_rate(errors):
    counts = counted(np.array(errors), 4)
    low, high = counts.ber_interval
    assert 0 <= low <= counts.ber <= high <= 1
    assert high - low > 0.5


def test_information_of_exact_llrs_is_the_capacity_of_a_symmetric_channel():
    bits = np.repeat([1, 0], [89, 11])
    counts = information_counts(bits, np.full(100, np.log(89 / 11)))
    assert counts.information == pytest.approx(1 + 0.89 * np.log2(0.89) + 0.11 * np.log2(0.11))


def test_information_survives_infinite_and_missing_llrs():
    def information(llr):
        return information_counts(np.ones(1), np.array([llr])).information

    assert (information(np.inf), information(np.nan)) == (1, 0)
    assert information(-np.inf) == pytest.approx(1 - 20 / np.log(2))
