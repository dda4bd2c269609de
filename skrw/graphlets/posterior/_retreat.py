"""Giving up a fit that holds only because its false effects have lowered the noise.

With few rows, a dozen features out of thousands can fit much of pure noise. Each then looks sure,
given the others, so the sampler cannot leave. Only a comparison of whole models shows the fault.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from skrw._typing import Floats, Indices
from skrw.graphlets.posterior._evidence import MIN_NOISE, Evidence
from skrw.graphlets.posterior._options import ABSENT
from skrw.graphlets.posterior._posterior import Draw, Posterior
from skrw.graphlets.posterior._prior import BOND_SHAPE, Sites

# Rows are few if the best feature explains this share of pure noise. With more, the fault does not
# arise, and the comparison would only cost weak effects: it weighs one draw of very many.
MIN_CHANCE_SHARE = 0.04
# What an effect's sign and size cost, in log odds, beyond the choice of its place.
SIZE_PRICE = 1.5
# A smaller model matters only if its noise is higher by this many standard errors. Closer ones are
# within the sampler's reach.
FAR = 2.0


def retreated(posterior: Posterior, evidence: Evidence, sites: Sites) -> Posterior:
    """The posterior restarted from the best part of its draw, if that is a far smaller model."""
    draw, active = posterior.draw, posterior.draw.active
    has_few_rows = sites.noise_ceiling**2 > MIN_CHANCE_SHARE * evidence.freedom
    if evidence.noise is not None or not has_few_rows or not len(active):
        return posterior
    order, explained = _backward_path(evidence.design.block(active), evidence.scores[active])
    unexplained = np.maximum(evidence.total - explained, MIN_NOISE**2 * evidence.total)
    # Model k holds the first k features of `order`.
    ordered, counts = active[order], np.arange(len(active) + 1)
    closes_bond = [draw.partners[j] in ordered[:k] for k, j in enumerate(ordered)]
    bonds = np.cumsum([0, *closes_bond])
    places = _log_choose(sites.features, counts - 2 * bonds) + _log_choose(sites.edges.sum(), bonds)
    best = int(np.argmin(evidence.freedom / 2 * np.log(unexplained) + places + SIZE_PRICE * counts))

    noise = evidence.noise_given(unexplained[best], best)
    if best == len(active) or noise < posterior.noise * (1 + FAR * evidence.noise_error):
        return posterior
    kept, smaller = ordered[:best], Draw.empty(len(draw.labels))
    smaller.labels[kept] = draw.labels[kept]
    smaller.partners[kept] = np.where(
        np.isin(draw.partners[kept], kept), draw.partners[kept], ABSENT
    )
    prior = replace(
        posterior.prior,
        log_odds=sites.log_odds(best),
        bond_log_odds=sites.bond_log_odds(np.zeros(BOND_SHAPE)),
    )
    return replace(posterior, draw=smaller, prior=prior, noise=noise)


def _backward_path(gram: Floats, z: Floats) -> tuple[Indices, Floats]:
    """The features from the last to the first eliminated, and what the first k of them explain."""
    covariance = np.linalg.inv(gram + np.eye(len(z)) * MIN_NOISE**2)
    effects, is_left = covariance @ z, np.ones(len(z), dtype=bool)
    order, losses = [], []
    for _ in z:
        left = np.flatnonzero(is_left)
        energies = effects[left] ** 2 / covariance.diagonal()[left]
        j = left[energies.argmin()]
        order.append(j)
        losses.append(energies.min())
        regression = covariance[j] / covariance[j, j]
        effects -= regression * effects[j]
        covariance -= np.outer(regression, covariance[j])
        is_left[j] = False
    return np.array(order[::-1]), np.cumsum([0, *losses[::-1]])


def _log_choose(n: float, k: Indices) -> Floats:
    return -np.log(n + 1) - special.betaln(np.maximum(n - k, 0) + 1, k + 1)
