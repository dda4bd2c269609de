"""Rows from which covariates were regressed out beforehand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from skrw import (
    GraphletScreeningCV,
    GraphletScreeningSelector,
    HCThresholdSelector,
    graphlet_scores,
)
from skrw._design import data_design
from skrw._input._regressed import regressed_directions
from skrw.stats import association_test

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:No feature passed", "ignore:method='classic' selected"
)


def draw(n=60, p=200, k=15, effect=0.0):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(n, k))
    X = rng.normal(size=(n, p)) + covariates @ rng.normal(size=(k, p))
    return X, effect * X[:, 5] + covariates.sum(axis=1) + rng.normal(size=n), covariates


def regressed(X, y, covariates):
    terms = np.c_[np.ones(len(y)), covariates]
    return [values - terms @ np.linalg.lstsq(terms, values, rcond=None)[0] for values in (X, y)]


def found(X, y):
    return regressed_directions(data_design(X), (y - y.mean())[:, None].astype(float))


def assert_spans(directions, covariates):
    expected = linalg.orth(covariates - covariates.mean(axis=0))
    assert_allclose(directions @ directions.T, expected @ expected.T, atol=1e-3)


AFTERWARDS = {
    "nothing": lambda X, y: (X, y),
    "standardised": lambda X, y: (X / X.std(axis=0), y / y.std()),
    "float32": lambda X, y: (np.float32(X + 10), np.float32(y + 10)),
    "four decimals": lambda X, y: (X.round(4), y.round(4)),
    "scaled": lambda X, y: (X * np.logspace(-8, 8, X.shape[1]), y * 1e-200),
    "offset": lambda X, y: (X + 1e8, y + 1e8),
    "sparse": lambda X, y: (sparse.csr_array(X), y),
}


@pytest.mark.parametrize("change", AFTERWARDS)
@pytest.mark.parametrize("shape", [(60, 200, 15), (60, 61, 1), (500, 700, 3)], ids=str)
def test_the_directions_are_those_of_the_covariates(shape, change):
    X, y, covariates = draw(*shape)
    assert_spans(found(*AFTERWARDS[change](*regressed(X, y, covariates))), covariates)


def test_copies_that_crowd_the_first_sample_of_columns_do_not_matter():
    X, y, covariates = draw()
    X = np.c_[np.tile(X[:, :9], 2500), X]
    assert_spans(found(*regressed(X, y, covariates)), covariates)


def test_rounding_that_is_left_of_explained_columns_does_not_hide_them():
    X, y, covariates = draw(k=3)
    X[:, :40] = covariates @ X[:3, :40] + 2
    assert_spans(found(*regressed(X, y, covariates)), covariates)


def test_levels_with_one_row_count_although_their_rows_become_equal():
    X, y, _ = draw()
    levels = np.eye(6)[np.r_[0, 1, 2, 3, 3, np.full(55, 4)]]
    assert_spans(found(*regressed(X, y, levels)), levels)


@pytest.mark.parametrize("repeats_y", [False, True])
def test_repeated_rows_are_no_covariates_and_hide_none(repeats_y):
    rows = np.r_[np.arange(60), np.arange(20), 0]
    X, y, covariates = (values[rows] for values in draw())
    if not repeats_y:
        y = y + np.random.default_rng(1).normal(size=len(y))
    assert found(X, y).shape == (81, 0)
    assert_spans(found(*regressed(X, y, covariates)), covariates)


def test_null_vectors_along_which_y_varies_are_no_covariates():
    X, y, covariates = draw()
    smooth = np.exp(-((np.linspace(0, 9, 200) - 4 * X[:, :1] / X[:, 0].max() - 4) ** 2))
    mostly_zero = sparse.csr_array(X * (X > 9))
    for columns in (X, regressed(X, y, covariates)[0], X[:, :5] @ X[:5], smooth, mostly_zero):
        assert found(columns, y).shape == (60, 0)


def test_columns_that_all_copy_y_are_fitted():
    y = draw()[1]
    assert HCThresholdSelector().fit(np.tile(y[:, None], 70), y).get_support().any()


@pytest.mark.parametrize("effect", [0.0, 2.0])
def test_every_result_is_that_of_passing_the_covariates(effect):
    X, y, covariates = draw(effect=effect)
    given, before = (X, y), regressed(X, y, covariates)
    for function in (
        lambda *data, **kw: HCThresholdSelector().fit(*data, **kw).scores_,
        lambda *data, **kw: GraphletScreeningSelector().fit(*data, **kw).coef_,
        lambda *data, **kw: tuple(association_test(*data, n_resamples=99, rng=0, **kw)),
        graphlet_scores,
    ):
        assert_allclose(function(*before), function(*given, covariates=covariates), atol=0.02)
    selected = np.flatnonzero(GraphletScreeningSelector().fit(*before).coef_)
    assert selected.tolist() == ([5] if effect else [])


@pytest.mark.parametrize("given", [slice(None), slice(9, None), slice(2)], ids=str)
def test_covariates_that_are_both_given_and_regressed_out_count_once(given):
    X, y, covariates = draw()
    X_left, y_left = regressed(X, y, covariates[:, :9])
    selector = HCThresholdSelector().fit(np.float32(X_left), y_left, covariates[:, given])
    expected = HCThresholdSelector().fit(X, y, np.c_[covariates[:, :9], covariates[:, given]])
    assert_allclose(selector.scores_, expected.scores_, atol=1e-4)


def test_the_folds_of_a_search_allow_for_them_too():
    X, y, covariates = draw(effect=2.0)

    def coefficients(*data):
        seen = []
        search = GraphletScreeningCV([3.0], [3.0], cv=3, method="classic", noise_std=1.0)
        search.set_params(scoring=lambda fit, X, y: seen.append(fit.coef_) or 0).fit(*data)
        return np.array(seen)

    expected = coefficients(X, y, covariates)
    assert_array_equal(expected[:, 5] != 0, True)
    assert_allclose(coefficients(*regressed(X, y, covariates)), expected, atol=1e-8)
