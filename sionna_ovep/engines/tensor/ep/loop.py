"""The iterations on one chunk of vectors."""

import math
from typing import Any

import numpy as np

from ... import Array, Operands, Request
from .. import sorted_qr
from ..namespace import Namespace, State
from ..whitening import drop_non_finite, whiten
from .block_ep import BlockEP
from .denoiser import Denoiser
from .real_ep import RealEP

_BELIEF = 4  # precision, pull, mean and variance lead the loop's state


def detect(xp: Namespace, request: Request, operands: Operands) -> Array:
    """Take operands with one batch axis, of size 1 where shared; `y` has the full size."""
    y, h, invalid = whiten(xp, operands.y, operands.h, operands.noise)
    prior = operands.prior
    if prior is not None:
        prior, invalid_prior = drop_non_finite(xp, prior)
        invalid = invalid | invalid_prior
    settings = request.settings
    if settings.transform == "sorted-qr":
        y, h = sorted_qr.transform(xp, y, h)
    denoiser = Denoiser(xp, operands.points, prior)
    algorithm: Any = (RealEP if settings.real_valued else BlockEP)(xp, request, y, h)

    safe_magnitude = 1e30 if xp.epsilon(y.re) > 1e-10 else 1e150  # the logits stay finite

    def iterate(state: State, schedule: Array) -> tuple[State, Array | None]:
        damping, smoothing = schedule[0], schedule[1]
        old, running, cavities = state[:_BELIEF], state[_BELIEF], state[_BELIEF + 1 :]
        messages = algorithm.messages(cavities)
        precision, pull, pull_size = algorithm.combine(messages)
        # Line 13's rule: a message without a positive precision leaves the last one in place.
        usable = (precision * running > 0) & (pull_size + precision < safe_magnitude)
        if any(settings.smoothing):
            excess = smoothing * xp.where(usable, precision, 0.0)
            # The doubt that smoothing leaves is not real, so it must not move the cavities.
            messages = algorithm.weighted(messages, (4 / xp.maximum(excess, 4.0)) ** 2)
            shrink = 1 / _hypot_one(xp, excess)
            precision, pull = precision * shrink, pull * shrink
        precision, pull = xp.where(usable, precision, old[0]), xp.where(usable, pull, old[1])
        belief = (precision, pull, *denoiser.moments(precision, pull))
        if settings.early_stop:
            moved = belief[2] - old[2]
            unrest = xp.sum(xp.sum(moved * moved + belief[3], 2, True), 1, True)
            running = xp.where(unrest < settings.early_stop, 0.0, running)
        cavities = algorithm.update(cavities, messages, belief, damping)
        return (*belief, running, *cavities), _pack(
            xp, belief
        ) if request.output == "trace" else None

    per_vector = xp.zeros_like(y.re[:, :1])
    nothing = per_vector + xp.constant(np.zeros((request.streams, 2)), per_vector)
    moments = denoiser.moments(nothing, nothing)
    state = (nothing, nothing, *moments, per_vector + 1, *algorithm.start(*moments))
    schedules = xp.stack([operands.damping, operands.smoothing], 1)
    iterations = settings.l - (request.output == "messages")
    state, trace = xp.scan(iterate, state, schedules[:iterations])

    if request.output == "messages":
        result = algorithm.report(state[_BELIEF + 1 :])
    elif request.output == "trace":
        result = xp.transpose(trace, [1, 0, 2, 3])
    elif request.output == "belief":
        result = _pack(xp, state[:_BELIEF])
    else:
        result = denoiser.llrs(state[0], state[1], request.output)
    return xp.where(invalid[(slice(None), *[None] * len(request.output_shape))], math.nan, result)


def _hypot_one(xp: Namespace, x: Array) -> Array:
    """Return sqrt(1 + x^2), the factor by which smoothing raises a variance."""
    bounded = xp.clip(x, 0.0, 1e9)
    return xp.where(x > 1e9, x, xp.sqrt(1 + bounded * bounded))


def _pack(xp: Namespace, belief: State) -> Array:
    return xp.concat([*belief[:3], xp.sum(belief[3], -1, True)], -1)
