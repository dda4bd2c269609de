"""The two moves of the sampler: redraw where one effect is, and let a graphlet in or out whole."""

import math

import numpy as np
from numpy.random import Generator

from skrw._compiled import inner
from skrw._typing import Floats, Indices
from skrw.graphlets.posterior.sampler._prior import RUNGS, SIGNS, pick
from skrw.graphlets.posterior.sampler._state import (
    ABSENT,
    COUNT,
    LONE_ODDS,
    ROOM,
    START,
    WIDTH,
    Draw,
    Problem,
    Territory,
)
from skrw.graphlets.posterior.sampler._territory import enter, entry, leave

# The expected number of effects that a territory holds in reserve, at no feature. An effect is
# born when one of them is redrawn to a feature, and dies when it is redrawn to the reserve.
RESERVE = 3.0
# Places that are this many log odds below the best have no weight in float64.
NEGLIGIBLE = 36.0


@inner
def redraw(
    problem: Problem, draw: Draw, here: Territory, j: int, probabilities: Floats, rng: Generator
) -> None:
    """Take out the effect of feature j, or one of the reserve, and redraw it among all places.

    It keeps its label but for the sign. The odds of the places, added up over the effects of a
    draw, are a steadier estimate of the `probabilities` than a count of visits.
    """
    if j != ABSENT:
        label = draw.labels[j]
        leave(problem, draw, here, j)
    elif here.bounds[COUNT] < here.bounds[ROOM]:
        label = pick(draw.shares, len(SIGNS), 1.0, rng)
    else:
        return
    start, width = here.bounds[START], here.bounds[WIDTH]
    # In the bump the two rows are for a positive and a negative sign. On a rung they are the same.
    label = label if label >= RUNGS else 0
    plus, minus, both = here.work[0, :width], here.work[1, :width], here.work[2, :width]
    log_unit = _weigh_places(here, label, plus, minus) + math.log(draw.scalars[LONE_ODDS] / 2)
    for i in range(width):
        both[i] = plus[i] + minus[i]
    _weigh_bonds(problem, draw, here, label, plus, minus, both)
    total = 0.0
    for i in range(width):
        total += both[i]
    if j != ABSENT and total > 0:
        shown, gain = probabilities[start : start + width], 1 / total
        for i in range(width):
            shown[i] += gain * both[i]
    if rng.random() * (total + RESERVE * math.exp(-log_unit)) < total:
        at = pick(both, width, total, rng)
        _settle(
            problem, draw, here, start + at, label, plus[at], minus[at], rng.random() * both[at]
        )


@inner
def _weigh_places(here: Territory, label: int, plus: Floats, minus: Floats) -> float:
    """Each feature's Bayes factor for either sign, in a unit whose logarithm is returned."""
    scores, norms, log_weights, root = here.scores, here.norms, here.log_weights, here.work[2]
    precision = 1 / here.variances[label]
    pull = here.means[label] * precision
    for i in range(len(plus)):
        variance = 1 / (max(norms[i], 0.0) + precision)
        plus[i] = (scores[i] + pull) ** 2 * variance / 2 + log_weights[i]
        minus[i] = (scores[i] - pull) ** 2 * variance / 2 + log_weights[i]
        root[i] = math.sqrt(variance * precision)
    top = _largest(plus, minus, here.work[3])
    for i in range(len(plus)):
        plus[i] = root[i] * _exp(plus[i] - top)
    if pull:
        for i in range(len(plus)):
            minus[i] = root[i] * _exp(minus[i] - top)
    else:
        for i in range(len(plus)):
            minus[i] = plus[i]
    return top - here.means[label] * pull / 2


@inner
def _largest(first: Floats, second: Floats, work: Floats) -> float:
    """The largest of the values and 0. As integers they are in the same order, and vectorise."""
    for i in range(len(first)):
        work[i] = max(max(first[i], second[i]), 0.0)
    bits, top = work.view(np.int64), 0
    for i in range(len(first)):
        top = max(top, bits[i])
    bits[0] = top
    return work[0]


@inner
def _exp(x: float) -> float:
    """exp(x) for x ≤ 0, as the 256th power of a series: unlike the C library's, it vectorises."""
    y = max(x, -NEGLIGIBLE) / 256
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y / 720)))))
    for _ in range(8):
        power *= power
    return power if x > -NEGLIGIBLE else 0.0


@inner
def _weigh_bonds(
    problem: Problem,
    draw: Draw,
    here: Territory,
    label: int,
    plus: Floats,
    minus: Floats,
    both: Floats,
) -> None:
    """Add to each feature the odds that it takes the effect as the partner of a lone one."""
    start, gain = here.bounds[START], draw.scalars[LONE_ODDS] ** -2
    for k in range(here.bounds[COUNT]):
        other = here.members[k]
        if draw.partners[other] == ABSENT:
            product = SIGNS[label] * SIGNS[draw.labels[other]]
            for edge in range(problem.edge_starts[other], problem.edge_starts[other + 1]):
                at, kind = problem.edge_ends[edge] - start, problem.edge_kinds[edge]
                if 0 <= at < len(both):
                    both[at] += gain * plus[at] * draw.bond_odds[kind, 1 + product]
                    both[at] += gain * minus[at] * draw.bond_odds[kind, 1 - product]


@inner
def _settle(
    problem: Problem,
    draw: Draw,
    here: Territory,
    j: int,
    label: int,
    plus: float,
    minus: float,
    left: float,
) -> None:
    """Put the effect at j, with the sign and the bond on whose weight `left` runs out."""
    start, gain = here.bounds[START], draw.scalars[LONE_ODDS] ** -2
    for sign, weight in ((1, plus), (-1, minus)):
        signed = label + (label < RUNGS and sign < 0)
        for edge in range(problem.edge_starts[j], problem.edge_starts[j + 1]):
            other, kind = problem.edge_ends[edge], problem.edge_kinds[edge]
            is_lone = draw.labels[other] != ABSENT and draw.partners[other] == ABSENT
            if is_lone and 0 <= other - start < here.bounds[WIDTH]:
                product = SIGNS[signed] * SIGNS[draw.labels[other]]
                left -= gain * weight * draw.bond_odds[kind, 1 + product]
                if left < 0:
                    enter(problem, draw, here, j, signed)
                    _bond(draw, j, other, kind)
                    return
    enter(problem, draw, here, j, label + (label < RUNGS and left >= plus))


@inner
def _bond(draw: Draw, j: int, k: int, kind: int) -> None:
    draw.partners[j], draw.partners[k] = k, j
    draw.bond_kinds[j] = draw.bond_kinds[k] = kind


@inner
def flip(problem: Problem, draw: Draw, here: Territory, which: int, rng: Generator) -> None:
    """A Metropolis step between effects on all of a graphlet and on none: a pair has a bond."""
    members, kind, labels = problem.graphlets[which], problem.graphlet_kinds[which], here.slots
    size = present = 0
    for j in members:
        if j == ABSENT:
            break
        if j >= here.bounds[START] + here.bounds[WIDTH]:
            return
        partner = ABSENT if kind == ABSENT else members[1 - size]
        if draw.labels[j] != ABSENT and draw.partners[j] != partner:
            return
        size, present = size + 1, present + (draw.labels[j] != ABSENT)
    if 0 < present < size or here.bounds[COUNT] + size - present > here.bounds[ROOM]:
        return

    log_odds = 0.0
    for k in range(size):
        labels[k] = draw.labels[members[k]] if present else pick(draw.shares, len(SIGNS), 1.0, rng)
        log_odds += problem.log_weights[members[k]]
    for k in range(present):
        leave(problem, draw, here, members[k])
    if kind == ABSENT:
        log_odds += size * math.log(draw.scalars[LONE_ODDS])
    else:
        log_odds += math.log(draw.bond_odds[kind, 1 + SIGNS[labels[0]] * SIGNS[labels[1]]])
    log_odds += _log_bayes_factor(problem, here, members[:size], labels)
    if (rng.random() >= math.exp(-log_odds)) if present else (rng.random() < math.exp(log_odds)):
        for k in range(size):
            enter(problem, draw, here, members[k], labels[k])
        if kind != ABSENT:
            _bond(draw, members[0], members[1], kind)


@inner
def _log_bayes_factor(
    problem: Problem, here: Territory, members: Indices, labels: Indices
) -> float:
    """The evidence for adding these effects together: the steps of `enter`, on them alone."""
    size, start, gram, total, ratio = len(members), here.bounds[START], here.small, 0.0, 1.0
    for a in range(size):
        gram[a, a], gram[a, size] = here.norms[members[a] - start], here.scores[members[a] - start]
        for b in range(a + 1, size):
            shared = entry(problem, members[a], members[b])
            for k in range(here.bounds[COUNT]):
                shared -= here.basis[k, members[a] - start] * here.basis[k, members[b] - start]
            gram[a, b] = shared
    for a in range(size):
        mean, precision = here.means[labels[a]], 1 / here.variances[labels[a]]
        pivot = max(gram[a, a], 0.0) + precision
        gram[a, size] += mean * precision
        total, ratio = (
            total + gram[a, size] ** 2 / pivot - mean**2 * precision,
            ratio * precision / pivot,
        )
        for b in range(a + 1, size):
            for c in range(b, size + 1):
                gram[b, c] -= gram[a, b] * gram[a, c] / pivot
    return (total + math.log(ratio)) / 2
