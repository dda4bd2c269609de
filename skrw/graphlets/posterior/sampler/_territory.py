"""The regression within a territory, kept up to date as effects enter and leave.

The sizes of effects outside are held at their drawn values, and those inside are integrated out.
Either is exact. So a change costs the territory's width times its effects, however many there are
in all.
"""

import math

import numpy as np
from numpy.random import Generator

from skrw._compiled import inner
from skrw._typing import Floats
from skrw.graphlets.posterior.sampler._state import (
    ABSENT,
    COUNT,
    START,
    WIDTH,
    Draw,
    Problem,
    Territory,
)


@inner
def add_multiple(target: Floats, source: Floats, factor: float) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def add_row(problem: Problem, j: int, factor: float, target: Floats, start: int) -> None:
    """Add a multiple of row j of G to `target`, which begins at column `start`."""
    low, offset = problem.lows[j], problem.starts[j]
    first = max(low, start)
    stop = min(low + problem.starts[j + 1] - offset, start + len(target))
    if first < stop:
        row = problem.values[offset + first - low : offset + stop - low]
        add_multiple(target[first - start : stop - start], row, factor)


@inner
def entry(problem: Problem, j: int, k: int) -> float:
    at = problem.starts[j] + k - problem.lows[j]
    return problem.values[at] if problem.starts[j] <= at < problem.starts[j + 1] else 0.0


@inner
def enter(problem: Problem, draw: Draw, here: Territory, j: int, label: int) -> None:
    """Give feature j an effect: one more step of Gram-Schmidt."""
    start, width, count = here.bounds[START], here.bounds[WIDTH], here.bounds[COUNT]
    row, scores, norms, at = here.basis[count, :width], here.scores, here.norms, j - start
    for i in range(width):
        row[i] = 0.0
    add_row(problem, j, 1.0, row, start)
    for k in range(count):
        here.triangle[k, count] = here.basis[k, at]
        add_multiple(row, here.basis[k, :width], -here.basis[k, at])
    length = math.sqrt(max(norms[at], 0.0) + 1 / here.variances[label])
    fitted, gain = (scores[at] + here.means[label] / here.variances[label]) / length, 1 / length
    for i in range(width):
        row[i] *= gain
        scores[i] -= fitted * row[i]
        norms[i] -= row[i] * row[i]
    here.triangle[count, count], here.fitted[count], here.members[count] = length, fitted, j
    here.bounds[COUNT], here.log_weights[at], draw.labels[j] = count + 1, -np.inf, label


@inner
def leave(problem: Problem, draw: Draw, here: Territory, j: int) -> None:
    """Take the effect of feature j out, and its bond: rotate its direction last, and drop that."""
    width, count, triangle = here.bounds[WIDTH], here.bounds[COUNT] - 1, here.triangle
    place = 0
    while here.members[place] != j:
        place += 1
    for k in range(place, count):
        here.members[k] = here.members[k + 1]
        for i in range(k + 2):
            triangle[i, k] = triangle[i, k + 1]
    for k in range(place, count):
        length = math.sqrt(triangle[k, k] ** 2 + triangle[k + 1, k] ** 2)
        cosine, sine = triangle[k, k] / length, triangle[k + 1, k] / length
        _rotate(triangle[k, k:count], triangle[k + 1, k:count], cosine, sine)
        _rotate(here.basis[k, :width], here.basis[k + 1, :width], cosine, sine)
        _rotate(here.fitted[k : k + 1], here.fitted[k + 1 : k + 2], cosine, sine)
    row, fitted, scores, norms = (
        here.basis[count, :width],
        here.fitted[count],
        here.scores,
        here.norms,
    )
    for i in range(width):
        scores[i] += fitted * row[i]
        norms[i] += row[i] * row[i]
    if draw.partners[j] != ABSENT:
        draw.partners[draw.partners[j]] = ABSENT
    draw.labels[j] = draw.partners[j] = ABSENT
    here.bounds[COUNT], here.log_weights[j - here.bounds[START]] = count, problem.log_weights[j]


@inner
def _rotate(upper: Floats, lower: Floats, cosine: float, sine: float) -> None:
    for i in range(len(upper)):
        upper[i], lower[i] = (
            cosine * upper[i] + sine * lower[i],
            cosine * lower[i] - sine * upper[i],
        )


@inner
def draw_sizes(here: Territory, rng: Generator) -> None:
    """Replace `fitted` by a draw of the members' effects."""
    count = here.bounds[COUNT]
    for k in range(count - 1, -1, -1):
        rest = here.fitted[k] + rng.standard_normal()
        for i in range(k + 1, count):
            rest -= here.triangle[k, i] * here.fitted[i]
        here.fitted[k] = rest / here.triangle[k, k]
