"""Linear regression on the selected columns and the covariates, in the units of X and y.

The fit has two stages. The slopes of the selected columns come first, given the covariates and the
fixed features. The fixed features, the levels of factors and the covariates are then fitted to
what those slopes leave. For least squares, that equals one joint fit (Frisch-Waugh-Lovell).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import RidgeCV

from skrw._design import DataDesign
from skrw._families import Basis, Normal, penalised_fit
from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.selection._level_effects import LevelCoef, LevelModel

# Least squares counts as well posed only with at least this many rows for each column. The value
# is a convention.
MIN_ROWS_PER_COLUMN = 2
# It also needs singular values within this ratio of one another, which copies of a column in
# single precision do not have.
MAX_CONDITION = 1e6
# Otherwise, cross-validation chooses among these ridge penalties, for columns of norm 1.
RIDGE_PENALTIES = np.logspace(-6, 3, 19)
# A selection with more entries, 32 MB of float64, is fitted by iteration and never made dense.
MAX_DENSE_ENTRIES = 2**22

NO_FEATURES = np.empty(0, dtype=np.intp)


class LinearFit(NamedTuple):
    """X @ coef.T + intercept + its levels + (covariates - their means) @ covariate_coef.T."""

    coef: Floats
    intercept: Floats | float
    covariate_coef: Floats
    level_coef: LevelCoef
    baseline: Any = None  # what the family has learned beside the linear predictor


def regression_model(
    problem: Problem, weights: Floats, selected: Indices = NO_FEATURES
) -> LinearFit:
    """The model with these `weights` for the standardised columns of the problem's design.

    The fixed features, and the factors of strings among `selected`, are fitted to its residuals.
    """
    design, adjusted, target = problem.design, problem.adjusted, problem.target
    coef = np.divide(weights, design.scale, out=np.zeros_like(weights), where=design.varies)
    lines, factors = problem.fixed[adjusted.varies[problem.fixed]], kept_factors(problem, selected)
    left, level_coef = problem.weighted.whiten(target.responses[:, 0]), {}
    if len(lines) or len(factors):
        residuals = adjusted.whiten(target.responses[:, 0]) - centred_product(adjusted, coef)
        if len(factors):
            model = level_model(problem, adjusted, factors, lines, residuals[:, None])
            effects = model.indicators.centred(model.effects)
            residuals -= model.whitened(effects)[:, 0]
            left = left - np.sqrt(problem.weights) * (model.indicators.matrix @ effects)[:, 0]
            level_coef = model.indicators.labelled(effects)
        coef[lines] = least_squares(adjusted, residuals, lines)[lines] / adjusted.scale[lines]
    if problem.covariates.levels:
        left = left - centred_product(problem.weighted, coef)
    intercept = float(np.average(target.values, weights=problem.rows.weights) - problem.mean @ coef)
    return LinearFit(coef, intercept, problem.covariates.coefficients(left), level_coef)


def refitted_model(
    problem: Problem, selected: Indices, penalties: Floats | None = None
) -> LinearFit:
    """A joint fit on the selection: by least squares, or with a ridge penalty for each column."""
    design, response = problem.design, problem.responses[:, 0]
    has_line = design.varies[selected]
    lines, factors = selected[has_line], selected[problem.is_string[selected]]
    penalties = None if penalties is None else penalties[has_line]
    if len(lines) and len(factors):
        model = level_model(problem, design, factors, lines, response[:, None], penalties)
        response = response - model.whitened(model.effects)[:, 0]
    if penalties is None:
        return regression_model(problem, least_squares(design, response, lines), selected)
    return regression_model(problem, ridge(design, response, lines, penalties), selected)


def least_squares_fit(problem: Problem, selected: Indices) -> tuple[LinearFit, Floats]:
    """The least-squares fit on a selection, and the standard error of each entry of its `coef`.

    The errors are those of weighted least squares given the covariates, the fixed features and
    the levels of the selected factors. They take the rows as independent, and the selection as
    given. They are NaN for a column without a slope, and wherever least squares is ill-posed.
    """
    design, fit = problem.design, refitted_model(problem, selected)
    lines, factors = selected[design.varies[selected]], selected[problem.is_string[selected]]
    errors = np.full(design.n_features, np.nan)
    if not len(lines) or not _has_rows_for(design, lines):
        return fit, errors
    values, vectors = np.linalg.eigh(design.block(lines))
    if values[0] * MAX_CONDITION**2 <= values[-1]:
        return fit, errors
    inverse, unit = (vectors / values) @ vectors.T, np.abs(problem.responses).max()
    variances, response = inverse.diagonal(), problem.responses / unit
    residuals, prior_squares = response - centred_product(design, fit.coef / unit)[:, None], 0.0
    if len(factors):
        model = level_model(problem, design, factors, lines, response)
        residuals -= model.whitened(model.effects)
        # Random effects add a'a / γ to the sum of squares, which equals a'Z' times the residuals.
        prior_squares = float(np.sum(model.effects * model.sums(residuals)))
        # Doubt about the levels adds to that about each slope, as far as the two are confounded.
        sums = np.hstack([model.sums(design.columns(lines[[k]])) for k in range(len(lines))])
        confounded = sums @ inverse
        variances = variances + np.sum(confounded * model.solve(confounded), axis=0)
    noise = (np.sum(residuals**2) + max(prior_squares, 0)) / (design.freedom - len(lines))
    errors[lines] = unit * np.sqrt(noise * variances) / design.scale[lines]
    return fit, errors


def kept_factors(problem: Problem, selected: Indices) -> Indices:
    """The factors of strings among the selected and the fixed features."""
    kept = np.union1d(selected, problem.fixed)
    return kept[problem.is_string[kept]]


def level_model(
    problem: Problem,
    design: DataDesign,
    factors: Indices,
    lines: Indices,
    responses: Floats,
    penalties: Floats | None = None,
) -> LevelModel:
    """The levels of `factors` beside the `lines`, which by default are fitted by least squares."""
    if penalties is None:
        penalty = (
            MAX_CONDITION**-2 if _has_rows_for(design, lines) else _wide_penalty(design, lines)
        )
        penalties = np.full(len(lines), max(penalty, len(lines) * MAX_CONDITION**-2))
    return LevelModel(problem, design, factors, lines, penalties, responses)


def least_squares(design: DataDesign, response: Floats, selected: Indices) -> Floats:
    """Weights of all standardised columns: a joint fit on the selection, by ridge if ill-posed."""
    weights, unit = np.zeros(design.n_features), np.abs(response).max()
    if not len(selected) or not unit:
        return weights
    has_rows = _has_rows_for(design, selected)
    if not is_small(design.n_samples, len(selected)):
        penalty = RIDGE_PENALTIES[0] if has_rows else _wide_penalty(design, selected)
        return ridge(design, response, selected, np.full(len(selected), penalty))
    columns = design.columns(selected)
    if has_rows:
        weights[selected], _, rank, _ = np.linalg.lstsq(columns, response, rcond=1 / MAX_CONDITION)
        if rank == len(selected):
            return weights
    weights[selected] = unit * RidgeCV(RIDGE_PENALTIES).fit(columns, response / unit).coef_
    return weights


def ridge(design: DataDesign, response: Floats, selected: Indices, penalties: Floats) -> Floats:
    """Weights of all standardised columns: a fit on the selection, with a penalty for each."""
    weights, unit = np.zeros(design.n_features), np.abs(response).max()
    if not len(selected):
        return weights
    some = design.take(selected)
    if len(selected) ** 2 <= MAX_DENSE_ENTRIES // 8:
        gram = design.block(selected) + np.diag(penalties)
        weights[selected] = np.linalg.solve(gram, some.correlate(response))
        return weights
    basis, y = Basis.shared(as_operator(some)), response[:, None] / unit
    weights[selected] = unit * penalised_fit(Normal(), basis, y, np.ones(len(y)), penalties).coef
    return weights


def as_operator(design: DataDesign) -> LinearOperator:
    """The standardised columns, through products with them alone."""
    product, transposed = design.combine, design.correlate
    shape = design.n_samples, design.n_features
    return LinearOperator(shape, product, transposed, product, float, transposed)


def is_small(n_rows: int, n_columns: int) -> bool:
    """Whether so many columns may be made dense."""
    return n_rows * n_columns <= MAX_DENSE_ENTRIES


def centred_product(design: DataDesign, coef: Floats) -> Floats:
    """The design's columns, back in their own units, times coef.T."""
    used = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
    return design.combine((coef[..., used] * design.scale[used]).T, used)


def _has_rows_for(design: DataDesign, selected: Indices) -> bool:
    """Whether there are enough rows to fit these columns without a penalty."""
    return design.freedom + 1 >= MIN_ROWS_PER_COLUMN * len(selected)


def _wide_penalty(design: DataDesign, selected: Indices) -> float:
    """For k columns and n rows, k / n is the best penalty if they explain half the variance."""
    return len(selected) / (design.freedom + 1)
