"""The regression within a territory, kept up to date as effects enter and leave.

The sizes of effects outside are held at their drawn values, and those inside are integrated out.
Either is exact. So a change costs the territory's width times its effects, however many there are
in all.
"""

import math

import numpy as np
from numpy.random import Generator

from skrw._runtime import Floats, inner, subroutine
from skrw.graphlets.posterior.sampler._draws import normal
from skrw.graphlets.posterior.sampler._state import ABSENT, Problem, Records, Territory


@subroutine
def add_row(values: Floats, feature: Records, factor: float, target: Floats, start: int) -> None:
    """Add a multiple of a feature's row of G to `target`, which begins at column `start`."""
    first, offset = max(feature.low, start), feature.row_start - feature.low
    stop = max(min(feature.row_stop - offset, start + len(target)), first)
    _add(target[first - start : stop - start], values[offset + first : offset + stop], factor)


@inner
def _add(target: Floats, source: Floats, factor: float) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def entry(problem: Problem, j: int, k: int) -> float:
    """G[j, k]."""
    feature = problem.features[j]
    at = feature.row_start + k - feature.low
    return problem.values[at] if feature.row_start <= at < feature.row_stop else 0.0


@subroutine
def enter(problem: Problem, sites: Records, here: Territory, j: int, label: int) -> None:
    """Give feature j an effect: one more step of Gram-Schmidt, unless it has only just left."""
    fit, scores, norms = here.fit, here.scores, here.norms
    count, at, gain = fit.count, j - fit.start, 1.0
    row = here.basis[count, : fit.width]
    if j != fit.spare or label != fit.spare_label:
        for i in range(len(row)):
            row[i] = 0.0
        add_row(problem.values, problem.features[j], 1.0, row, fit.start)
        for k in range(count):
            fit.triangle[k, count] = here.basis[k, at]
            _add(row, here.basis[k, : fit.width], -here.basis[k, at])
        gain = 1 / math.sqrt(max(norms[at], 0.0) + 1 / fit.variances[label])
        fit.triangle[count, count] = 1 / gain
        fit.fitted[count] = (scores[at] + fit.means[label] / fit.variances[label]) * gain
    fitted = fit.fitted[count]
    for i in range(len(row)):
        row[i] *= gain
        scores[i] -= fitted * row[i]
        norms[i] -= row[i] * row[i]
    fit.members[count], fit.count, fit.spare = j, count + 1, ABSENT
    here.log_weights[at], sites[j].label = -np.inf, label


@subroutine
def leave(problem: Problem, sites: Records, here: Territory, j: int) -> None:
    """Take the effect of feature j out, and its bond: move its column last, and drop that."""
    fit, scores, norms, site = here.fit, here.scores, here.norms, sites[j]
    last, members, triangle, fitted = fit.count - 1, fit.members, fit.triangle, fit.fitted
    for k in range(last):
        if members[k] != j:
            continue
        # Swap it with the next column, and rotate the two rows that make R a triangle again.
        members[k], members[k + 1], triangle[k + 1, k] = members[k + 1], j, 0.0
        for i in range(k + 2):
            triangle[i, k], triangle[i, k + 1] = triangle[i, k + 1], triangle[i, k]
        length = math.sqrt(triangle[k, k] ** 2 + triangle[k + 1, k] ** 2)
        cos, sin = triangle[k, k] / length, triangle[k + 1, k] / length
        for i in range(k, last + 1):
            triangle[k, i], triangle[k + 1, i] = _turn(triangle[k, i], triangle[k + 1, i], cos, sin)
        fitted[k], fitted[k + 1] = _turn(fitted[k], fitted[k + 1], cos, sin)
        upper, lower = here.basis[k], here.basis[k + 1]
        for i in range(fit.width):
            upper[i], lower[i] = _turn(upper[i], lower[i], cos, sin)
    row, freed = here.basis[last], fitted[last]
    for i in range(fit.width):
        scores[i] += freed * row[i]
        norms[i] += row[i] * row[i]
    if site.partner != ABSENT:
        sites[site.partner].partner = ABSENT
    fit.count, fit.spare, fit.spare_label = last, j, site.label
    site.label = site.partner = ABSENT
    here.log_weights[j - fit.start] = problem.features[j].log_weight


@inner
def _turn(x: float, y: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * x + sin * y, cos * y - sin * x


@inner
def draw_sizes(fit: Records, rng: Generator) -> None:
    """Replace `fitted` by a draw of the members' effects."""
    for k in range(fit.count - 1, -1, -1):
        rest = fit.fitted[k] + normal(rng)
        for i in range(k + 1, fit.count):
            rest -= fit.triangle[k, i] * fit.fitted[i]
        fit.fitted[k] = rest / fit.triangle[k, k]
