"""Linear models on the selected columns, in the units of the user's X and y."""

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, lsqr
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression, RidgeCV

from skrw._design import DataDesign
from skrw._target import Target
from skrw._typing import Floats, Indices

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


def least_squares(design: DataDesign, response: Floats, selected: Indices) -> Floats:
    """Weights of all standardised columns: a joint fit on the selection, by ridge if ill-posed."""
    weights = np.zeros(design.n_features)
    if not len(selected):
        return weights
    is_tall = design.n_samples >= MIN_ROWS_PER_COLUMN * len(selected)
    unit = np.abs(response).max()
    if design.n_samples * len(selected) > MAX_DENSE_ENTRIES:
        # k / n is the best penalty if the columns explain half the variance.
        penalty = RIDGE_PENALTIES[0] if is_tall else len(selected) / design.n_samples
        weights[selected] = unit * _iterative_ridge(design.take(selected), response / unit, penalty)
        return weights
    columns = design.columns(selected)
    if is_tall:
        weights[selected], _, rank, _ = np.linalg.lstsq(columns, response, rcond=1 / MAX_CONDITION)
        if rank == len(selected):
            return weights
    weights[selected] = unit * RidgeCV(RIDGE_PENALTIES).fit(columns, response / unit).coef_
    return weights


def regression_model(design: DataDesign, target: Target, weights: Floats) -> tuple[Floats, float]:
    """Coefficients and intercept, from the weights of the standardised columns."""
    coef = np.divide(weights, design.scale, out=np.zeros_like(weights), where=design.varies)
    return coef, float(target.values.mean() - design.mean @ coef)


def logistic_model(design: DataDesign, target: Target, selected: Indices) -> tuple[Floats, Floats]:
    """Coefficients and intercepts of a logistic fit, whose penalty keeps separable data finite."""
    log_counts = np.log(np.bincount(target.values.astype(np.intp)))
    intercept = np.diff(log_counts) if len(log_counts) == 2 else log_counts - log_counts.mean()
    coef = np.zeros((len(intercept), design.n_features))
    if len(selected):
        to_unit_variance = np.sqrt(design.n_samples)
        if design.n_samples * len(selected) > MAX_DENSE_ENTRIES:
            weights, intercept = _iterative_logistic(design.take(selected), target, len(intercept))
        else:
            model = LogisticRegression(max_iter=MAX_ITERATIONS)
            model.fit(design.columns(selected) * to_unit_variance, target.values)
            weights, intercept = model.coef_, model.intercept_
        coef[:, selected] = weights * to_unit_variance / design.scale[selected]
        intercept = intercept - coef @ design.mean
    return coef, intercept


def _iterative_ridge(design: DataDesign, response: Floats, penalty: float) -> Floats:
    shape = (design.n_samples, design.n_features)
    operator = LinearOperator(shape, design.combine, design.correlate, dtype=np.float64)
    return lsqr(operator, response, damp=np.sqrt(penalty), iter_lim=MAX_ITERATIONS)[0]


def _iterative_logistic(design: DataDesign, target: Target, n_rows: int) -> tuple[Floats, Floats]:
    """`LogisticRegression`'s fit to the columns at unit variance, through products alone."""
    labels = target.values[:, None] == np.arange(len(target.classes))
    gain = np.sqrt(design.n_samples)

    def loss(parameters: Floats) -> tuple[float, Floats]:
        intercept, weights = parameters[:n_rows], parameters[n_rows:].reshape(-1, n_rows)
        scores = np.zeros(labels.shape)  # of two classes, the first keeps the score 0
        scores[:, -n_rows:] = gain * design.combine(weights) + intercept
        log_probabilities = log_softmax(scores, axis=1)
        errors = (np.exp(log_probabilities) - labels)[:, -n_rows:]
        gradient = np.append(errors.sum(axis=0), gain * design.correlate(errors) + weights)
        return (weights**2).sum() / 2 - log_probabilities[labels].sum(), gradient

    start, options = np.zeros((design.n_features + 1) * n_rows), {"maxiter": MAX_ITERATIONS}
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
    return best[n_rows:].reshape(-1, n_rows).T, best[:n_rows]
