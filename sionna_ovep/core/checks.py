"""Argument checks whose errors name the argument, its value and what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np


def integer(name: str, value: object, low: int, high: int) -> int:
    message = f"`{name}` must be an integer from {low} to {high}, got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if not low <= int(value) <= high:
        raise ValueError(message)
    return int(value)


def number(name: str, value: object, low: float, high: float) -> float:
    message = f"`{name}` must be a number from {low:g} to {high:g}, got {value!r}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not low <= float(value) <= high:
        raise ValueError(message)
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value
