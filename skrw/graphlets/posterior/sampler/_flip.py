"""The move that lets effects which cancel in or out together: a whole graphlet at once."""

import math

from numpy.random import Generator

from skrw._runtime import inner
from skrw.graphlets.posterior.sampler._draws import pick
from skrw.graphlets.posterior.sampler._prior import SIGNS
from skrw.graphlets.posterior.sampler._redraw import bond
from skrw.graphlets.posterior.sampler._state import ABSENT, Problem, Records, Territory
from skrw.graphlets.posterior.sampler._territory import enter, entry, leave


@inner
def flip(
    problem: Problem,
    sites: Records,
    prior: Records,
    here: Territory,
    graphlet: Records,
    rng: Generator,
) -> None:
    """A Metropolis step between effects on all of a graphlet and on none. A pair has a bond."""
    fit, members, size, kind = here.fit, graphlet.members, graphlet.size, graphlet.kind
    labels, present, log_odds = fit.slots, 0, 0.0
    for k in range(size):
        site = sites[members[k]]
        if site.label != ABSENT:
            present += 1
            if site.partner != (ABSENT if kind == ABSENT else members[1 - k]):
                return
    is_inside = members[size - 1] < fit.start + fit.width
    if not is_inside or 0 < present < size or fit.count + size - present > fit.room:
        return

    for k in range(size):
        labels[k] = sites[members[k]].label if present else pick(prior.shares[:], 1.0, rng)
        log_odds += problem.features[members[k]].log_weight
        if present:
            leave(problem, sites, here, members[k])
    if kind == ABSENT:
        log_odds += size * math.log(prior.lone_odds)
    else:
        log_odds += math.log(prior.bond_odds[kind, 1 + SIGNS[labels[0]] * SIGNS[labels[1]]])
    log_odds += _log_bayes_factor(problem, here, graphlet)
    if (rng.random() >= math.exp(-log_odds)) if present else (rng.random() < math.exp(log_odds)):
        for k in range(size - 1, -1, -1):
            enter(problem, sites, here, members[k], labels[k])
        if kind != ABSENT:
            bond(sites, members[0], members[1], kind)


@inner
def _log_bayes_factor(problem: Problem, here: Territory, graphlet: Records) -> float:
    """The evidence for effects with the labels in `slots`: the steps of `enter`, on them alone."""
    fit, members, size = here.fit, graphlet.members, graphlet.size
    gram, total, ratio = fit.small, 0.0, 1.0
    for a in range(size):
        at = members[a] - fit.start
        gram[a, a], gram[a, size] = here.norms[at], here.scores[at]
        for b in range(a + 1, size):
            gram[a, b] = entry(problem, members[a], members[b])
            for k in range(fit.count):
                gram[a, b] -= here.basis[k, at] * here.basis[k, members[b] - fit.start]
    for a in range(size):
        mean, precision = fit.means[fit.slots[a]], 1 / fit.variances[fit.slots[a]]
        pivot = max(gram[a, a], 0.0) + precision
        gram[a, size] += mean * precision
        total += gram[a, size] ** 2 / pivot - mean**2 * precision
        ratio *= precision / pivot
        for b in range(a + 1, size):
            for c in range(b, size + 1):
                gram[b, c] -= gram[a, b] * gram[a, c] / pivot
    return (total + math.log(ratio)) / 2
