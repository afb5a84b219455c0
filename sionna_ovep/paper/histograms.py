"""Bins the denoiser's samples, with the same bins for every detector."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .diagnostics import DenoiserSamples

_BINS = 50


class Histogram(NamedTuple):
    """How many symbols fall between the `edges`, and how many of them are wrong."""

    edges: np.ndarray
    symbols: np.ndarray
    wrong: np.ndarray


def denoiser_histograms(
    samples: Mapping[str, DenoiserSamples],
) -> dict[str, dict[str, Histogram]]:
    """Return each detector's histogram of the "input" (its real part) and of the "variance"."""
    reach = max(float(abs(each.input.real).max()) for each in samples.values()) or 1.0
    largest = max(1.0, *(float(each.variance.max()) for each in samples.values()))
    ranges = {"input": (-reach, reach), "variance": (0.0, largest)}
    return {
        quantity: {
            name: _histogram(getattr(each, quantity).real, each.wrong, ends)
            for name, each in samples.items()
        }
        for quantity, ends in ranges.items()
    }


def _histogram(values: np.ndarray, wrong: np.ndarray, ends: tuple[float, float]) -> Histogram:
    edges = np.linspace(*ends, _BINS + 1)
    return Histogram(edges, np.histogram(values, edges)[0], np.histogram(values[wrong], edges)[0])
