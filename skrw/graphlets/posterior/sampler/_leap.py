"""The move between explanations that share no feature: two correlated effects at once.

One leaps to a feature with a high score, and the other is summed over all its places.
"""

import math

from numpy.random import Generator

from skrw._runtime import inner
from skrw.graphlets.posterior.sampler._draws import pick
from skrw.graphlets.posterior.sampler._prior import RUNGS, SIGNS
from skrw.graphlets.posterior.sampler._redraw import bond, weigh_places
from skrw.graphlets.posterior.sampler._state import ABSENT, Problem, Records, Territory
from skrw.graphlets.posterior.sampler._territory import enter, entry, leave

# Effects less correlated than this move well enough one at a time.
ENTANGLED = 0.2


@inner
def leap(problem: Problem, sites: Records, prior: Records, here: Territory, rng: Generator) -> None:
    """A Metropolis step for two effects chosen at random. A bond between them is summed out."""
    fit, width, chances = here.fit, here.fit.width, here.work[4, : here.fit.width]
    a, b = fit.members[int(rng.random() * fit.count)], fit.members[int(rng.random() * fit.count)]
    is_free = sites[a].partner == b or (sites[a].partner == ABSENT and sites[b].partner == ABSENT)
    if a == b or not is_free or abs(entry(problem, a, b)) < ENTANGLED:
        return
    label_a, label_b = sites[a].label, sites[b].label
    odds, kind = _bond_odds(problem, prior, a, b, SIGNS[label_a] * SIGNS[label_b])
    leave(problem, sites, here, b)
    log_ratio = -_log_total(here, label_b) - math.log1p(odds)
    leave(problem, sites, here, a)

    total = 0.0
    for i in range(width):
        chances[i] = here.scores[i] ** 4 if here.log_weights[i] > -math.inf else 0.0
        total += chances[i]
    at, label = pick(chances, total, rng), label_a if label_a >= RUNGS else int(2 * rng.random())
    log_ratio += _log_weight(here, at, label) - _log_weight(here, a - fit.start, label_a)
    log_ratio += math.log(chances[a - fit.start] / chances[at])
    if total > 0:
        first = fit.start + at
        enter(problem, sites, here, first, label)
        log_ratio += _log_total(here, label_b)
        other = pick(here.work[2, :width], here.work[3, 0], rng)
        is_negative = rng.random() * here.work[2, other] >= here.work[0, other]
        second, signed = fit.start + other, label_b if label_b >= RUNGS else int(is_negative)
        new_odds, new_kind = _bond_odds(problem, prior, first, second, SIGNS[label] * SIGNS[signed])
        is_entangled = abs(entry(problem, first, second)) >= ENTANGLED
        if is_entangled and rng.random() < math.exp(log_ratio) * (1 + new_odds):
            a, b, label_b, odds, kind = first, second, signed, new_odds, new_kind
        else:
            leave(problem, sites, here, first)
    if sites[a].label == ABSENT:
        enter(problem, sites, here, a, label_a)
    enter(problem, sites, here, b, label_b)
    if rng.random() * (1 + odds) < odds:
        bond(sites, a, b, kind)


@inner
def _bond_odds(problem: Problem, prior: Records, j: int, k: int, product: int) -> tuple[float, int]:
    """The odds that effects at j and k are bonded and not lone, and the kind of their edge."""
    for e in range(problem.features[j].edge_start, problem.features[j].edge_stop):
        if problem.edges[e].end == k:
            kind = problem.edges[e].kind
            return prior.bond_odds[kind, 1 + product] / prior.lone_odds**2, kind
    return 0.0, ABSENT


@inner
def _log_total(here: Territory, label: int) -> float:
    """The log of an effect's weight at all places. Their plain sum is left in `work[3, 0]`."""
    log_unit, total = weigh_places(here, label if label >= RUNGS else 0), 0.0
    for i in range(here.fit.width):
        total += here.work[2, i]
    here.work[3, 0] = total
    return log_unit + math.log(total)


@inner
def _log_weight(here: Territory, at: int, label: int) -> float:
    """The log of its weight at one place, less what does not depend on the place or the sign."""
    precision = 1 / here.fit.variances[label]
    pivot, pull = max(here.norms[at], 0.0) + precision, here.fit.means[label] * precision
    return here.log_weights[at] + ((here.scores[at] + pull) ** 2 / pivot - math.log(pivot)) / 2
