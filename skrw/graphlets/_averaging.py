"""Revising the probabilities of a finished search by what other searches have found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skrw._runtime import Floats
from skrw.graphlets._estimate import FeatureEstimate
from skrw.graphlets.posterior._decision import within_rate

# A column that matters does so for a share of the classes, which is one of this many values.
N_RATES = 8
# No rate or probability is closer than this to 0 or 1, which keeps the odds finite.
MARGIN = 1e-4
# The distribution of the rates is learned in this many steps of EM. It need not be exact.
EM_STEPS = 50


def averaged(
    estimate: FeatureEstimate, rival: FeatureEstimate, weight: float, fdr: float | None
) -> FeatureEstimate:
    """The estimate's signals, with probabilities that give the rival model this weight."""
    own, other = estimate.features, rival.features.probabilities
    of_signals = [
        (1 - weight) * signal.probability + weight * min(other[signal.credible_set].sum(), 1)
        for signal in own.signals.values()
    ]
    return _revised(estimate, (1 - weight) * own.probabilities + weight * other, of_signals, fdr)


def with_shared_prior(
    estimates: Sequence[FeatureEstimate], n_columns: int, fdr: float | None
) -> list[FeatureEstimate]:
    """The estimates of several classes, given that a column tends to matter for many or for none.

    Each class was searched by itself, and so gave a column of noise another chance. Here a column's
    prior odds in one class fall to those that the other classes leave it.
    """
    chances = np.array([each.features.probabilities[:n_columns] for each in estimates])
    revised = []
    for estimate, own, factors in zip(estimates, chances, _prior_factors(chances), strict=True):
        probabilities, of_signals = estimate.features.probabilities.copy(), []
        probabilities[:n_columns] = _with_odds(own, factors)
        for members, chance, *_ in estimate.features.signals.values():
            # The members of a set compete for one effect, so their odds fall together.
            factor = np.average(factors[members], weights=own[members] + MARGIN)
            of_signals.append(float(_with_odds(chance, factor)))
            probabilities[members] = own[members] * of_signals[-1] / max(chance, MARGIN)
        revised.append(_revised(estimate, probabilities, of_signals, fdr))
    return revised


def _prior_factors(chances: Floats) -> Floats:
    """For each class and column, the prior odds given the other classes, over those that it had.

    Each column draws a rate from a distribution that is learned by EM, and has an effect on each
    class at that rate. The factors are at most 1, since only a search can place a new effect.
    """
    n_classes, n_columns = chances.shape
    chances = chances.clip(MARGIN / n_columns, 1 - MARGIN)
    before = chances.mean(axis=1, keepdims=True)
    grid = np.append(0, np.geomspace(1 / n_classes, 1, N_RATES - 1))
    rates = (np.outer(grid, before) / before.mean()).clip(MARGIN / n_columns, 1 - 1 / n_classes)

    def ratios(k: int) -> Floats:
        """For each rate and column, the likelihood in class k over that under its own prior."""
        present, absent = chances[k] / before[k], (1 - chances[k]) / (1 - before[k])
        return np.outer(rates[:, k], present) + np.outer(1 - rates[:, k], absent)

    logs = np.sum([np.log(ratios(k)) for k in range(n_classes)], axis=0)
    likelihoods, weights = np.exp(logs - logs.max(axis=0)), np.ones(N_RATES)
    for _ in range(EM_STEPS):
        weights = weights * (likelihoods @ (1 / (weights @ likelihoods))) + 1 / N_RATES
    factors = np.empty_like(chances)
    for k in range(n_classes):
        others = weights[:, None] * likelihoods / ratios(k)
        factors[k] = rates[:, k] @ others / ((1 - rates[:, k]) @ others)
    return np.minimum(factors * (1 - before) / before, 1)


def _with_odds(chances: Floats | float, factors: Floats | float) -> Floats:
    return np.divide(chances * factors, 1 - chances + chances * factors)


def _revised(
    estimate: FeatureEstimate, probabilities: Floats, of_signals: list[float], fdr: float | None
) -> FeatureEstimate:
    """The estimate with these probabilities, and without the signals that no longer pass."""
    found, chances = estimate.features, np.array(of_signals)
    passes = chances > 0.5 if fdr is None else within_rate(chances, fdr)
    effects, standing, signals = found.effects.copy(), found.standing.copy(), {}
    standing[1] = np.where(effects != 0, standing[1], probabilities)
    for (leader, signal), chance, stays in zip(found.signals.items(), chances, passes, strict=True):
        if stays:
            signals[leader] = signal._replace(probability=float(chance))
            standing[1, leader] += np.round(chance - signal.probability, 2)
        else:
            effects[leader], standing[1, leader] = 0, probabilities[leader]
    found = found._replace(
        effects=effects, probabilities=probabilities, standing=standing, signals=signals
    )
    return replace(estimate, features=found)
