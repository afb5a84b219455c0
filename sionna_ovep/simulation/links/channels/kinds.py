"""The two kinds of channel model. Both draw with Sionna's random generators."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from ...settings.fields import Setup

#: vectors -> matrices `[vectors, N, M]`
Draw = Callable[[Any], Any]
#: (drops, time steps, steps per second) -> Sionna's path gains and delays, a transmitter a stream
Paths = Callable[[Any, int, float], tuple[Any, Any]]


class Matrices(NamedTuple):
    """A model with an independent matrix for each vector, and E|h|^2 = 1."""

    title: str
    build: Callable[[Setup], Draw]
    indoor_share: float | None = None


class Drops(NamedTuple):
    """A model of paths, which `response.py` turns into normalised matrices or OFDM slots."""

    title: str
    build: Callable[[Setup], Paths]
    indoor_share: float | None = None
