"""Lines 3-12 for a set of equally large blocks: from cavities to messages.

With C = I + H diag(v) H^H, a = h^H C^-1 h and b = h^H C^-1 (y - H mu), a stream's message has the
precision a / (1 - v a) and the pull (a mu + b) / (1 - v a). Cavities are `[B, blocks, M]`.
"""

import numpy as np

from .. import Array
from .namespace import Namespace
from .pair import Pair, interleave, real_matrix, swap_last


class RowFilter:
    """For blocks with fewer rows than streams; y is `[B, blocks, rows, 1]`, H likewise."""

    def __init__(self, xp: Namespace, y: Pair, h: Pair) -> None:
        self._xp, self._y, self._h = xp, y, h

    def __call__(self, variance: Array, mean: Pair) -> tuple[Array, Pair]:
        """Orthogonalise the rows of [H, I], weighted so that C is their Gram matrix."""
        xp, rows = self._xp, self._h
        size = rows.re.shape[-2]
        noise = Pair(
            xp.constant(np.eye(size), variance), xp.constant(np.zeros((size, size)), variance)
        )
        residual = self._y - self._total(rows * mean[..., None, :])
        weight = variance[..., None, :]
        head, rest = np.s_[..., :1, :], np.s_[..., 1:, :]
        a: Array = 0.0
        b = Pair(0.0, 0.0)
        for remaining in reversed(range(size)):
            power = rows[head].squared()
            pivot = xp.sum(power * weight, -1, True) + xp.sum(noise[head].squared(), -1, True)
            a = a + power * (1 / pivot)
            b = b + rows[head].inner(residual[head] * (1 / pivot))
            if remaining:
                share = self._total(rows[head].inner(rows[rest]) * weight)
                share = (share + self._total(noise[head].inner(noise[rest]))) * (1 / pivot)
                rows, noise, residual = (x[rest] - x[head] * share for x in (rows, noise, residual))
        a, b = a[..., 0, :], b[..., 0, :]
        # 1 - v a cancels where one stream dominates. The floor caps the precision, not the mean.
        gain = 1 / xp.maximum(1 - variance * a, 64 * xp.epsilon(a))
        return a * gain, (b + mean * a) * gain

    def _total(self, x: Pair) -> Pair:
        return x.map(self._xp.sum, -1, True)


class RealStreamFilter:
    """The M x M form on the real-valued model, whose unknowns are each stream's two axes in turn.

    With G = H^H H and Q = (I + G diag(v))^-1: a = diag(Q G), 1 - v a = diag(Q) and
    b = Q H^H (y - H mu), so nothing is divided by a variance and nothing cancels.
    """

    def __init__(self, xp: Namespace, y: Pair, h: Pair) -> None:
        self._xp = xp
        matrix = real_matrix(xp, h)
        self._gram = swap_last(xp, matrix) @ matrix
        self._matched = xp.sum(matrix * interleave(xp, y.re, y.im, -2), -2)
        self._eye = xp.constant(np.eye(matrix.shape[-1]), matrix)
        # Loading at the level of the rounding errors keeps a singular G invertible.
        self._loaded = self._gram * (1 + 8 * xp.epsilon(matrix) * self._eye)

    def __call__(self, variance: Array, mean: Array) -> tuple[Array, Array]:
        xp = self._xp
        inverse = xp.inv(self._eye + self._loaded * variance[..., None, :])
        residual = self._matched - xp.sum(self._gram * mean[..., None, :], -1)
        a = xp.maximum(xp.sum(inverse * self._loaded, -1), 0.0)
        b = xp.sum(inverse * residual[..., None, :], -1)
        gain = 1 / xp.maximum(xp.diagonal(inverse), xp.epsilon(a) ** 2)
        return a * gain, (b + mean * a) * gain


class StreamFilter:
    """For blocks with at least as many rows as streams; both axes share a variance."""

    def __init__(self, xp: Namespace, y: Pair, h: Pair) -> None:
        self._xp, self._real = xp, RealStreamFilter(xp, y, h)

    def __call__(self, variance: Array, mean: Pair) -> tuple[Array, Pair]:
        precision, pull = self._real(
            interleave(self._xp, variance, variance, -1), interleave(self._xp, mean.re, mean.im, -1)
        )
        return precision[..., ::2], Pair(pull[..., ::2], pull[..., 1::2])
