"""A permutation test for any relation between the columns of X and y.

The statistic is Higher Criticism of the columns' marginal tests. Its null distribution comes from
permuting the rows of y, which keeps the correlations among the columns as they are.
"""

from typing import Any

import numpy as np
from scipy.special import betainccinv

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._input import read_numeric, read_problem
from skrw._runtime import Floats, Indices, Mask, Runner, check_number
from skrw.stats._marginal import marginal_scores, null_shapes, response_basis
from skrw.stats._permuting import orders_within, robust_residuals, strata
from skrw.stats._resampling import count_reaching, hc_of_scores, pvalue_bounds, resampled_pvalue
from skrw.stats._result import SignificanceResult

# Each batch of permutations costs one pass over X. A batch holds at least this many permuted
# responses, so that a very wide X is not read once for every permutation.
MIN_RESPONSES = 16


def association_test(
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    n_resamples: int = 999,
    target_type: str = "auto",
    rng: Any = None,
    n_jobs: int | None = None,
) -> SignificanceResult:
    """Test whether any feature is related to `y`, however the features are correlated.

    The statistic is orthodox Higher Criticism on each feature's t test against `y` (its F test,
    for three or more classes). The P-value comes from permuting `y`, so it needs only that the
    rows are exchangeable, which means that their order carries no information.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        It may be memory-mapped. Constant columns are left out.
    y : array-like of shape (n_samples,)
        Numbers or class labels.
    covariates : array-like of shape (n_samples, n_covariates), default=None
        Each feature is tested given these. Strings and categoricals count as factors. Those that
        were regressed out of both `X` and `y` beforehand are recognised only if there are up to
        500 rows, and more columns. Otherwise pass them here too, or the test rejects too often.
    n_resamples : int, default=999
        The number of permutations. The smallest possible P-value is ``1 / (n_resamples + 1)``.
    target_type : {"auto", "continuous", "classes"}, default="auto"
        "auto" takes numbers as continuous, and strings, booleans and categoricals as classes.
    rng : int, numpy.random.Generator or None, default=None
        The source of the permutations.
    n_jobs : int or None, default=None
        Threads that share the permutations. The result does not depend on it.

    Returns
    -------
    SignificanceResult
        `statistic` and `pvalue`. Above 1e300 the statistic keeps only its order, not its value.

    See Also
    --------
    set_test : The same question, from z-scores and their correlations alone.
    higher_criticism : The same statistic, for independent P-values.
    skrw.GraphletScreeningSelector : Finds which features have an effect.

    Notes
    -----
    With covariates, the residuals of a robust fit of `y` are permuted, and the covariates taken out
    again. Rows move only within the levels of factors, as far as those leave room. With one factor
    alone the test is exact; otherwise it holds its level closely.

    References
    ----------
    J. Jin and Z. T. Ke, "Rare and Weak effects in Large-Scale Inference: methods and phase
    diagrams", arXiv:1410.4578. Section 3.1 defines the statistic.

    Examples
    --------
    >>> import numpy as np
    >>> from skrw.stats import association_test
    >>> X = np.random.default_rng(0).normal(size=(100, 500))
    >>> association_test(X, X[:, 0] + X[:, 1] > 0, n_resamples=99, rng=0).pvalue
    0.01
    """
    n_resamples = check_number("n_resamples", n_resamples, at_least=1, integer=True)
    n_jobs = check_number("n_jobs", n_jobs, integer=True, also=[None])
    matrix, given = read_numeric(X, y, target_type, covariates)
    problem = read_problem(matrix, given, is_weighted=False)
    design = problem.design
    tested = design.varies
    if not tested.any():
        return SignificanceResult(-np.inf, 1.0)
    statistic = hc_of_scores(marginal_scores(design, problem.target)[tested])

    basis = response_basis(design, problem.target)
    # Under the null hypothesis R² has a beta distribution, which turns P-values into cutoffs.
    bounds = pvalue_bounds(statistic, int(tested.sum()))
    cutoffs = betainccinv(*null_shapes(design.freedom + 1, basis.shape[1]), bounds)
    responses = max(BLOCK_ENTRIES // max(design.n_samples, design.n_features), MIN_RESPONSES)
    sizes = [span.stop - span.start for span in spans(n_resamples, responses // basis.shape[1])]
    rng = np.random.default_rng(rng)
    noise = robust_residuals(basis, problem.directions)
    groups = strata(problem)
    tasks = ((design, tested, noise, orders_within(groups, size, rng), cutoffs) for size in sizes)
    counts = Runner(n_jobs).map(_count_reaching, tasks, total=len(sizes), stage="Permutations")
    return SignificanceResult(statistic, resampled_pvalue(sum(counts), n_resamples))


def _count_reaching(
    design: DataDesign, tested: Mask, noise: Floats, orders: Indices, cutoffs: Floats
) -> int:
    """Count the permutations whose statistic is at least the observed one.

    Each row of `orders` is a permutation of the rows of `noise`. It counts if, for some i, the i-th
    largest R² among the `tested` columns reaches the i-th cutoff.
    """
    n, rank = noise.shape
    permuted = noise[orders.T].reshape(n, -1)
    if design.freedom < n - 1:  # Take the covariates out again, and restore orthonormal columns.
        left = design.whiten(permuted).reshape(n, -1, rank).swapaxes(0, 1)
        permuted = np.linalg.qr(left)[0].swapaxes(0, 1).reshape(n, -1)
    projections = design.correlate(permuted)[tested].reshape(-1, len(orders), rank)
    return count_reaching(np.einsum("jbk,jbk->bj", projections, projections), cutoffs)
