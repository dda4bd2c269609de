"""A permutation test of whether signals are common.

An empirical null would take common signals for its own spread. They raise the R² of the median
column. Correlated columns can raise it too, but they do so for permuted rows as well.
"""

import numpy as np

from skrw._input import Problem, orthonormal
from skrw.stats._marginal import Stratum, response_basis

# y is permuted this many times, which suffices for a mean and a standard deviation.
N_PERMUTATIONS = 19
# The median is taken over at most this many columns, to bound the cost.
SAMPLED_COLUMNS = 2000
# Signals are common if the median R² is this many times its mean under permutation. A smaller
# excess, however sure, changes the empirical null little.
MIN_RATIO = 1.25
# The excess must also be this many standard deviations, so that noise alone seldom shows it.
MIN_DEVIATIONS = 3.5
# Among p columns, that deviation counts as at least this share of the median, over √p. It is 2.3
# for independent columns, and rare signals add to that.
MEDIAN_ERROR = 3.3


def are_common(problem: Problem | Stratum) -> bool:
    """Whether the median column explains clearly more of y than it does of permutations of y."""
    target = problem.target
    features = np.flatnonzero(problem.design.varies)
    if not len(features):
        return False
    design = problem.design.take(features[:: 1 + len(features) // SAMPLED_COLUMNS])
    rng = np.random.default_rng(0)
    # The rows are sorted by a random projection, so that their given order does not matter.
    rows = np.argsort(design.combine(rng.standard_normal(design.n_features)))
    order, medians = np.arange(len(rows)), []
    for _ in range(1 + N_PERMUTATIONS):
        if isinstance(problem, Stratum):  # Its rows are not those of y, so residuals are permuted.
            permuted = response_basis(design, target)[order]
            basis = orthonormal(permuted - design.nuisance @ (design.nuisance.T @ permuted))[0]
        else:
            basis = response_basis(design, target.take(order))
        explained = np.sum(design.correlate(basis) ** 2, axis=1)
        medians.append(np.median(explained) / np.sum(problem.weights @ basis**2))
        order[rows] = rng.permutation(rows)
    observed, mean = medians[0], np.mean(medians[1:])
    least_spread = MEDIAN_ERROR * mean / np.sqrt(design.n_features * basis.shape[1])
    spread = max(np.std(medians[1:]), least_spread)
    return bool(observed > MIN_RATIO * mean and observed > mean + MIN_DEVIATIONS * spread)
