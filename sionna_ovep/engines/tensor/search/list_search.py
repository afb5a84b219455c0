"""OvEP, and then a list search. docs/algorithm.md has the method."""

import math

import numpy as np

from ....core.search import tuning
from ... import Array, Operands, Request
from ..ep import iterations
from ..ep.block_ep import BlockEP
from ..namespace import Namespace
from ..problem import Problem
from ..symbols import IMPOSSIBLE
from . import stand_ins, tree
from .axes import factorise

_OUTPUTS = ("llrs", "level-logits", "point-logits")  # the others show OvEP's iterations


def detect(xp: Namespace, problem: Problem) -> Array:
    request, _, y, h, symbols = problem
    if request.output not in _OUTPUTS:
        return iterations.detect(BlockEP, xp, problem)
    settings, count = request.settings, 2 * request.streams
    total = xp.logsumexp if settings.demapping_method == "app" else xp.max
    state, _ = iterations.iterate(BlockEP(xp, problem), xp, problem)
    guide, points, spacing, *belief = (
        xp.double(x)
        for x in (symbols.logits(*state[:2]), symbols.points, symbols.spacing, *state[2:4])
    )
    prior = xp.zeros_like(guide) + (0.0 if symbols.prior is None else xp.double(symbols.prior))
    margin, bump_width, faint_information = tuning(settings, request.streams)
    precision, mean, bias = stand_ins.fit(xp, points, prior, spacing, tuple(belief), bump_width)

    def by_axis(x: Array) -> Array:
        x = x + xp.zeros_like(mean)
        return xp.reshape(x, [*xp.shape(x)[:-2], count])

    model = (y.map(xp.double), h.map(xp.double))
    gaussians = (by_axis(precision), by_axis(mean), by_axis(spacing))
    axes = factorise(xp, *model, *gaussians, symbols.groups == 1)
    chosen = xp.transpose(axes.chosen, [1, 0, 2])
    points, bias = (
        xp.transpose(xp.matmul(chosen, xp.transpose(by_axis(x), [1, 2, 0])), [1, 0, 2])
        for x in (points, bias)
    )
    size = _list_size(request)
    possible = xp.sum(xp.astype(prior > IMPOSSIBLE / 2, prior), 0)
    log_candidates = xp.sum(xp.sum(xp.log(possible), 2), 1, True)
    margins = xp.where(
        log_candidates < math.log(size + 0.5), -IMPOSSIBLE, margin + 0 * log_candidates
    )
    masses = tree.search(xp, axes, points, bias, 2 // symbols.groups, size, margins, total)
    own = xp.sum(axes.chosen * by_axis(precision), -1)
    information = -xp.log(axes.variance[..., 0] * own) / 2
    is_later = np.tri(count, k=-1).T[2 // symbols.groups - 1 :: 2 // symbols.groups]
    is_late = xp.matmul(xp.constant(is_later, own), information) <= faint_information
    logits = _marginals(xp, masses, is_late, chosen, guide - total(guide, 0), total)
    logits = xp.astype(xp.maximum(logits - xp.stop_gradient(xp.max(logits, 0)), IMPOSSIBLE), y.re)
    return symbols.result(logits, request.output, settings.demapping_method)


def entries(request: Request, operands: Operands) -> int:
    """Count the numbers that the search holds for one vector."""
    count, size = 2 * request.streams, _list_size(request)
    return count * (4 * count + size * (operands.points.shape[1] + 2)) if size else 0


def _list_size(request: Request) -> int:
    return min(request.settings.list_size, 2 ** min(request.bits * request.streams, 30))


def _marginals(
    xp: Namespace,
    masses: tree.Masses,
    is_late: Array,
    chosen: Array,
    guide: Array,
    total: tree.Total,
) -> Array:
    """Add OvEP's marginals `guide` to the search's, for the mass of paths that never chose.

    They also get the odds that the search missed, so they are the answer where it found little.
    What the steps marked `is_late` pruned counts as found.
    """

    def add(a: Array, b: Array) -> Array:
        return total(xp.stack([a + xp.zeros_like(b), b + xp.zeros_like(a)], 0), 0)

    steps, (choices, batch, streams, groups) = masses.chosen.shape[0], xp.shape(guide)
    is_earlier = xp.constant(np.tri(steps, k=-1)[..., None], guide) > 0
    undecided = total(xp.where(is_earlier, masses.pruned[None], tree.WEIGHTLESS), 1)
    pruned = total(xp.where(is_late, tree.WEIGHTLESS, masses.pruned), 0)
    found = add(masses.found, total(xp.where(is_late, masses.pruned, tree.WEIGHTLESS), 0))
    missed = add(pruned, found) - xp.maximum(found - pruned, -30.0)
    by_step = xp.concat([masses.chosen, add(undecided, missed)[..., None]], -1)

    width = 2 // groups
    groups_of_steps = xp.sum(xp.reshape(chosen[:, ::width], [batch, steps, steps, width]), -1)
    by_group = xp.matmul(xp.transpose(by_step, [1, 2, 0]), groups_of_steps)
    by_group = xp.reshape(xp.transpose(by_group, [1, 0, 2]), [choices + 1, batch, streams, groups])
    return add(by_group[:-1], by_group[-1:] + guide)
