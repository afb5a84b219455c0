"""Lines 15-17, and the LLRs. Beliefs are `[B, M, 2]`, with the real and the imaginary axis last.

The K choices of a symbol or an axis come first, since sums over a short last axis are slow.
"""

import numpy as np

from ....core.constellation import bit_labels
from ... import Array
from ..namespace import Namespace
from ..pair import swap_last


def _levels(xp: Namespace, points: Array, rank: int) -> Array:
    """Shape the points so that they add a first axis to beliefs of that rank."""
    return xp.reshape(points, [points.shape[0], *[1] * (rank - 1), points.shape[1]])


def _scores(xp: Namespace, precision: Array, pull: Array, points: Array) -> Array:
    """Score `[K, 1]` levels per axis, as `[K, ..., 2]`, or `[K, 2]` points, as `[K, ..., 1]`."""
    levels = _levels(xp, points, len(pull.shape))
    scores = (2 * pull - precision * levels) * levels
    return scores if points.shape[1] == 1 else xp.sum(scores, -1, True)


def _choices_last(xp: Namespace, x: Array) -> Array:
    return xp.transpose(x, [*range(1, len(x.shape)), 0])


def log_likelihoods(xp: Namespace, precision: Array, pull: Array, points: Array) -> Array:
    """Score `[K, 2]` points, as `[..., K]`."""
    return _choices_last(xp, _scores(xp, precision, pull, points)[..., 0])


class Denoiser:
    def __init__(self, xp: Namespace, points: Array, prior: Array | None) -> None:
        self._xp, self._points, self._prior = xp, points, prior
        if prior is not None:
            groups, choices = 2 // points.shape[1], points.shape[0]
            prior = xp.reshape(prior, [*xp.shape(prior)[:2], groups, choices])
            self._prior = xp.transpose(prior, [3, 0, 1, 2])

    def moments(self, precision: Array, pull: Array) -> tuple[Array, Array]:
        """Return the posterior mean and variance of each axis."""
        xp = self._xp
        levels = _levels(xp, self._points, 3)
        weights = xp.softmax(self._logits(precision, pull))
        mean = xp.sum(weights * levels, 0)
        distance = levels - mean
        return mean, xp.sum(weights * distance * distance, 0)

    def llrs(self, precision: Array, pull: Array, method: str) -> Array:
        """Return `[B, M, bits]` in Sionna's order: the axes take the bits in turn."""
        xp = self._xp
        logits = _choices_last(xp, self._logits(precision, pull))
        groups, choices = logits.shape[-2:]
        labels = bit_labels(choices.bit_length() - 1)
        by_bit = np.argsort(labels.T, axis=1, kind="stable").reshape(-1, 2, choices // 2)
        reduce = xp.logsumexp if method == "app" else xp.max
        evidence = reduce(xp.take(logits, xp.indices(by_bit, logits), 3), -1)
        llrs = swap_last(xp, evidence[..., 1] - evidence[..., 0])
        return xp.reshape(llrs, [*xp.shape(llrs)[:2], len(by_bit) * groups])

    def _logits(self, precision: Array, pull: Array) -> Array:
        logits = _scores(self._xp, precision, pull, self._points)
        return logits if self._prior is None else logits + self._prior
