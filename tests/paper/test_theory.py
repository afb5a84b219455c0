"""The paper's statements, checked numerically on the package's detectors in double precision."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import draw, qam

from sionna_ovep import LMMSEEPDetector, MFEPDetector, NOvEPDetector, OvEPDetector, paper

DOUBLE = {"precision": "double"}


def arrays(result):
    fields = result._asdict().items()
    return SimpleNamespace(**{name: np.asarray(x) for name, x in fields if name != "spans"})


def tilted(y, h, no, mean, variance):
    """Return the mean and variances of a block's likelihood times its cavity: lines 3-5."""
    covariance = np.linalg.inv(h.conj().T @ h / no + np.diag(1 / variance))
    return covariance @ (h.conj().T @ y / no + mean / variance), np.diag(covariance).real


def denoised(mean, precision, points):
    """Return the mean and variance of the constellation times a Gaussian."""
    weights = np.exp(-precision[..., None] * abs(points - mean[..., None]) ** 2)
    weights /= weights.sum(-1, keepdims=True)
    first = weights @ points
    return first, weights @ abs(points) ** 2 - abs(first) ** 2


@pytest.mark.parametrize("shift", [1, 2])
@pytest.mark.parametrize("init_variance", [0.01, 10, 1000])
def test_proposition_1_is_exact_whatever_the_first_variance(shift, init_variance):
    # The first input is linear in y: u = A y. Unit vectors give A, and with it every expectation.
    h, no, streams = draw(1, 12, 8, rho=0.95).h[0], 0.1, 8
    detector = OvEPDetector("bit", 2, l=1, shift=shift, init_variance=init_variance, **DOUBLE)
    a = np.asarray(detector.trace(np.eye(12, dtype=complex), h, no=no).input_mean)[:, 0].T
    correlation = np.linalg.norm(a @ h) ** 2 + no * np.linalg.norm(a) ** 2
    mse = np.linalg.norm(a @ h - np.eye(streams)) ** 2 + no * np.linalg.norm(a) ** 2
    assert_allclose(np.trace(a @ h), streams)
    assert_allclose(mse, correlation - streams)

    terms = paper.mse_terms(detector, h, 10, vectors=4000)
    for estimate, exact in zip(terms, (correlation, streams, mse), strict=True):
        assert abs(estimate.mean - exact) < estimate.high - estimate.low < 0.1 * exact


def test_the_condition_of_proposition_1_fails_in_the_papers_setting():
    sample = draw(20, 32, 24, no=10**-1.2, rho=0.95)
    sent = arrays(OvEPDetector("bit", 2, l=1).messages(sample.y, sample.h, no=sample.no))
    cavity = 1 / sent.cavity_variance
    assert 0.9 < np.mean(cavity / (cavity + sent.precision)) < 1


def state_after(iterations, sample, bits, **settings):
    detector = OvEPDetector("bit", bits, l=iterations, **DOUBLE, **settings)
    sent = detector.messages(sample.y, sample.h, no=sample.no)
    trace = arrays(detector.trace(sample.y, sample.h, no=sample.no))
    state = arrays(sent)
    state.denoiser = SimpleNamespace(**{name: x[:, -1] for name, x in vars(trace).items()})
    moments = [
        [
            tilted(y[span], h[span], sample.no, means[l], variances[l])
            for l, span in enumerate(sent.spans)
        ]
        for y, h, means, variances in zip(
            sample.y, sample.h, state.cavity_mean, state.cavity_variance, strict=True
        )
    ]
    state.filter_mean, state.filter_variance = np.moveaxis(np.array(moments), 2, 0)
    return state


@pytest.fixture(scope="module", params=[(2, 2, 1), (4, 4, 2)], ids=["qpsk", "16qam"])
def fixed(request):
    """A fixed point at an SNR low enough that no precision is negative, so that none is held."""
    bits, block_size, shift = request.param
    sample = draw(4, 10, 6, bits, no=6.0)
    state = state_after(50, sample, bits, beta=0.2, block_size=block_size, shift=shift)
    assert np.all(state.precision * state.denoiser.variance[:, None] < 1)
    state.points = qam(bits)
    return state


def test_lemma_1_all_filters_agree_with_the_denoiser(fixed):
    assert_allclose(fixed.filter_mean - fixed.denoiser.mean[:, None], 0, atol=1e-8)
    assert_allclose(fixed.filter_variance / fixed.denoiser.variance[:, None], 1, atol=1e-8)


def test_the_filters_disagree_before_the_fixed_point():
    early = state_after(2, draw(4, 10, 6, no=6.0), 2)
    assert abs(early.filter_mean - early.denoiser.mean[:, None]).max() > 0.1


def lemma_1_point(state):
    """Return x_f and gamma_f, from the cavities and the denoiser's input alone."""
    seen, cavity = state.denoiser, state.signs[:, None] / state.cavity_variance
    precision = seen.input_precision + cavity.sum(1)
    pull = seen.input_precision * seen.input_mean + (cavity * state.cavity_mean).sum(1)
    return pull / precision, precision


def test_lemma_1_gives_the_fixed_point(fixed):
    mean, precision = lemma_1_point(fixed)
    assert_allclose(mean, fixed.denoiser.mean, atol=1e-8)
    assert_allclose(precision, 1 / fixed.denoiser.variance, rtol=1e-8)


def test_proposition_2_all_beliefs_share_mean_and_variance(fixed):
    mean, precision = lemma_1_point(fixed)
    of_prior = denoised(fixed.denoiser.input_mean, fixed.denoiser.input_precision, fixed.points)
    of_blocks = zip(
        fixed.filter_mean.swapaxes(0, 1), fixed.filter_variance.swapaxes(0, 1), strict=True
    )
    for belief_mean, belief_variance in (of_prior, *of_blocks):
        assert_allclose(belief_mean, mean, atol=1e-8)
        # The paper prints the second moment here, which is larger by |x_f|^2.
        assert_allclose(belief_variance, 1 / precision, rtol=1e-7)


def textbook_ep(sample, filters, iterations):
    """EP whose factors are groups of antennas; `filters` maps cavities to marginals."""
    results = []
    for y, h in zip(sample.y, sample.h, strict=True):
        mean, variance = np.zeros((1, h.shape[1]), complex), np.full((1, h.shape[1]), 10.0)
        for _ in range(iterations):
            message_mean, message_precision = filters(y, h, sample.no, mean, variance)
            precision, pull = message_precision.sum(0), (message_precision * message_mean).sum(0)
            x, v = denoised(pull / precision, precision, qam(2))
            cavity = 1 / v - message_precision
            target = (x / v - message_precision * message_mean) / cavity
            mean = np.where(cavity > 0, (mean + target) / 2, mean)
            variance = np.where(cavity > 0, (variance + 1 / cavity) / 2, variance)
        results.append(x)
    return np.array(results)


def matched_filters(y, h, no, mean, variance):
    """Cancel the other streams on each antenna, and treat what remains of them as noise."""
    own_mean, own_power = h * mean, abs(h) ** 2 * variance
    others = own_mean.sum(1, keepdims=True) - own_mean
    return (y[:, None] - others) / h, abs(h) ** 2 / (
        no + own_power.sum(1, keepdims=True) - own_power
    )


def lmmse_filters(groups):
    def filters(y, h, no, mean, variance):
        mean, variance = (np.broadcast_to(x, (groups, h.shape[1])) for x in (mean, variance))
        parts = zip(np.split(y, groups), np.split(h, groups), mean, variance, strict=True)
        u, v = np.swapaxes([tilted(a, b, no, c, d) for a, b, c, d in parts], 0, 1)
        precision = 1 / v.real - 1 / variance
        return (u / v.real - mean / variance) / precision, precision

    return filters


@pytest.mark.parametrize(
    ("named", "size", "filters"),
    [
        (MFEPDetector, 1, matched_filters),
        (NOvEPDetector, 2, lmmse_filters(4)),
        (LMMSEEPDetector, 8, lmmse_filters(1)),
    ],
    ids=["mf-ep", "novep", "lmmse-ep"],
)
def test_special_cases(named, size, filters):
    sample = draw(6, 8, 5, no=2.0)
    expected = textbook_ep(sample, filters, 6)
    general = OvEPDetector("bit", 2, l=6, block_size=size, shift=size, **DOUBLE)
    for detector in (general, named("bit", 2, l=6, **DOUBLE)):
        assert_allclose(
            detector.posterior(sample.y, sample.h, no=sample.no).mean, expected, atol=1e-8
        )
