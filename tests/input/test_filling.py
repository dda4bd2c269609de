"""Gaps are filled with the conditional means of a normal law, in every storage."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skrw import GraphletScreeningSelector
from skrw._input import _filling, read_problem, with_gaps_filled

RNG = np.random.default_rng(0)
COVARIANCE = 0.8 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
WHOLE = np.c_[RNG.multivariate_normal(np.zeros(4), COVARIANCE, 4000), RNG.normal(size=4000)]
X = np.where(RNG.random(WHOLE.shape) < 0.15, np.nan, WHOLE)


def filled(X):
    selector = GraphletScreeningSelector(missing="mean")
    return with_gaps_filled(read_problem(*selector._read_fit(X, WHOLE[:, 0]), "mean"))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, da.from_array])
def test_the_fills_are_those_of_the_true_law_and_an_independent_column_gets_none(form, monkeypatch):
    rng = np.random.default_rng(1)
    monkeypatch.setattr(_filling, "BLOCK_ENTRIES", 15_000)
    expected = X[:, :4].copy()
    for row in expected:
        gap = np.isnan(row)
        row[gap] = COVARIANCE[gap][:, ~gap] @ np.linalg.solve(COVARIANCE[~gap][:, ~gap], row[~gap])
    problem = filled(form(X))
    design = problem.design
    assert problem.filled.features.tolist() == [0, 1, 2, 3]
    assert_allclose(
        (design.columns(slice(None)) * design.scale + design.mean)[:, :4], expected, atol=0.2
    )
    weights, columns = rng.normal(size=5), design.columns(slice(None))
    assert_allclose(design.correlate(design.combine(weights)), columns.T @ columns @ weights)
