"""The right answer is a stable fixed point: neither SNR nor iterations make a preset worse."""

import numpy as np
import pytest
import samples
from hypothesis import example, given, settings
from hypothesis import strategies as st
from native_runner import detect, prior_logits

from sionna_ovep.core.constellation import bit_labels
from sionna_ovep.core.settings import resolve

VECTORS = 32
PRESETS = ["robust", "near-ml"]


@st.composite
def links(draw):
    antennas = draw(st.integers(1, 24))
    return {
        "antennas": antennas,
        "streams": draw(st.just(antennas) | st.integers(1, antennas)),
        "bits": draw(st.sampled_from([2, 4, 6, 8])),
        "no": 10 ** (-draw(st.integers(10, 90)) / 10),
        "rho": draw(st.sampled_from([0.0, 0.7, 0.95])),
        "seed": draw(st.integers(0, 2**16)),
    }


keywords = st.fixed_dictionaries(
    {},
    optional={
        "l": st.sampled_from([48, 128]),
        "beta": st.sampled_from([0.3, 0.7]),
        "block_size": st.sampled_from([1, 2, 3, 4, 8, 24]),
        "cavity_floor": st.sampled_from([0, 0.02, 0.3]),
    },
)
precisions = st.sampled_from([np.float32, np.float64])
SQUARE = {"antennas": 16, "streams": 16, "bits": 2, "no": 1e-4, "rho": 0.0, "seed": 0}


def wrong_vectors_of_lmmse(sample, bits):
    adjoint = sample.h.conj().swapaxes(1, 2)
    inverse = np.linalg.inv(adjoint @ sample.h + sample.no * np.eye(sample.h.shape[2]))
    gain = 1 - sample.no * np.einsum("bmm->bm", inverse).real
    estimate = (inverse @ adjoint @ sample.y[..., None]) / gain[..., None]
    decided = bit_labels(bits)[abs(estimate - samples.qam(bits)).argmin(-1)]
    return (decided != sample.bits).any(axis=(1, 2))


@pytest.mark.parametrize("preset", PRESETS)
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(links(), keywords, precisions, st.booleans())
@example(SQUARE, {"l": 128}, np.float64, False)
@example(SQUARE, {"block_size": 16}, np.float32, True)
def test_no_more_wrong_vectors_than_lmmse(preset, link, keywords, dtype, has_prior):
    sample, bits = samples.draw(VECTORS, **link), link["bits"]
    prior = None
    if has_prior:  # consistent LLRs, as logits of each axis's levels
        noise = np.random.default_rng(link["seed"]).standard_normal(sample.bits.shape)
        prior = prior_logits(2 * sample.bits - 1 + np.sqrt(2) * noise)
    algorithm = resolve("ovep", preset, **keywords)
    found = detect(algorithm, sample.y, sample.h, sample.no, bits, dtype=dtype, prior=prior)
    wrong = ((found > 0) != sample.bits).any(axis=(1, 2))
    # Where LMMSE errs, the optimum can be unlucky on another vector.
    linear = wrong_vectors_of_lmmse(sample, bits).sum()
    assert wrong.sum() <= linear + (2 if linear else 0)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(links(), keywords, precisions)
@example(SQUARE, {}, np.float32)
def test_more_iterations_do_not_undo_a_right_answer(link, keywords, dtype):
    sample, bits = samples.draw(VECTORS, **link), link["bits"]

    def right_after(iterations):
        algorithm = resolve("ovep", "robust", **keywords | {"l": iterations})
        llrs = detect(algorithm, sample.y, sample.h, sample.no, bits, dtype=dtype)
        return ((llrs > 0) == sample.bits).all(axis=(1, 2)), abs(llrs).min(axis=(1, 2))

    right, confidence = right_after(32)
    assert right_after(256)[0][right & (confidence > 10)].all()
