"""The Gaussians that stand for the priors of undecided axes.

Each is the Gaussian with the prior's moments, times a broad bump around OvEP's estimate.
"""

from typing import NamedTuple

from ... import Array
from ..namespace import Namespace


class StandIns(NamedTuple):
    precision: Array  # [B, M, 2]
    mean: Array  # [B, M, 2]
    bias: Array  # [K, B, M, groups]: the logarithm of a choice's prior over the stand-ins' density


def fit(
    xp: Namespace,
    points: Array,
    prior: Array,
    spacing: Array,
    belief: tuple[Array, ...],
    width: float,
) -> StandIns:
    """`points`, `prior` and `spacing` are as in `Symbols`; `belief` is OvEP's mean and variance."""
    estimate, doubt = belief
    weights = xp.softmax(prior)
    mean = xp.sum(weights * points, 0)
    variance = xp.sum(weights * (points - mean) ** 2, 0)
    own = 0.5 / (spacing * xp.maximum(variance / spacing, 1e-4))
    bump = 0.5 / (doubt + spacing * xp.maximum(variance / spacing / 5, 1.0) * width)
    precision, offset = own + bump, estimate - mean
    share = bump / precision
    centre = mean + offset * share
    # The bump is higher where OvEP is unsure, so that pruned mass is not underrated.
    log_peak = xp.log(own) / 2 + xp.log(1 + 2 * bump * doubt) - own * share * offset**2
    log_density = log_peak - precision * (points - centre) ** 2
    if points.shape[-1] == 2:
        log_density = xp.sum(log_density, -1, True)
    return StandIns(precision, centre, prior - xp.logsumexp(prior, 0, True) - log_density)
