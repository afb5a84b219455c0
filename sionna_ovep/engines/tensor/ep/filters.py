"""Lines 3-12 for a set of equally large blocks: from cavities to messages.

With C = I + H diag(v) H^H, a = h^H C^-1 h and b = h^H C^-1 (y - H mu), a stream's message has the
precision a / (1 - v a) and the pull (a mu + b) / (1 - v a). Cavities are `[B, blocks, M]`.
"""

import numpy as np

from ... import Array
from ..namespace import Namespace
from ..pair import Pair, interleave, real_matrix, swap_last


def _split_first_row(matrices: tuple[Pair, ...]) -> list[tuple[Pair, ...]]:
    """Return the matrices' first rows and then, if they have more, the others."""
    if matrices[0].re.shape[-2] == 1:
        return [matrices]
    return [tuple(x[..., rows, :] for x in matrices) for rows in (slice(1), slice(1, None))]


class RowFilter:
    """For blocks with fewer rows than streams; y is `[B, blocks, rows, 1]`, H likewise."""

    def __init__(self, xp: Namespace, y: Pair, h: Pair) -> None:
        self._xp, self._size = xp, h.re.shape[-2]
        eye = xp.constant(np.eye(self._size), h.re)
        # Split here, outside the iterations: XLA is slow at slicing inside them.
        self._parts = _split_first_row((h, Pair(eye, xp.zeros_like(eye)), y))

    def __call__(self, variance: Array, mean: Pair) -> tuple[Array, Pair]:
        """Orthogonalise the rows of [H, I], weighted so that C is their Gram matrix."""
        xp, weight = self._xp, variance[..., None, :]
        parts: list[tuple[Pair, ...]]
        parts = [(h, eye, y - self._total(h * mean[..., None, :])) for h, eye, y in self._parts]
        a: Array = 0.0
        b = Pair(0.0, 0.0)
        for _ in range(self._size):
            row, noise, residual = head = parts[0]
            power = row.squared()
            inverse = 1 / (xp.sum(power * weight, -1, True) + xp.sum(noise.squared(), -1, True))
            a, b = a + power * inverse, b + row.inner(residual * inverse)
            for rest in parts[1:]:
                share = self._total(row.inner(rest[0]) * weight) + self._total(noise.inner(rest[1]))
                share = share * inverse
                parts = _split_first_row(
                    tuple(x - top * share for x, top in zip(rest, head, strict=True))
                )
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
        self._gram = xp.matmul(swap_last(xp, matrix), matrix)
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
