"""What is known of the symbols before anything is received: their alphabets and their priors.

A symbol is one group of K points, or two groups, its axes, of K levels each. Logits are
`[K, B, M, groups]`; the choices come first, since sums over a short last axis are slow.
"""

import numpy as np

from ...core.constellation import bit_labels
from .. import Array, Operands
from .namespace import Namespace
from .pair import swap_last
from .whitening import drop_non_finite

#: The logit of a choice that a stream's alphabet does not have.
IMPOSSIBLE = -1e35


def of_streams(xp: Namespace, table: Array, stream_bits: Array) -> Array:
    """Pick each stream's row of a table of alphabets, with 0 for the NaN that pads it."""
    rows = xp.constant(2.0 * np.arange(table.shape[0]), stream_bits)
    chosen = xp.astype(xp.abs(stream_bits[..., None, None] - rows) <= 0, stream_bits)
    flat = xp.reshape(xp.where(xp.isfinite(table), table, 0.0), [table.shape[0], -1])
    return xp.reshape(xp.matmul(chosen, flat), [*xp.shape(stream_bits), *table.shape[1:]])


class Symbols:
    """The tables of one chunk of vectors. B and M are 1 where nothing depends on them.

    Attributes:
        points: `[K, B, M, 1]` levels, or `[K, B, M, 2]` points.
        prior: Logits, or None.
        spacing, init_variance: `[B, M, 1]`.
        invalid: `[B]`, the vectors whose prior or `stream_bits` is unusable, or None.
    """

    def __init__(self, xp: Namespace, operands: Operands) -> None:
        self._xp, self.prior, self.invalid = xp, None, None
        alphabets, self.choices, axes = operands.points.shape
        self.groups = 2 // axes
        if operands.prior is not None:
            prior, self.invalid = drop_non_finite(xp, operands.prior)
            prior = xp.reshape(prior, [*xp.shape(prior)[:2], self.groups, self.choices])
            self.prior = xp.transpose(prior, [3, 0, 1, 2])

        bits = operands.stream_bits
        tables = (operands.points, operands.spacing[:, None], operands.init_variance[:, None])
        points, self.spacing, self.init_variance = (
            x[None] if bits is None else of_streams(xp, x, bits) for x in tables
        )
        self.points = xp.transpose(points, [2, 0, 1, 3])
        if bits is None:
            return
        unknown = self.spacing[..., 0] <= 0
        largest = 2 * (alphabets - 1)
        xp.refuse(unknown, f"`stream_bits` must hold even numbers from 0 to {largest}", bits)
        self.spacing, self.init_variance = (
            xp.where(x > 0, x, 1.0) for x in (self.spacing, self.init_variance)
        )
        unknown = xp.any(unknown, 1)
        self.invalid = unknown if self.invalid is None else self.invalid | unknown
        padding = xp.astype(~xp.isfinite(operands.points[..., :1]), bits)
        padding = xp.transpose(of_streams(xp, padding, bits), [2, 0, 1, 3]) * IMPOSSIBLE
        self.prior = padding if self.prior is None else self.prior + padding

    def logits(self, precision: Array, pull: Array) -> Array:
        """Combine the prior with a Gaussian message `[B, M, 2]` on the two axes."""
        scores = (2 * pull - precision * self.points) * self.points
        scores = scores if self.groups == 2 else self._xp.sum(scores, -1, True)
        return scores if self.prior is None else scores + self.prior

    def moments(self, logits: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each axis, `[B, M, 2]`."""
        xp = self._xp
        weights = xp.softmax(logits)
        mean = xp.sum(weights * self.points, 0)
        distance = self.points - mean
        return mean, xp.sum(weights * distance * distance, 0)

    def result(self, logits: Array, output: str, method: str) -> Array:
        """Return logits as an engine does, or as LLRs, in which the axes take the bits in turn."""
        xp = self._xp
        values = xp.transpose(logits, [1, 2, 3, 0])
        if output == "llrs":
            labels = bit_labels(self.choices.bit_length() - 1)
            by_bit = np.argsort(labels.T, axis=1, kind="stable").reshape(-1, 2, self.choices // 2)
            reduce = xp.logsumexp if method == "app" else xp.max
            evidence = reduce(xp.take(values, xp.indices(by_bit, values), 3), -1)
            values = swap_last(xp, evidence[..., 1] - evidence[..., 0])
        *leading, rows, columns = xp.shape(values)
        return xp.reshape(values, [*leading, rows * columns])
