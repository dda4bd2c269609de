"""The slopes of the straight signals and the fixed features, with their confidence intervals.

They come from one unpenalised fit on the scale of the link. It also holds the covariates, and the
terms through which the other signals act. The selection is taken as given.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from skrw._design import DataDesign
from skrw._families import BY_LINK, Family, family_of, penalised_fit
from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.graphlets import Estimate, Regressors, plain_terms, with_terms
from skrw.stats._dependence import Dependence

# The intervals have this coverage, which is the usual one.
COVERAGE = 0.95
# The fit holds its columns as an array of at most this many entries, 512 MB.
MAX_ENTRIES = 2**26
# A slope is unknown if the other columns leave less than this share of its column's variance.
COLLINEAR = 1e-8


def slope_table(problem: Problem, estimates: Sequence[Estimate]) -> tuple[Indices, Floats, str]:
    """The columns that have a slope; its value and its two bounds for each; and their scale."""
    family, y, unit = _likelihood(problem, estimates[0].link)
    scale = f"{family.scale} ({family.link} link)"
    # Log odds describe neither several classes nor an amount that is mostly zero.
    if len(estimates) > 1 or (family.noise and not problem.target.has_indicators):
        return problem.fixed[:0], np.empty((0, 3)), scale
    design, features, count = _regressors(problem, estimates[0])
    n, freedom = design.n_samples, design.freedom - len(features)
    if not count or freedom < 1 or n * len(features) > MAX_ENTRIES:
        return problem.fixed[:0], np.empty((0, 3)), scale
    regressors = Regressors.of(design, problem.weights, [features])
    basis, places = regressors.basis, np.flatnonzero(regressors.features >= 0)[:count]

    fit = penalised_fit(family, basis, y, problem.weights)
    weights = family.precisions(y, fit.eta, problem.weights)
    if weights is not problem.weights:
        fit = penalised_fit(family, basis, y, weights, start=fit.coef)
    inverse, at = fit.covariance(places), fit.parabola
    variances = inverse[places, np.arange(count)]
    is_known = variances * fit.information.diagonal()[places] < 1 / COLLINEAR
    learned = estimates[0].learned
    dependence = Dependence(problem.rows, learned.group_share, learned.serial_correlation)
    # For numbers the weights are taken as precisions. Where the noise is fixed they cannot be, so
    # the scatter of the weighted scores themselves is used.
    is_sandwich = bool(family.noise and problem.rows.weights is not None)
    if dependence.exists or is_sandwich:
        expected = np.sqrt(weights[:, None] * at.working_weights)
        spreads = weights[:, None] * np.abs(at.scores) if is_sandwich else expected
        influences = spreads * (basis.matrix @ inverse)
        variances = np.einsum("ij,ij->j", influences, dependence.correlated(influences))
    quantile = stats.norm.ppf((1 + COVERAGE) / 2)
    if not family.noise:
        variances = variances * (weights @ (at.scores**2 / at.working_weights)[:, 0]) / freedom
        quantile = stats.t.ppf((1 + COVERAGE) / 2, freedom)
    table = fit.coef[places, None] + np.outer(np.sqrt(variances), [0, -quantile, quantile])
    table *= unit * np.sqrt(n) / design.scale[features[:count], None]
    return features[:count][is_known], table[is_known], scale


def _likelihood(problem: Problem, link: str) -> tuple[Family, Floats, float]:
    """The family, its y at a size that is safe to square, and the unit of its linear predictor."""
    family, y = family_of(problem.target), problem.target.matrix
    if family.noise:
        return family, y, 1.0
    if (family := BY_LINK[link]).noise:  # The logit is that of the higher of two values.
        return family, 1.0 * (y > y.min()), 1.0
    if not family.is_least_squares:
        return family, y / y.mean(), 1.0
    centred = problem.target.responses
    return family, centred / np.abs(centred).max(), float(np.abs(centred).max())


def _regressors(problem: Problem, estimate: Estimate) -> tuple[DataDesign, Indices, int]:
    """A design, the features of the fit, and how many of those lead it as the slopes to report."""
    signals, p = estimate.columns.signals, problem.raw.n_features
    straight = np.r_[[j for j, s in signals.items() if s.term == "line"], problem.fixed].astype(int)
    bent = {j for j, signal in signals.items() if signal.term != "line"}
    terms = [t for t in estimate.terms if t.kind == "gaps" or not bent.isdisjoint(t.columns)]
    terms += plain_terms(problem, problem.fixed, problem.raw.n_samples)
    terms = list({term.key: term for term in terms}.values())
    covariates = problem.directions[:, : problem.adjusted.nuisance.shape[1] - 1]
    design = with_terms(replace(problem, design=problem.adjusted, directions=covariates), terms)
    straight = straight[design.varies[straight] & ~problem.is_factor[straight]]
    others = np.r_[sorted(bent), p + np.arange(len(terms))].astype(int)
    return design, np.r_[straight, others[design.varies[others]]], len(straight)
