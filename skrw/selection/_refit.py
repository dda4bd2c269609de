"""Linear models on the selected columns and the covariates, in the units of the user's X and y."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, lsqr
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression, RidgeCV

from skrw._design import DataDesign, without
from skrw._input import Problem
from skrw._runtime import Floats, Indices

# Least squares counts as well posed with this many rows for each column, and singular values
# within this ratio of one another.
MIN_ROWS_PER_COLUMN = 2
MAX_CONDITION = 1e6
# Ridge penalties to choose from otherwise, for columns of norm 1.
RIDGE_PENALTIES = np.logspace(-6, 3, 19)
# A selection with more entries, 32 MB of float64, is fitted by iteration and never made dense.
MAX_DENSE_ENTRIES = 2**22
# Only a stop for the iterative solvers: with a penalty, they usually converge long before.
MAX_ITERATIONS = 1000


class LinearFit(NamedTuple):
    """X @ coef.T + intercept + (covariates - their means) @ covariate_coef.T."""

    coef: Floats
    intercept: Floats | float
    covariate_coef: Floats


def least_squares(design: DataDesign, response: Floats, selected: Indices) -> Floats:
    """Weights of all standardised columns: a joint fit on the selection, by ridge if ill-posed."""
    weights = np.zeros(design.n_features)
    if not len(selected):
        return weights
    n_rows = design.freedom + 1
    is_tall = n_rows >= MIN_ROWS_PER_COLUMN * len(selected)
    unit = np.abs(response).max()
    if design.n_samples * len(selected) > MAX_DENSE_ENTRIES:
        # k / n is the best penalty if the columns explain half the variance.
        penalty = RIDGE_PENALTIES[0] if is_tall else len(selected) / n_rows
        return ridge(design, response, selected, np.full(len(selected), penalty))
    columns = design.columns(selected)
    if is_tall:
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
    gains = penalties**-0.5
    shape = design.n_samples, len(selected)
    scaled = LinearOperator(
        shape, lambda w: some.combine(gains * w), lambda r: gains * some.correlate(r), dtype=float
    )
    settings = {"damp": 1, "atol": 1e-9, "btol": 1e-9, "iter_lim": MAX_ITERATIONS}
    weights[selected] = unit * gains * lsqr(scaled, response / unit, **settings)[0]
    return weights


def regression_model(problem: Problem, weights: Floats) -> LinearFit:
    """The model with these weights for all the standardised columns."""
    design = problem.design
    coef = np.divide(weights, design.scale, out=np.zeros_like(weights), where=design.varies)
    target, covariates = problem.target, problem.covariates
    left = problem.weighted.whiten(target.responses[:, 0])
    if covariates.levels:
        left = left - _centred_product(problem.weighted, coef, np.flatnonzero(coef))
    intercept = float(np.average(target.values, weights=problem.rows.weights) - problem.mean @ coef)
    return LinearFit(coef, intercept, covariates.coefficients(left))


def logistic_model(problem: Problem, selected: Indices) -> LinearFit:
    """A logistic fit, whose penalty keeps separable data and rare levels finite."""
    raw, target, directions = problem.weighted, problem.target, problem.covariates.directions
    log_counts = np.log(np.bincount(target.values.astype(np.intp), problem.weights))
    intercept = np.diff(log_counts) if len(log_counts) == 2 else log_counts - log_counts.mean()
    coef = np.zeros((len(intercept), raw.n_features))
    along = np.zeros((len(intercept), directions.shape[1]))
    if len(selected) or directions.size:
        # With the covariates taken out of the columns, the penalty cannot trade one for the other.
        design = without(raw.take(selected), directions) if len(selected) else None
        weights, intercept = _logistic(design, directions, problem, len(intercept))
        weights, along = np.hsplit(weights * np.sqrt(raw.n_samples), [len(selected)])
        if design is not None:
            coef[:, selected] = weights / design.scale
        intercept = intercept - coef @ problem.mean
    left = directions @ along.T
    if directions.size:
        left -= _centred_product(raw, coef, selected)
    return LinearFit(coef, intercept, problem.covariates.coefficients(left).T)


def _centred_product(raw: DataDesign, coef: Floats, used: Indices) -> Floats:
    """(X - its means) @ coef.T, for coefficients that are zero off `used`."""
    return raw.combine((coef[..., used] * raw.scale[used]).T, used)


def _logistic(
    design: DataDesign | None, directions: Floats, problem: Problem, n_rows: int
) -> tuple[Floats, Floats]:
    """Weights of the columns and then the directions, all at unit variance, and the intercepts."""
    if design is not None and design.n_samples * design.n_features > MAX_DENSE_ENTRIES:
        return _iterative_logistic(design, directions, problem, n_rows)
    columns = directions if design is None else np.hstack([design.columns(slice(None)), directions])
    model = LogisticRegression(max_iter=MAX_ITERATIONS)
    gains = np.sqrt(len(columns) / problem.weights)[:, None]
    model.fit(columns * gains, problem.target.values, problem.rows.weights)
    return model.coef_, model.intercept_


def _iterative_logistic(
    design: DataDesign, directions: Floats, problem: Problem, n_rows: int
) -> tuple[Floats, Floats]:
    """`LogisticRegression`'s fit, through products alone."""
    target, row_weights = problem.target, problem.weights[:, None]
    labels = target.values[:, None] == np.arange(len(target.classes))
    gain, p = np.sqrt(design.n_samples / row_weights), design.n_features

    def loss(parameters: Floats) -> tuple[float, Floats]:
        intercept, weights = parameters[:n_rows], parameters[n_rows:].reshape(-1, n_rows)
        scores = np.zeros(labels.shape)  # of two classes, the first keeps the score 0
        scores[:, -n_rows:] = gain * (design.combine(weights[:p]) + directions @ weights[p:])
        scores[:, -n_rows:] += intercept
        log_probabilities = log_softmax(scores, axis=1)
        errors = row_weights * (np.exp(log_probabilities) - labels)[:, -n_rows:]
        slopes = np.vstack([design.correlate(gain * errors), directions.T @ (gain * errors)])
        gradient = np.append(errors.sum(axis=0), slopes + weights)
        return (weights**2).sum() / 2 - problem.weights @ log_probabilities[labels], gradient

    start = np.zeros((1 + p + directions.shape[1]) * n_rows)
    options = {"maxiter": MAX_ITERATIONS}
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    return best[n_rows:].reshape(-1, n_rows).T, best[:n_rows]
