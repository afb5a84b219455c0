"""Complex arithmetic on two real tensors, which compilers fuse better than a complex dtype."""

from collections.abc import Callable
from typing import Any

from .. import Array
from .namespace import Namespace


class Pair:
    """A complex tensor. In a product with a real tensor, the pair comes first."""

    def __init__(self, re: Array, im: Array) -> None:
        self.re, self.im = re, im

    def __add__(self, other: "Pair") -> "Pair":
        return Pair(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Pair") -> "Pair":
        return Pair(self.re - other.re, self.im - other.im)

    def __mul__(self, other: "Pair | Array") -> "Pair":
        if not isinstance(other, Pair):
            return Pair(self.re * other, self.im * other)
        return Pair(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def __getitem__(self, index: Any) -> "Pair":
        return Pair(self.re[index], self.im[index])

    def inner(self, other: "Pair") -> "Pair":
        """Return conj(self) * other, element by element."""
        return Pair(
            self.re * other.re + self.im * other.im, self.re * other.im - self.im * other.re
        )

    def squared(self) -> Array:
        return self.re * self.re + self.im * self.im

    def map(self, function: Callable[..., Array], *args: Any, **kwargs: Any) -> "Pair":
        return Pair(function(self.re, *args, **kwargs), function(self.im, *args, **kwargs))


def choose(xp: Namespace, condition: Array, chosen: Pair, other: Pair) -> Pair:
    return Pair(xp.where(condition, chosen.re, other.re), xp.where(condition, chosen.im, other.im))


def swap_last(xp: Namespace, x: Array) -> Array:
    rank = len(x.shape)
    return xp.transpose(x, [*range(rank - 2), rank - 1, rank - 2])


def interleave(xp: Namespace, even: Array, odd: Array, axis: int) -> Array:
    """Alternate two tensors of one shape along a negative `axis`."""
    shape = xp.shape(even)
    shape[axis] *= 2
    return xp.reshape(xp.stack([even, odd], axis), shape)


def real_matrix(xp: Namespace, matrix: Pair) -> Array:
    """Return the real form of a matrix, for vectors whose real and imaginary parts alternate."""
    upper = interleave(xp, matrix.re, -matrix.im, -1)
    return interleave(xp, upper, interleave(xp, matrix.im, matrix.re, -1), -2)
