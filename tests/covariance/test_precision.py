import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks._classes import banded_precision
from skrw.covariance import SparsePrecision
from skrw.covariance._nearest import nearest


def banded(p, *bands):
    return banded_precision(p, *bands).toarray()


def draw(precision, n):
    noise = np.random.default_rng(0).normal(size=(n, len(precision)))
    return noise @ np.linalg.cholesky(np.linalg.inv(precision)).T


def estimate(X, **settings):
    return SparsePrecision(**settings).fit(X).precision_.toarray()


@parametrize_with_checks([SparsePrecision()])
def test_passes_scikit_learn_checks(estimator, check):
    check(estimator)


@given(st.integers(2, 40), st.integers(1, 150), st.integers(1, 40), st.integers(0, 99))
def test_is_symmetric_and_positive_definite_whatever_the_columns(n, p, rank, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, p))
    X = X[:, rng.integers(p, size=p)] * (rng.random(p) > 0.1) + 3
    precision = estimate(X * 10.0 ** rng.integers(-8, 9, size=p))
    assert_array_equal(precision, precision.T)
    root = np.sqrt(precision.diagonal())
    assert np.linalg.eigvalsh(precision / root / root[:, None]).min() > 1e-12


@pytest.mark.parametrize(
    "truth",
    [banded(60, 0.45), banded(60, 0.5, 0.25), np.kron(np.eye(15), 1.25 * np.eye(4) - 0.25)],
    ids=["chain", "band", "blocks"],
)
def test_recovers_the_graph_and_values_from_shuffled_columns(truth):
    order = np.random.default_rng(1).permutation(60)
    truth = truth[np.ix_(order, order)]
    precision = estimate(draw(truth, 8000), alpha=0.001)
    assert_array_equal(precision != 0, truth != 0)
    assert_allclose(precision, truth, atol=0.06)


def test_finds_a_chain_with_more_features_than_samples():
    truth = banded(600, 0.45)
    precision = estimate(draw(truth, 200))
    assert np.linalg.norm(precision - truth) < 0.15 * np.linalg.norm(truth)


def test_is_the_inverse_sample_covariance_when_every_link_is_significant():
    X = draw(np.eye(4) + 0.5, 5000)
    assert_allclose(estimate(X), np.linalg.inv(np.cov(X.T)), rtol=2e-3)


def test_independent_features_are_linked_in_a_share_alpha_of_the_samples():
    samples = np.random.default_rng(0).normal(size=(100, 12, 40))
    linked = [np.count_nonzero(estimate(X, alpha=0.2)) > 40 for X in samples]
    assert 0.1 < np.mean(linked) < 0.3


def test_false_links_stay_a_small_share_of_those_found():
    truth = np.eye(1000)
    truth[:100, :100] = banded(100, 0.45)
    links = np.triu(estimate(draw(truth, 200)), k=1) != 0
    assert links.sum() > 90
    assert np.mean(truth[links] == 0) < 0.05


def test_without_neighbours_it_holds_the_inverse_variances():
    X = draw(banded(10, 0.45), 100)
    assert_allclose(estimate(X, max_neighbors=0), np.diag(1 / X.var(axis=0, ddof=1)))


def test_follows_the_units_and_order_of_the_columns():
    X = draw(banded(30, 0.45), 200)
    gain, order = np.logspace(-8, 8, 30), np.random.default_rng(0).permutation(30)
    assert_allclose(estimate((X + 1e8) * gain) * np.outer(gain, gain), estimate(X), atol=1e-5)
    assert_allclose(estimate(X[:, order]), estimate(X)[np.ix_(order, order)], atol=1e-10)


@pytest.mark.parametrize("form", [pd.DataFrame, np.ndarray.tolist, np.float32, np.int8])
def test_other_forms_of_the_same_numbers_give_the_same_estimate(form):
    X = (5 * draw(banded(10, 0.45), 100)).round()
    assert_allclose(estimate(form(X)), estimate(X))


def test_score_is_the_normal_log_likelihood():
    X = draw(banded(10, 0.45), 200)
    model = SparsePrecision().fit(X[:100])
    law = stats.multivariate_normal(X[:100].mean(axis=0), np.linalg.inv(model.precision_.toarray()))
    assert model.score(X[100:]) == pytest.approx(law.logpdf(X[100:]).mean())


@pytest.mark.parametrize(
    ("settings", "X", "cause"),
    [
        ({"alpha": 0}, np.eye(3), "alpha"),
        ({"max_neighbors": 1.5}, np.eye(3), "max_neighbors"),
        ({}, np.ones((1, 3)), "1 sample"),
        ({}, np.full((3, 3), np.nan), "NaN"),
        ({}, 1e200 * np.eye(3), "Rescale"),
    ],
)
def test_bad_input_is_named(settings, X, cause):
    with pytest.raises(ValueError, match=cause):
        estimate(X, **settings)


@given(st.integers(2, 200), st.integers(1, 12))
def test_nearest_features_are_those_of_a_full_sort(p, count):
    count = min(count, p - 1)
    vectors = np.random.default_rng(p).normal(size=(p, 20))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    sizes = np.abs(vectors @ vectors.T) - 2 * np.eye(p)
    others, strengths = nearest(vectors, np.arange(p), count)
    assert_allclose(strengths, -np.sort(-sizes)[:, :count], atol=1e-6)
    assert_allclose(strengths, np.take_along_axis(sizes, others, axis=1), atol=1e-6)
