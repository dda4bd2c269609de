"""Marginal tests for rows that come in groups, such as the replicates of one sample.

The model is a random intercept. The noise has the variance 1, and the rows of a group share a part
of it, whose variance ρ is the intraclass correlation. As in the analysis of variance, the rows are
rotated into two strata, in each of which the noise is independent:

- Between the groups, there is a row for each group's mean. If the group has m rows, √m times that
  mean has the variance 1 - ρ + ρm.
- Within the groups, there are m - 1 contrasts for each group, with the variance 1 - ρ.

Each column is tested in both, against each stratum's own residual variance. That gives two
independent normal scores, z₁ and z₂, and its score is (a z₁ + b z₂) / √(a² + b²). The weights a
and b are the column's norms in the strata, in units of their noise, as in generalised least
squares. An error in ρ therefore costs some power, but hardly changes the level of the test.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import aslinearoperator

from skrw._design import filtered, reciprocal
from skrw._input import Problem
from skrw._runtime import Floats, Indices
from skrw.stats._marginal import (
    Stratum,
    efficiency,
    marginal_scores,
    normal_scores,
    permutation_limits,
)

# Less than this share of y's norm, or of a column's variance, is rounding error in a stratum.
ROUNDING = 1e-9
# The weights of the strata take 1 - ρ to be at least this. The small differences among replicates
# are errors of measurement, in X as in y. They hold no effect, yet would get as much weight as the
# means. Where effects do lie within the groups, this costs a score at most about a tenth.
LEAST_WITHIN_VARIANCE = 1 / 3
# A one-sided normal score is at least this, since a P-value of 1 would make it infinite.
LEAST_SCORE = -8.0


def _given_groups(problem: Problem) -> Indices | None:
    """The codes 0, 1, ... of the groups that the user gave, if any has more than one row."""
    if problem.rows.groups is None or problem.rows.has_guessed_groups:
        return None
    codes = np.unique(problem.rows.groups, return_inverse=True)[1]
    return codes if np.bincount(codes).max() > 1 else None


def split_strata(problem: Problem) -> list[Stratum]:
    """The strata in which y varies and has enough degrees of freedom. Without groups, none."""
    if (groups := _given_groups(problem)) is None:
        return []
    sizes, totals = np.bincount(groups), np.bincount(groups, problem.weights)
    # The rows have been multiplied by the roots of their weights, and so has a group's intercept.
    loadings = np.sqrt(problem.weights / totals[groups])
    means = sparse.csr_array((loadings, (groups, np.arange(len(groups)))))
    contrasts, others = _contrasts(means, loadings, groups)
    between, within = (_mean_square(problem, matrix) for matrix in (means, contrasts))
    if not between and not within:
        raise ValueError(
            f"groups leaves too few degrees of freedom for a test: there are {len(sizes)} groups, "
            "and y varies too little within them. More groups are needed."
        )
    correlation = _intraclass_correlation(between, within, sizes)
    strata = []
    if between:
        gains = sparse.diags_array((1 - correlation + correlation * sizes) ** -0.5)
        strata.append(_stratum(problem, sparse.csr_array(gains @ means), totals / sizes, 1.0))
    if within:
        weights = np.r_[problem.weights[others].mean(), problem.weights[others]]
        padded = _padded(contrasts, problem.design.nuisance[:, 0])
        strata.append(_stratum(problem, padded, weights, 1 - correlation))
    return strata


def _stratum(problem: Problem, matrix: Any, weights: Floats, variance: float) -> Stratum:
    design = filtered(problem.design, matrix)
    return Stratum(design, problem.target, weights / weights.mean(), variance)


def _contrasts(means: Any, loadings: Floats, groups: Indices) -> tuple[Any, Indices]:
    """An operator whose orthonormal rows are orthogonal to `means`, and the row behind each.

    In each group, a Householder reflection turns the mean into the first row. The other rows are
    then the contrasts. As a product of sparse matrices, it costs the same for groups of any size.
    """
    n = len(groups)
    firsts = np.unique(groups, return_index=True)[1]
    others = np.delete(np.arange(n), firsts)
    identity = sparse.eye_array(n, format="csr")
    shares = (loadings / (1 + loadings[firsts][groups]))[others]
    shape = (len(others), len(firsts))
    spread = sparse.csr_array((shares, (np.arange(len(others)), groups[others])), shape)
    reflected = aslinearoperator(spread) @ aslinearoperator(means + identity[firsts])
    return aslinearoperator(identity[others]) - reflected, others


def _padded(contrasts: Any, intercept: Floats) -> Any:
    """The contrasts after a first row for the intercept, which `filtered` takes out again.

    Without it, the intercept would become rounding error, and pass for a covariate.
    """
    count = contrasts.shape[0]
    first = aslinearoperator(sparse.eye_array(count + 1, 1)) @ aslinearoperator(intercept[None])
    return first + aslinearoperator(sparse.eye_array(count + 1, count, k=-1)) @ contrasts


def _mean_square(problem: Problem, matrix: Any) -> float:
    """The relative residual variance of y in a stratum, or 0 if no column can be tested there."""
    responses = problem.responses / np.abs(problem.responses).max()
    responses /= np.linalg.norm(responses)
    left, values, _ = linalg.svd(matrix @ problem.design.nuisance, full_matrices=False)
    nuisance = left[:, values > ROUNDING]
    residuals = matrix @ responses
    residuals -= nuisance @ (nuisance.T @ residuals)
    freedom = len(residuals) - nuisance.shape[1]
    rank = np.count_nonzero(linalg.svdvals(residuals) > ROUNDING)
    return float(np.sum(residuals**2) / freedom) if 0 < rank < freedom else 0.0


def _intraclass_correlation(between: float, within: float, sizes: Indices) -> float:
    """The estimate of the analysis of variance, from the mean squares in the two strata."""
    if between <= within:
        return 0.0
    size = (sizes.sum() - sizes @ sizes / sizes.sum()) / (len(sizes) - 1)
    shared = (between - within) / size
    return float(min(shared / (shared + within), 1 - np.finfo(float).eps))


def _permutation_limits(problem: Problem, strata: list[Stratum]) -> Floats:
    """The `permutation_limits` of the columns. If y is constant in each group, groups permute."""
    groups = _given_groups(problem)
    assert groups is not None
    firsts = np.unique(groups, return_index=True)[1]
    if any((key != key[firsts][groups]).any() for key in problem.target.keys):
        return permutation_limits(problem, problem.raw, problem.target)
    averaging = sparse.csr_array(
        (1 / np.bincount(groups)[groups], (groups, np.arange(len(groups))))
    )
    means = filtered(problem.raw, averaging)
    return permutation_limits(strata[0], means, problem.target.take(firsts))


def grouped_scores(problem: Problem, strata: list[Stratum]) -> Floats:
    """The normal score of each column, from its t or F tests in the strata."""
    if problem.target.responses.shape[1] == 1:
        scores = combined(problem, strata, _tested)
    else:
        # The scores of F tests have no sign, so they are summed as one-sided ones, as in Stouffer's
        # method, and then turned back.
        total = combined(problem, strata, lambda stratum: _one_sided(_tested(stratum)))
        scores = np.where(total != 0, normal_scores(special.log_ndtr(-total)), 0)
    limits = _permutation_limits(problem, strata)
    return np.clip(scores, -limits, limits)


def combined(problem: Problem, strata: list[Stratum], score: Callable[[Stratum], Floats]) -> Floats:
    """The weighted sum of the strata's scores, which is standard normal where they are.

    `score` gives those of one stratum, with a row for each column of X.
    """
    variances = np.maximum([stratum.variance for stratum in strata], LEAST_WITHIN_VARIANCE)
    norms = [stratum.design.scale * reciprocal(problem.design.scale) for stratum in strata]
    weights = norms / np.sqrt(variances)[:, None]
    weights[weights**2 < ROUNDING] = 0  # Such a column does not vary in that stratum.
    weights *= reciprocal(np.linalg.norm(weights, axis=0))
    return np.einsum("sj,sj...->j...", weights, np.array([score(stratum) for stratum in strata]))


def _tested(stratum: Stratum) -> Floats:
    return marginal_scores(stratum.design, stratum.target, efficiency(stratum))


def _one_sided(scores: Floats) -> Floats:
    """The z whose upper tail is the two-sided P-value of these scores."""
    log_pvalues = np.minimum(special.log_ndtr(-np.abs(scores)) + np.log(2), 0)
    return np.maximum(-special.ndtri_exp(log_pvalues), LEAST_SCORE)
