"""The posterior of the columns of X, where a column may have several features.

A column has an effect in a draw if any of its features has one. That is recorded at the place of
its line, so that the decision works on columns just as it does when each has only a line.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from skrw._runtime import Floats
from skrw.graphlets.posterior._chains import Posterior
from skrw.graphlets.posterior.sampler import ABSENT


def by_column(posterior: Posterior) -> Posterior:
    """The posterior with the inclusions of columns in place of those of features."""
    terms, shape = posterior.pool.terms, posterior.included.shape
    if not posterior.pool.has_terms:
        return posterior
    included = (posterior.included.reshape(-1, shape[2]) @ terms.T > 0).reshape(shape)
    frequency = included.mean(axis=(0, 1))
    # The Rao-Blackwellised probabilities are steadier, but add up only if no two effects coincide.
    coincide = terms @ posterior.included.mean(axis=(0, 1)) > frequency + 1e-9
    probabilities = np.where(coincide, frequency, np.minimum(terms @ posterior.probabilities, 1))
    return replace(posterior, probabilities=probabilities, included=included)


def column_correlations(posterior: Posterior, correlations: Any) -> Floats:
    """How alike the columns are: as their lines are, or as their likeliest own features are.

    A factor has no line, and one wild value hides what a line has in common with another.
    """
    first, second = posterior.pool.columns.T
    leading = np.arange(len(first))
    if np.array_equal(first, leading):
        return correlations
    own = np.flatnonzero((first != ABSENT) & (second == ABSENT))
    ascending = own[np.argsort(posterior.probabilities[own], kind="stable")]
    leading[first[ascending]] = ascending  # The last assignment to each column stands.
    alike = np.maximum(np.abs(correlations), np.abs(correlations[np.ix_(leading, leading)]))
    is_line = first == np.arange(len(first))
    return np.maximum(alike * np.outer(is_line, is_line), np.eye(len(first)))


def term_strengths(posterior: Posterior, of_columns: Posterior) -> Floats:
    """The mean squared effect of each feature, by which a column is said to act through it.

    A parabola may be drawn as a steep line and a hinge that cancels half of it. So a line counts
    for no more than the slope that is left of all its column's terms together.
    """
    pool, squares = posterior.pool, posterior.squares
    has_terms = np.diff(pool.terms.indptr) > 1
    if not has_terms.any():
        return squares
    slopes = (pool.terms * pool.gram) @ posterior.effects
    net = slopes**2 / of_columns.probabilities.clip(np.finfo(float).eps)
    return np.where(has_terms, np.minimum(squares, net), squares)
