"""The identity and the log link for a numeric y, with a variance that may depend on the mean.

Only the mean and the variance of y are modelled, as in quasi-likelihood. The log of the variance
is a quadratic in the normal score of η, plus a multiple of η itself. That holds every power of the
mean under the log link, and follows any smooth rise or fall under the identity.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import rankdata

from skrw._families import (
    Family,
    LogLinkNormal,
    Normal,
    Poisson,
    cross_products,
    least_squares,
    penalised_fit,
)
from skrw._runtime import Floats
from skrw.graphlets._evidence import MIN_NOISE, SLAB_PENALTY
from skrw.graphlets.link._regressors import Regressors
from skrw.graphlets.link._working import LinkFit, RowWeights

# A variance that depends on the mean, and then the log link, must each gain this log likelihood.
# Noise alone gives the three terms of the variance as much about once in a thousand fits.
LEAST_GAIN = 8.0
# The log link's gain must also be this many of its standard errors (Vuong's test), since the noise
# need not be normal.
LEAST_Z = 2.0
# The test for a constant variance cuts squared residuals back to this quantile, so that a few
# outliers cannot decide it.
TESTED_QUANTILE = 0.98
# In fitting the variance, a residual counts as at most this many standard deviations.
MAX_RESIDUAL = 5.0
# Under the identity no row weighs more than this many times the median, so that a few rows with
# little noise cannot decide the fit.
MAX_WEIGHT = 25.0
# Predictors are ranked to this many decimals, so that rounding does not part equal ones.
DECIMALS = 9
# The variance follows η itself except in this share of the rows at each end, which may be wild.
EXTREME = 0.002
# The log of a variance, and under the log link that of a mean, stays this close to the average.
LOG_RANGE = 10.0
# The mean and the variance are fitted in turn this often. Two turns are efficient in large samples.
TURNS = 2
# A fit of the variance takes at most this many steps of Fisher scoring.
MAX_STEPS = 12
# It stops sooner once the mean square of a step is below this.
TOLERANCE = 1e-4
# A fit of the mean stops once a step would lower its loss by less than this share.
MEAN_TOLERANCE = 1e-8


class _NumberFit(NamedTuple):
    family: Normal | LogLinkNormal
    regressors: Regressors
    coef: Floats
    predictor: Floats
    variance: Floats

    @property
    def mean(self) -> Floats:
        return self.family.mean(self.predictor)

    @property
    def slope(self) -> Floats:
        return self.family.slope(self.mean)

    @property
    def is_plain(self) -> bool:
        """Whether this is the linear model with a constant variance."""
        return self.family.is_least_squares and not np.ptp(self.variance)


def fit_numbers(
    regressors: Regressors, y: Floats, weights: RowWeights, before: LinkFit | None
) -> LinkFit | None:
    """The fit under the better link. None if that is the identity, with a constant variance.

    The link that was fitted `before` stays unless the other is clearly better, and a variance that
    depended on the mean needs no new evidence. So refits do not swing between two models.
    """
    # Far from zero the logarithm is a straight line, so only a y that comes near it may need one.
    may_be_log = 0 <= y.min() < np.ptp(y)
    origin = 0.0 if may_be_log else y.min()
    unit = np.abs(y - origin).max()
    scaled = (y - origin) / unit
    least_gain = 0.0 if before else LEAST_GAIN
    # Rows on a floor of y have no variance, and a straight line would follow them alone.
    is_on_floor = np.median(y) in (y.min(), y.max())
    data = regressors, scaled, weights
    fit = _fitted(Normal(), Normal(), *data, np.inf if is_on_floor else least_gain)
    if may_be_log:
        # A mean beyond the range of y is an extrapolation from a wild value of some column.
        bounds = np.log(scaled.mean()) - LOG_RANGE, np.log(scaled.max()) + 1
        rival = _fitted(Poisson(bounds), LogLinkNormal(bounds), *data, least_gain)
        if before and not before.family.is_least_squares:
            fit, rival = rival, fit
        fit = rival if _is_clearly_better(rival, fit, scaled, weights) else fit
    if fit.is_plain:
        return None
    working_weights = _working_weights(fit)
    gain = unit if fit.family.is_least_squares else 1.0  # back to the units of y
    columns = (
        origin + unit * fit.mean,
        gain * fit.predictor,
        gain * (scaled - fit.mean) / fit.slope,
        working_weights / np.average(working_weights, weights=weights.total),
    )
    return LinkFit(fit.family, fit.regressors.used, *(column[:, None] for column in columns))


def _is_clearly_better(rival: _NumberFit, fit: _NumberFit, y: Floats, weights: RowWeights) -> bool:
    """By the normal likelihood of the two means, under the average of their variances.

    Each pays for its terms, since enough curves and pairs can imitate the other link.
    """
    precision = 2 * weights.precision / (fit.variance + rival.variance)
    own, other = (
        np.minimum(precision * (y - each.mean) ** 2, MAX_RESIDUAL**2) for each in (fit, rival)
    )
    gains = weights.importance * (own - other) / 2
    saved = SLAB_PENALTY * (len(fit.coef) - len(rival.coef))
    return bool(gains.sum() + saved > max(LEAST_GAIN, LEAST_Z * gains.std() * len(y) ** 0.5))


def _fitted(
    first: Normal | Poisson,
    family: Normal | LogLinkNormal,
    regressors: Regressors,
    y: Floats,
    weights: RowWeights,
    least_gain: float,
) -> _NumberFit:
    """Fit the mean and the variance in turn, and drop the terms that they do not need.

    The `first` fit has no variance yet. Its loss is convex, and so needs no good start.
    """
    predictor = np.full(len(y), first.intercept(y[:, None], weights.total))
    coef = least_squares(regressors.matrix, predictor, weights.total)
    fit = _NumberFit(family, regressors, coef, predictor, np.ones(len(y)))
    fit = _with_mean(fit, first, y, weights.total)
    for turn in range(TURNS):
        fit = _with_variance(fit, y, weights, least_gain)
        if fit.is_plain:
            return fit
        if turn == TURNS - 1:
            fit = _without_weak_terms(fit, weights)
        fit = _with_mean(fit, family, y, weights.total * _working_weights(fit) / fit.slope**2)
    return _with_variance(fit, y, weights, least_gain)


def _working_weights(fit: _NumberFit) -> Floats:
    weights = fit.slope**2 / fit.variance
    if fit.family.is_least_squares:
        return np.minimum(weights, MAX_WEIGHT * np.median(weights))
    # Where the variance stops following η, so must the weight.
    return np.minimum(weights, np.quantile(weights, 1 - EXTREME))


def _with_variance(
    fit: _NumberFit, y: Floats, weights: RowWeights, least_gain: float
) -> _NumberFit:
    """A y that is 0 or at least a has a variance of at least μ(a − μ), which sparse counts need."""
    variance = _variance(fit.predictor, y - fit.mean, weights, least_gain)
    if not fit.family.is_least_squares:
        variance = np.maximum(variance, fit.mean * (y[y > 0].min() - fit.mean))
    return fit._replace(variance=variance)


def _without_weak_terms(fit: _NumberFit, weights: RowWeights) -> _NumberFit:
    row_weights = weights.total * _working_weights(fit)
    kept = fit.regressors.significant(fit.coef, cross_products(fit.regressors.matrix, row_weights))
    regressors = fit.regressors.where(kept)
    coef = least_squares(regressors.matrix, fit.predictor, row_weights)
    return fit._replace(regressors=regressors, coef=coef, predictor=regressors.matrix @ coef)


def _with_mean(fit: _NumberFit, family: Family, y: Floats, weights: Floats) -> _NumberFit:
    """The mean under the fit's link, by the loss of this family with these weights of the rows."""
    tolerance = MEAN_TOLERANCE * family.loss(y[:, None], fit.predictor[:, None], weights)
    found = penalised_fit(
        family, fit.regressors.basis, y[:, None], weights, start=fit.coef, tolerance=tolerance
    )
    return fit._replace(coef=found.coef, predictor=found.eta[:, 0])


def _variance(
    predictor: Floats, residuals: Floats, weights: RowWeights, least_gain: float
) -> Floats:
    """A gamma regression of the squared residuals, or a constant if that gains too little."""
    squares, importance = weights.precision * residuals**2, weights.importance
    variance = np.full(len(squares), max(np.average(squares, weights=importance), MIN_NOISE**2))
    if variance[0] == MIN_NOISE**2:  # A perfect fit leaves only rounding errors.
        return variance
    basis = _basis(predictor, importance)
    tested = np.minimum(squares, np.quantile(squares, TESTED_QUANTILE))
    tested = importance * (tested - np.average(tested, weights=importance))
    # Koenker's form of the Breusch-Pagan test: n R² is twice the gain in log likelihood.
    if importance.sum() * np.sum((tested @ basis[:, 1:]) ** 2) <= 2 * least_gain * (
        tested @ tested
    ):
        return variance
    log_variance = np.log(variance)
    for _ in range(MAX_STEPS):
        excess = np.minimum(squares / np.exp(log_variance), MAX_RESIDUAL**2) - 1
        step = (basis @ ((importance * excess) @ basis)).clip(-1, 1)
        step = basis @ ((importance * step) @ basis)
        log_variance += step
        if np.average(step**2, weights=importance) < TOLERANCE:
            break
    return np.exp(log_variance.clip(*np.log(variance[0]) + np.array([-LOG_RANGE, LOG_RANGE])))


def _basis(predictor: Floats, importance: Floats) -> Floats:
    """The terms of the log variance, orthonormal under these weights. The first is constant."""
    ranks = rankdata(np.round(predictor, DECIMALS))
    score = special.ndtri((ranks - 0.5) / len(ranks))
    clipped = predictor.clip(*np.quantile(predictor, [EXTREME, 1 - EXTREME]))
    terms, total = np.column_stack([score, score**2, clipped]), importance.sum()
    terms -= importance @ terms / total
    values, vectors = np.linalg.eigh(cross_products(terms, importance))
    kept = values > MIN_NOISE**2 * total
    constant = np.full(len(ranks), total**-0.5)
    return np.column_stack([constant, terms @ (vectors[:, kept] / np.sqrt(values[kept]))])
