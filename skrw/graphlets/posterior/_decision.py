"""From a posterior to an answer: the selection, its credible sets and its coefficients."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from skrw._typing import Floats, Indices
from skrw.graphlets.posterior._gaussian import log_bayes_factors
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior._posterior import Posterior
from skrw.graphlets.posterior._prior import Prior

# From these correlations up, another feature is a near-copy of a signal, or a stand-in for it.
NEAR_COPY = 0.9
STAND_IN = 0.5
# A feature is selected if it or a near-copy more likely than not holds an effect, which minimises
# the expected errors; or if an effect among its looser stand-ins is this sure.
SURE = 0.9
# The share of a signal's probability that its credible set holds.
COVERAGE = 0.95
# Directions of the selected columns with less variance than this are left out of the refit.
SINGULAR = 1e-9
# A fit with this many effects is saturated if, for most of them, the others together leave less
# than this share of what its closest neighbour alone leaves.
MANY = 30
SATURATED = 0.2


class Signal(NamedTuple):
    feature: int
    credible_set: Indices
    probability: float  # that the feature or a stand-in holds an effect
    effect: float  # in the units of X'y


def signals(posterior: Posterior) -> list[Signal]:
    """The selected features, in index order."""
    found = []
    for pool in posterior.pools:
        chance = posterior.probabilities[pool.features] * pool.copies
        effects = posterior.effects[pool.features]
        groups = list(_groups(pool, chance, effects))
        chosen = np.array([leader for leader, _, _ in groups], dtype=int)
        # The closest that the selection alone comes to the averaged fit.
        gram = pool.gram[chosen]
        refit = np.linalg.pinv(gram[:, chosen], SINGULAR, hermitian=True) @ (gram @ effects)
        for (leader, members, probability), effect in zip(groups, refit, strict=True):
            copies = pool.members[np.isin(pool.original, members)]
            found.append(Signal(int(pool.features[leader]), copies, probability, effect))
    return sorted(found, key=lambda signal: signal.feature)


def _groups(pool: Pool, chance: Floats, effects: Floats) -> Iterator[tuple[int, Indices, float]]:
    """Each signal's likeliest feature, credible set and probability, as positions in the pool."""
    unclaimed = chance.copy()  # by the signals found so far
    # Rounded, so that rounding errors do not order features that are equally likely.
    for leader in np.argsort(-np.round(chance, 9), kind="stable"):
        if chance[leader] < 1 / len(chance) / 2:
            return  # the whole pool at this probability would not add up to half a signal
        if unclaimed[leader] < chance[leader] / 2:
            continue
        # A stand-in pulls the same way, and is not a signal in its own right.
        likeness = pool.gram[leader] * np.sign(effects[leader])
        likeness = np.where(effects == 0, np.abs(pool.gram[leader]), likeness * np.sign(effects))
        others = np.flatnonzero((likeness >= STAND_IN) & (chance <= 0.5) & (unclaimed > 0))
        others = others[others != leader]
        members = np.append(leader, others[np.argsort(-likeness[others], kind="stable")])
        # One signal has a probability of at most 1: the closest stand-ins fill it first.
        share = np.diff(np.minimum(np.cumsum(unclaimed[members]), 1), prepend=0)
        near = share[0] + share[1:][likeness[members[1:]] >= NEAR_COPY].sum()
        if near <= 0.5 and share.sum() < SURE:
            continue
        unclaimed[members] -= share
        order = np.append(0, 1 + np.argsort(-share[1:], kind="stable"))
        needed = np.searchsorted(np.cumsum(share[order]), COVERAGE * share.sum()) + 1
        yield int(leader), members[order[:needed]], float(share.sum())


def is_saturated(posterior: Posterior) -> bool:
    """Whether the effects have used up the rank of the Gram matrix, as they do to fit noise."""
    for pool in posterior.pools:
        active = np.flatnonzero(np.isin(pool.features, posterior.draw.active))
        if len(active) >= MANY:
            gram = pool.gram[np.ix_(active, active)]
            values, vectors = np.linalg.eigh(gram)
            left_by_all = 1 / (vectors**2 @ (1 / np.maximum(values, SINGULAR)))
            left_by_one = 1 - np.max((gram - np.eye(len(active))) ** 2, axis=1)
            if np.mean(left_by_all < SATURATED * left_by_one) > 0.5:
                return True
    return False


def lone_probabilities(z: Floats, prior: Prior) -> Floats:
    """The probability of an effect at features that did not pass, from their residual scores."""
    unit = np.ones((1, 1, len(z)))
    evidence = log_bayes_factors(z[None], unit, prior.means, prior.variances)
    return special.expit(prior.log_odds + special.logsumexp(evidence.T + prior.log_shares, axis=1))
