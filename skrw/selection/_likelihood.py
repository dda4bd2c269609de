"""The regression of a family's y on the selected columns, their levels and the covariates.

Each column and each direction of the covariates is scaled to unit variance, and pays the family's
ridge penalty. For classes that is the default of `LogisticRegression`, which keeps separable ones
finite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from skrw._design import DataDesign, without
from skrw._families import Basis, Family, family_of, penalised_fit
from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.selection._level_effects import Indicators
from skrw.selection._refit import (
    LinearFit,
    as_operator,
    centred_product,
    is_small,
    kept_factors,
    level_model,
)

# The prior standard deviation of a level's log odds is at most this, which keeps a factor that
# separates the classes finite. At two deviations, it still allows odds of 400 to 1.
MAX_LEVEL_DEVIATION = 3.0
# A prior with this standard deviation moves no effect of a level that the data show at all.
FREE_DEVIATION = 100.0
# A slope without a penalty needs this many informative rows, the lower end of the usual rule.
ROWS_PER_SLOPE = 5
# With more coefficients than this, products with the columns are quicker than their cross products.
MAX_DIRECT = 150
# Each standard error then costs an iteration of its own, so for those the limit is higher.
MAX_DIRECT_WITH_ERRORS = 600


def likelihood_model(
    problem: Problem,
    selected: Indices,
    penalties: Callable[[], Floats] | None = None,
    with_errors: bool = False,
) -> tuple[LinearFit, Floats]:
    """The fit on the selected and the fixed features. It has a row for each linear predictor.

    `penalties` gives those of a linear prediction from the selected columns, for norms of 1.
    If there is one predictor, and `with_errors`, each slope also gets its standard error.
    """
    weighted, directions = problem.weighted, problem.covariates.directions
    family, y, n = family_of(problem.target), problem.target.matrix, weighted.n_samples
    kept = np.union1d(selected, problem.fixed)
    lines, factors = kept[problem.adjusted.varies[kept]], kept_factors(problem, selected)
    # With the covariates taken out of the columns, the penalty cannot trade one for the other.
    design = without(weighted.take(lines), directions) if len(lines) else None
    indicators, deviations = _level_priors(problem, factors, lines, family.ridge)
    levels = None if indicators is None else indicators.matrix @ sparse.diags_array(deviations)
    with_errors = with_errors and y.shape[1] == 1
    most = MAX_DIRECT_WITH_ERRORS if with_errors else MAX_DIRECT // y.shape[1]
    basis = Basis.shared(_unweighted(design, directions, problem.weights, levels, most), y.shape[1])

    start = np.zeros((y.shape[1], basis.matrix.shape[1]))
    penalty = np.ones_like(start)
    if family.ridge < 1:
        ridges = _ridges(problem, family, selected, penalties)
        penalty[:, 1 : 1 + len(lines) + directions.shape[1]] = family.ridge
        penalty[:, 1 : 1 + len(lines)] += ridges[lines]
    start[:, 0], penalty[:, 0] = family.intercept(y, problem.weights), 0
    fit = penalised_fit(family, basis, y, problem.weights, penalty.ravel(), start.ravel())

    ends = np.cumsum([1, len(lines), directions.shape[1]])
    constant, slopes, along, of_levels = np.hsplit(fit.coef.reshape(start.shape), ends)
    coef, errors = np.zeros((len(start), weighted.n_features)), np.full(weighted.n_features, np.nan)
    if design is not None:
        coef[:, lines] = slopes * np.sqrt(n) / design.scale
        if with_errors:
            variances = fit.covariance(1 + np.arange(len(lines)))[1:].diagonal()
            errors[lines] = np.sqrt(n * variances) / design.scale
    intercept: Any = family.anchored(constant[:, 0]) - coef @ problem.mean
    level_coef = {}
    if indicators is not None:
        effects = (of_levels * deviations).T
        intercept = intercept + indicators.totals @ effects / n
        level_coef = indicators.labelled(indicators.centred(effects))
    left = directions @ (along * np.sqrt(n)).T
    if directions.size:
        left -= centred_product(weighted, coef)
    of_covariates = problem.covariates.coefficients(left).T
    if problem.target.classes is None:  # Only classes have a row for their one linear predictor.
        coef, intercept, of_covariates = coef[0], float(intercept[0]), of_covariates[0]
    eta = fit.eta + family.anchored(constant[:, 0]) - constant[:, 0]
    baseline = family.baseline(y, eta, problem.weights)
    return LinearFit(coef, intercept, of_covariates, level_coef, baseline), errors


def _ridges(
    problem: Problem, family: Family, selected: Indices, penalties: Callable[[], Floats] | None
) -> Floats:
    """For each column, the penalty that a prediction needs, in proportion to the information."""
    ridges, rows = np.zeros(problem.raw.n_features), family.informative_rows(problem.target.matrix)
    if penalties:
        ridges[selected] = rows * penalties()
    elif ROWS_PER_SLOPE * len(selected) > rows:
        ridges[selected] = len(selected)  # Together they then have a prior variance of 1.
    return ridges


def _unweighted(
    design: DataDesign | None, directions: Floats, weights: Floats, levels: Any, max_direct: int
) -> Any:
    """A constant, the design's columns, the directions and any sparse `levels`, in that order.

    The design and the directions have weighted rows. Here they lose the weights, and get unit
    variance. More than `max_direct` columns, or very long ones, come as an operator.
    """
    n, count = len(weights), 0 if design is None else design.n_features
    gains = np.sqrt(n / weights)[:, None]
    blocks: list[Any] = [np.ones((n, 1)), gains * directions, *([] if levels is None else [levels])]
    if design is not None and is_small(n, count):
        blocks.insert(1, gains * design.columns(slice(None)))
    elif design is not None:
        blocks.insert(1, aslinearoperator(sparse.diags_array(gains[:, 0])) @ as_operator(design))
    ends = np.cumsum([block.shape[1] for block in blocks])
    if ends[-1] <= max_direct and is_small(n, ends[-1]):
        dense = [block.toarray() if sparse.issparse(block) else block for block in blocks]
        return np.hstack(dense)

    def product(coef: Floats) -> Floats:
        return np.sum([b @ c for b, c in zip(blocks, np.split(coef, ends[:-1]), strict=True)], 0)

    def transposed(scores: Floats) -> Floats:
        return np.concatenate([block.T @ scores for block in blocks])

    return LinearOperator((n, ends[-1]), product, transposed, product, float, transposed)


def _level_priors(
    problem: Problem, factors: Indices, lines: Indices, ridge: float
) -> tuple[Indicators | None, Floats]:
    """The indicators of the levels, and the prior standard deviation of each one's effect on η.

    A linear model of the responses gives each factor's variance ratio γ. Where a response has the
    variance v, η changes 1 / v times as fast as its mean does, so the prior variance on that scale
    is γv / v² = γ / v. Where slopes pay no `ridge`, the levels of fixed features pay none either.
    """
    if not len(factors):
        return None, np.empty(0)
    responses = problem.adjusted.whiten(problem.target.responses)
    model = level_model(problem, problem.adjusted, factors, lines, responses)
    deviations = np.minimum(np.sqrt(model.ratios / np.mean(responses**2)), MAX_LEVEL_DEVIATION)
    if ridge < 1:
        deviations[np.isin(factors, problem.fixed)] = FREE_DEVIATION
    return model.indicators, np.repeat(deviations, model.indicators.sizes)
