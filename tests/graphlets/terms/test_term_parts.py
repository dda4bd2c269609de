"""The bins, the score tests and the random effect behind the further terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from skrw._families import one_way
from skrw.graphlets import Regressors
from skrw.graphlets.terms._bins import GAP, _levels, _quantiles
from skrw.graphlets.terms._pairs import _all_tests
from skrw.graphlets.terms._residual import WorkingResidual
from skrw.graphlets.terms._term import Shape

RNG = np.random.default_rng(0)
N = 3000
X = RNG.normal(size=(N, 3))


def residual(y):
    regressors = Regressors(np.c_[np.ones(N), X[:, 0]], np.array([-1, 0]), np.zeros(2, int))
    return WorkingResidual(0, y, np.ones(N), regressors, np.array([[-1, -1], [0, -1]]), 1.0, False)


def test_bins_keep_the_order_and_nearly_all_of_a_column():
    binned = _quantiles(np.r_[np.nan, X[:, 0]])
    assert binned.codes[0] == GAP
    assert np.all(np.diff(binned.codes[1:][np.argsort(X[:, 0])].astype(int)) >= 0)
    assert np.corrcoef(binned.values[binned.codes[1:]], X[:, 0])[0, 1] > 0.999


def test_levels_go_by_size_then_by_first_row_and_rare_ones_are_pooled():
    binned = _levels(np.repeat([7.0, 9, 3, 5, 1], [4, 1, 4, 6, 2]))
    assert_array_equal(binned.codes, np.repeat([1, 3, 2, 0, 3], [4, 1, 4, 6, 2]))
    assert binned.has_pool


def test_a_terms_test_is_the_fall_in_the_sum_of_squares():
    rng = np.random.default_rng(1)
    y, term = X[:, 0] + rng.normal(0, 0.5, N), X[:, 0] + X[:, 1]
    known = np.c_[np.ones(N), X[:, 0]]
    before, after = (np.linalg.lstsq(Z, y, rcond=None)[1][0] for Z in (known, np.c_[known, term]))
    assert residual(y).term_tests(term[None])[0] == pytest.approx(before - after)


def test_the_screen_of_pairs_has_the_score_of_their_product():
    rng = np.random.default_rng(1)
    y, sides = 0.2 * np.sign(X[:, 1] * X[:, 2]) + rng.normal(0, 0.5, N), 1 * (X[:, 1:] > 0)
    shapes = [Shape(k, codes, np.array([-1.0, 1])) for k, codes in enumerate(sides.T)]
    expected = (stats.zscore(sides).prod(axis=1) @ residual(y).scores) ** 2 / N
    assert _all_tests(residual(y), shapes)[0, 1] == pytest.approx(expected, rel=1e-3)


def test_the_random_effect_has_the_likelihood_of_the_contrasts():
    rng = np.random.default_rng(1)
    Z, y = np.eye(4)[np.repeat(np.arange(4), [1, 2, 3, 6])], rng.normal(size=12) + 3
    contrasts = linalg.null_space(np.ones((1, 12))).T

    def log_density(variance):
        covariance = contrasts @ (np.eye(12) + variance * Z @ Z.T) @ contrasts.T
        return stats.multivariate_normal(cov=covariance).logpdf(contrasts @ y)

    fit = one_way(Z.T @ y[:, None], Z.sum(axis=0), np.array([0.5, 4]))
    assert_allclose(
        (fit.explained - fit.volume) / 2, [log_density(v) - log_density(0) for v in (0.5, 4)]
    )
