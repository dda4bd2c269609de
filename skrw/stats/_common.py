"""Whether signals are common, so that an empirical null would take them for its own spread.

Correlated columns widen the bulk of the scores too, but they do so for shuffled rows as well.
"""

from dataclasses import replace

import numpy as np

from skrw._input import Problem
from skrw.stats._marginal import response_basis

SHUFFLES, SAMPLED_COLUMNS = 19, 2000
# The median column must explain this many times what it does under shuffling, and lie this many
# standard deviations above that.
WIDER, CLEAR = 1.25, 3.5
# The deviation counts as at least this share of the median, over √p. Independent columns have 2.3,
# and rare signals add to that.
MEDIAN_ERROR = 3.3


def are_common(problem: Problem) -> bool:
    features, target = np.flatnonzero(problem.design.varies), problem.target
    some = problem.design.take(features[:: 1 + len(features) // SAMPLED_COLUMNS])
    rng = np.random.default_rng(0)
    rows = np.argsort(some.combine(rng.standard_normal(some.n_features)))  # whatever their order
    values, medians = target.values.copy(), []
    for _ in range(1 + SHUFFLES):
        basis = response_basis(some, replace(target, values=values))
        explained = np.sum(some.correlate(basis) ** 2, axis=1)
        medians.append(np.median(explained) / np.sum(problem.weights @ basis**2))
        values[rows] = target.values[rng.permutation(rows)]
    own, mean, spread = medians[0], np.mean(medians[1:]), np.std(medians[1:])
    spread = max(spread, MEDIAN_ERROR * mean / np.sqrt(some.n_features * basis.shape[1]))
    return bool(own > WIDER * mean and own > mean + CLEAR * spread)
