"""The sampler's main move: take one effect out, and redraw it among all features or none."""

import math

from numpy.random import Generator

from skrw._runtime import Floats, inner, subroutine
from skrw.graphlets.posterior.sampler._draws import pick
from skrw.graphlets.posterior.sampler._floats import as_bits, as_float, exp
from skrw.graphlets.posterior.sampler._prior import RUNGS, SIGNS
from skrw.graphlets.posterior.sampler._state import ABSENT, Problem, Records, Territory
from skrw.graphlets.posterior.sampler._territory import enter, leave

# The expected number of effects that a territory holds in reserve, at no feature. An effect is
# born when one of them is redrawn to a feature, and dies when it is redrawn to the reserve.
RESERVE = 3.0


@inner
def redraw(
    problem: Problem,
    sites: Records,
    prior: Records,
    here: Territory,
    j: int,
    probabilities: Floats,
    rng: Generator,
) -> None:
    """Redraw the effect of feature j, or one of the reserve. It keeps its label but for the sign.

    The odds of the places, added up over the effects of a draw, are a steadier estimate of the
    `probabilities` than a count of visits.
    """
    fit, start, width = here.fit, here.fit.start, here.fit.width
    if j != ABSENT:
        label = sites[j].label
        leave(problem, sites, here, j)
    elif fit.count < fit.room:
        label = pick(prior.shares[:], 1.0, rng)
    else:
        return
    # In the bump these are for a positive and a negative sign. On a rung they are the same.
    label = label if label >= RUNGS else 0
    plus, minus, both = here.work[0, :width], here.work[1, :width], here.work[2, :width]
    log_unit = weigh_places(here, label) + math.log(prior.lone_odds / 2)

    # A feature may also take it as the partner of a lone effect, for two lone odds less.
    gain, total = prior.lone_odds**-2, 0.0
    for k in range(fit.count):
        other = fit.members[k]
        if sites[other].partner == ABSENT:
            product, feature = SIGNS[label] * SIGNS[sites[other].label], problem.features[other]
            for e in range(feature.edge_start, feature.edge_stop):
                at, kind = problem.edges[e].end - start, problem.edges[e].kind
                if 0 <= at < width:
                    both[at] += gain * plus[at] * prior.bond_odds[kind, 1 + product]
                    both[at] += gain * minus[at] * prior.bond_odds[kind, 1 - product]
    for i in range(width):
        total += both[i]
    if j != ABSENT and total > 0:
        shown = probabilities[start : start + width]
        for i in range(width):
            shown[i] += both[i] / total
    if not rng.random() * (total + RESERVE * math.exp(-log_unit)) < total:
        return

    # One number is spent along the place's signs and bonds until it runs out.
    at = pick(both, total, rng)
    j, left = start + at, rng.random() * both[at] - plus[at]
    is_negative, feature = left >= 0, problem.features[j]
    left -= minus[at]
    for e in range(feature.edge_start, feature.edge_stop):
        other, kind = problem.edges[e].end, problem.edges[e].kind
        is_lone = sites[other].label != ABSENT and sites[other].partner == ABSENT
        if left >= 0 and is_lone and 0 <= other - start < width:
            product = SIGNS[label] * SIGNS[sites[other].label]
            left -= gain * plus[at] * prior.bond_odds[kind, 1 + product]
            is_negative = left >= 0
            left -= gain * minus[at] * prior.bond_odds[kind, 1 - product]
            if left < 0:
                bond(sites, j, other, kind)
    enter(problem, sites, here, j, label + (label < RUNGS and is_negative))


@inner
def bond(sites: Records, j: int, k: int, kind: int) -> None:
    sites[j].partner, sites[k].partner = k, j
    sites[j].bond_kind = sites[k].bond_kind = kind


@subroutine
def weigh_places(here: Territory, label: int) -> float:
    """Put each feature's Bayes factor for either sign, and their sum, into three rows of `work`.

    Returns the logarithm of their unit.
    """
    scores, norms, log_weights, width = here.scores, here.norms, here.log_weights, here.fit.width
    plus, minus, both = here.work[0], here.work[1], here.work[2]
    precision, most = 1 / here.fit.variances[label], 0
    pull = here.fit.means[label] * precision
    for i in range(width):
        both[i] = variance = 1 / (max(norms[i], 0.0) + precision)
        # As integers, positive floats are in the same order, and their maximum vectorises.
        most = max(most, as_bits((abs(scores[i]) + abs(pull)) ** 2 * variance / 2 + log_weights[i]))
    top = as_float(most)
    for i in range(width):
        half, root, rest = both[i] / 2, math.sqrt(both[i] * precision), log_weights[i] - top
        up = root * exp((scores[i] + pull) ** 2 * half + rest)
        down = root * exp((scores[i] - pull) ** 2 * half + rest)
        plus[i], minus[i], both[i] = up, down, up + down
    return top - here.fit.means[label] * pull / 2
