"""A permutation test for any relation between the columns of X and y."""

from typing import Any

import numpy as np
from scipy.special import betainccinv
from sklearn.utils import check_array

from skrw._checks import check_number
from skrw._design import BLOCK_ENTRIES, SPARSE_FORMATS, DataDesign, data_design, spans
from skrw._parallel import Runner
from skrw._target import read_target
from skrw._typing import Floats, Indices, Mask
from skrw.stats._marginal import marginal_scores, null_shapes, response_basis
from skrw.stats._resampling import count_reaching, hc_of_scores, pvalue_bounds, resampled_pvalue
from skrw.stats._result import SignificanceResult

# Each batch of permutations is one pass over X, so even a very wide X takes this many responses.
MIN_RESPONSES = 16


def association_test(
    X: Any,
    y: Any,
    *,
    n_resamples: int = 999,
    target_type: str = "auto",
    rng: Any = None,
    n_jobs: int | None = None,
) -> SignificanceResult:
    """Test whether any feature is related to `y`, however the features are correlated.

    The statistic is orthodox Higher Criticism on each feature's t test against `y` (its F test,
    for three or more classes). The P-value comes from permuting `y`, so it needs only that the
    rows are exchangeable.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        It may be memory-mapped. Constant columns are left out.
    y : array-like of shape (n_samples,)
        Numbers or class labels.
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

    Examples
    --------
    >>> import numpy as np
    >>> from skrw.stats import association_test
    >>> X = np.random.default_rng(0).normal(size=(100, 500))
    >>> association_test(X, X[:, 0] + X[:, 1] > 0, n_resamples=99, rng=0).pvalue
    0.01
    """
    check_number("n_resamples", n_resamples, at_least=1, integer=True)
    check_number("n_jobs", n_jobs, integer=True, also=[None])
    X = check_array(X, accept_sparse=SPARSE_FORMATS, ensure_min_samples=3, input_name="X")
    n = X.shape[0]
    target, design = read_target(y, n, target_type), data_design(X)
    tested = design.varies
    if not tested.any():
        return SignificanceResult(-np.inf, 1.0)
    statistic = hc_of_scores(marginal_scores(design, target)[tested])

    basis = response_basis(target)
    bounds = pvalue_bounds(statistic, int(tested.sum()))
    cutoffs = betainccinv(*null_shapes(*basis.shape), bounds)
    responses = max(BLOCK_ENTRIES // max(X.shape), MIN_RESPONSES)
    sizes = [span.stop - span.start for span in spans(n_resamples, responses // basis.shape[1])]
    rng = np.random.default_rng(rng)
    orders = (rng.permuted(np.tile(np.arange(n), (size, 1)), axis=1) for size in sizes)
    tasks = ((design, tested, basis, order, cutoffs) for order in orders)
    counts = Runner(n_jobs).map(_count_reaching, tasks, total=len(sizes), stage="Permutations")
    return SignificanceResult(statistic, resampled_pvalue(sum(counts), n_resamples))


def _count_reaching(
    design: DataDesign, tested: Mask, basis: Floats, orders: Indices, cutoffs: Floats
) -> int:
    """How many of the `orders` of the rows reach the cutoffs, which are values of R²."""
    projections = design.correlate(basis[orders.T].reshape(len(basis), -1))[tested]
    projections = projections.reshape(-1, len(orders), basis.shape[1])
    return count_reaching(np.einsum("jbk,jbk->bj", projections, projections), cutoffs)
