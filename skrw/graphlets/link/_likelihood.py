"""The link of a family whose likelihood fixes the noise, as the logit and Cox's do.

Each class has its own linear predictor on its own terms, so each can be searched by itself.
"""

import numpy as np

from skrw._families import Family, PenalisedFit, least_squares, penalised_fit, regularised
from skrw._input import Problem
from skrw._runtime import Floats
from skrw.graphlets._evidence import SLAB_PENALTY
from skrw.graphlets.link._regressors import Regressors
from skrw.graphlets.link._working import LinkFit

# Each coefficient is shrunk as if this many rows contradicted it. Where a column separates the
# classes its coefficient would otherwise grow without bound, the weights of its rows would vanish,
# and the next search would find no evidence for it (the Hauck-Donner effect).
PSEUDO_ERRORS = 2.0
# The logit must beat the linear model of the probabilities by this log likelihood. A smaller
# misfit is too little for a false feature to look sure by absorbing it.
LEAST_GAIN = 4.0
# The approximation's gain must be this many times what the terms cost in the prior. The classes of
# the classification benchmark, which have fifty weak effects, lose all of them at about 1.
SAFETY = 1.3
# No row's weight is below this share of the mean, so that no weight underflows to 0.
LEAST_WEIGHT = 1e-3
# A row's weight is raised until its Pearson residual is at most this, which leaves its score as it
# is. The Laplace approximation would otherwise promise a huge gain for fitting one wrongly labelled
# row, and the difference of two near-copies can single out such a row.
MAX_PEARSON = 4.0
# Newton's method stops once a step would gain less than this in log likelihood.
TOLERANCE = 0.01


def fit_likelihood(
    family: Family,
    regressors: Regressors,
    y: Floats,
    weights: Floats,
    needs_evidence: bool,
    n_columns: int,
) -> LinkFit | None:
    """The fit on those regressors that are significant. None if the identity link is to stay."""
    coef, eta, at, information = _shrunken_fit(family, regressors, y, weights)
    kept = regressors.significant(coef, information)
    if not kept.all():
        # The coefficients of those that stay take over what the others did.
        rest = np.linalg.solve(
            regularised(information[np.ix_(kept, kept)]), information[kept] @ coef
        )
        regressors = regressors.where(kept)
        coef, eta, at, information = _shrunken_fit(family, regressors, y, weights, rest)
    if needs_evidence:
        linear = _linear_means(regressors, y, weights)
        # A term that the true likelihood rejects may only have singled out a wild row.
        was_misled = not kept.all() and _has_wild_rows(linear, y, weights)
        is_better = was_misled or _gain(at.means, linear, y, weights) >= LEAST_GAIN
        if not (is_better and _keeps_its_terms(regressors, coef, information, n_columns)):
            return None
    variances = np.maximum(at.working_weights, LEAST_WEIGHT * at.working_weights.mean(axis=0))
    variances = np.maximum(variances, (at.scores / MAX_PEARSON) ** 2)
    return LinkFit(family, regressors.used, at.means, eta, at.scores / variances, variances)


def null_fit(family: Family, problem: Problem) -> LinkFit | None:
    """The fit on the covariates and the fixed features alone."""
    y, weights = problem.target.matrix, problem.weights
    regressors = Regressors.of(problem.design, weights, [np.empty(0, np.intp)] * y.shape[1])
    return fit_likelihood(family, regressors, y, weights, False, problem.raw.n_features)


def _keeps_its_terms(
    regressors: Regressors, coef: Floats, information: Floats, n_columns: int
) -> bool:
    """Whether the Laplace approximation would itself prefer these terms to none.

    It is good for one term given the others, but understates what all of them gain together, the
    more so the better they fit. Many weak effects could then all be lost in the next search.
    """
    is_term = regressors.features >= 0
    count, covariance = int(is_term.sum()), np.linalg.inv(regularised(information))
    wald = coef[is_term] @ np.linalg.solve(covariance[np.ix_(is_term, is_term)], coef[is_term])
    cost = count * (SLAB_PENALTY + np.log(max(n_columns / max(count, 1), 1)))
    return bool(wald / 2 >= SAFETY * cost)


def _log_likelihood(means: Floats, indicators: Floats, weights: Floats) -> float:
    if means.shape[1] == 1:
        chances = np.where(indicators, means, 1 - means)[:, 0]
    else:
        chances = np.sum(means * indicators, axis=1) / means.sum(axis=1)
    return float(weights @ np.log(np.maximum(chances, np.finfo(float).tiny)))


def _linear_means(regressors: Regressors, indicators: Floats, weights: Floats) -> Floats:
    """The probabilities of the classes by least squares."""
    means = np.empty_like(indicators)
    for k in range(means.shape[1]):
        own = regressors.where(regressors.predictors == k).matrix
        means[:, k] = own @ least_squares(own, indicators[:, k], weights)
    return means


def _has_wild_rows(linear: Floats, indicators: Floats, weights: Floats) -> bool:
    """Whether least squares leaves a residual that normal noise would not."""
    squares = (indicators - linear) ** 2
    return bool(np.any(squares > MAX_PEARSON**2 * np.average(squares, axis=0, weights=weights)))


def _gain(means: Floats, linear: Floats, indicators: Floats, weights: Floats) -> float:
    """What these probabilities gain in log likelihood on those of least squares."""
    linear = linear.clip(means.min(axis=0), means.max(axis=0))
    return _log_likelihood(means, indicators, weights) - _log_likelihood(
        linear, indicators, weights
    )


def _shrunken_fit(
    family: Family, regressors: Regressors, y: Floats, weights: Floats, start: Floats | None = None
) -> PenalisedFit:
    """The fit in which a coefficient β pays PSEUDO_ERRORS · √(1 + (sβ)²).

    Here s = Σx²/Σ|x| is the size of a typical entry of its column. For an indicator, sβ is its log
    odds ratio.
    """
    sizes = np.array([x @ x / (np.abs(x).sum() or 1) for x in regressors.matrix.T])

    def penalty(coef: Floats) -> tuple[float, Floats]:
        lengths = np.hypot(1, sizes * coef)
        return PSEUDO_ERRORS * lengths.sum(), PSEUDO_ERRORS * sizes**2 / lengths

    return penalised_fit(family, regressors.basis, y, weights, penalty, start, tolerance=TOLERANCE)
