import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skrw.stats import association_test, higher_criticism


@pytest.fixture
def X():
    return np.random.default_rng(0).integers(0, 3, (30, 40)).astype(float)


@pytest.fixture
def y(X):
    return 0.5 * X[:, 0] + np.random.default_rng(1).normal(size=30)


def test_a_numeric_target_gets_higher_criticism_on_correlation_tests(X, y):
    expected = higher_criticism([stats.pearsonr(column, y).pvalue for column in X.T])
    assert association_test(X, y).statistic == pytest.approx(expected.statistic)


def test_three_classes_get_the_permutation_test_of_higher_criticism_on_f_tests(X):
    labels, rng = np.repeat(["a", "b", "c"], 10), np.random.default_rng(0)
    orders = np.vstack([np.arange(30), *(rng.permutation(30) for _ in range(1500))])
    pvalues = stats.f_oneway(*np.split(X[orders], 3, axis=1), axis=1).pvalue
    observed, *null = higher_criticism(np.nan_to_num(pvalues, nan=1)).statistic
    statistic, pvalue = association_test(X, labels, n_resamples=4000, rng=0)
    assert statistic == pytest.approx(observed)
    assert pvalue == pytest.approx(np.mean(np.array(null) >= observed), abs=0.045)


@pytest.mark.parametrize("agreeing", [3, 4, 5, 6])
def test_one_binary_feature_gets_fishers_exact_test_ties_included(agreeing):
    table = [[agreeing, 6 - agreeing], [6 - agreeing, agreeing]]
    feature = 0.3 + 0.1 * np.repeat([0, 1, 0, 1], np.ravel(table))
    result = association_test(feature[:, None], np.arange(12) < 6, n_resamples=9999, rng=0)
    exact = stats.fisher_exact(table).pvalue
    assert result.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 9999) + 1e-9)


def test_the_level_holds_on_correlated_skewed_features():
    rng = np.random.default_rng(0)
    X = np.exp(rng.normal(size=(20, 1)) + 0.5 * rng.normal(size=(20, 30)))
    tests = (association_test(X, y, n_resamples=19, rng=rng) for y in rng.lognormal(size=(600, 20)))
    pvalues = np.array([test.pvalue for test in tests])
    assert 0.025 <= np.mean(pvalues <= 0.05) <= 0.075
    assert 0.44 <= np.mean(pvalues <= 0.5) <= 0.56


@pytest.mark.parametrize("name", ["colon", "prostate"])
def test_tumours_are_related_to_expression(name, public_data):
    data = public_data(name)
    assert association_test(data["X"], data["y"], rng=0).pvalue <= 0.01


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        pl.DataFrame,
        np.ndarray.tolist,
        np.int8,
        np.float32,
        np.asfortranarray,
        sparse.coo_matrix,
        sparse.csr_array,
        lambda X: X * np.logspace(-8, 8, 40),
        lambda X: X + 1e8,
        lambda X: np.c_[X, np.zeros(30), np.full(30, 0.1)],
    ],
)
def test_the_form_of_x_and_constant_columns_do_not_matter(form, X, y):
    X.flags.writeable = False
    expected = association_test(X, y, rng=0)
    assert_allclose(tuple(association_test(form(X), y, rng=0)), tuple(expected), rtol=1e-6)


def test_the_coding_of_two_classes_does_not_matter(X, y):
    codings = [y > 0, np.where(y > 0, "case", "control"), 1e8 + (y > 0), pd.Categorical(y > 0)]
    first, *others = (tuple(association_test(X, coding, rng=0)) for coding in codings)
    assert_allclose(others, [first] * 3)


def test_threads_do_not_change_the_result():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(10, 5000)), rng.normal(size=10)
    serial = association_test(X, y, n_resamples=499, rng=0)
    assert association_test(X, y, n_resamples=499, rng=0, n_jobs=2) == serial


def test_effects_whose_pvalues_underflow_stay_in_order():
    y, noise = np.random.default_rng(0).normal(size=(2, 2000))
    results = [association_test(np.c_[y + s * noise], y, n_resamples=19) for s in (1, 0.1, 0.01, 0)]
    statistics = [result.statistic for result in results]
    assert np.isfinite(statistics).all()
    assert np.all(np.diff(statistics) > 0)
    assert {result.pvalue for result in results} == {0.05}


def test_constant_features_are_no_evidence(y):
    assert association_test(np.ones((30, 3)), y).pvalue == 1


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda X, y: (np.where(X == 2, np.nan, X), y), "X contains NaN"),
        (lambda X, y: (X, np.r_[np.inf, y[1:]]), "y contains infinity"),
        (lambda X, y: (X, np.ones(30)), "constant"),
        (lambda X, y: (X, ["a"] * 30), "one class"),
        (lambda X, y: (X, y[1:]), "inconsistent"),
        (lambda X, y: (X[:2], y[:2]), "minimum of 3"),
    ],
)
def test_bad_input_is_named(spoil, cause, X, y):
    with pytest.raises(ValueError, match=cause):
        association_test(*spoil(X, y))


@pytest.mark.parametrize("n_classes", [None, 2, 3])
def test_the_level_holds_with_covariates_that_drive_x_and_y(n_classes):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(200):
        covariates = rng.normal(size=(40, 10))
        X = rng.normal(size=(40, 30)) + covariates @ rng.normal(size=(10, 30))
        y = covariates[:, :2].sum(axis=1) + rng.normal(size=40)
        if n_classes:
            y = np.digitize(y, np.quantile(y, np.arange(1, n_classes) / n_classes)).astype(str)
        pvalues.append(
            association_test(X, y, covariates=covariates, n_resamples=19, rng=rng).pvalue
        )
    assert 0.015 <= np.mean(np.array(pvalues) <= 0.05) <= 0.09
    assert 0.4 <= np.mean(np.array(pvalues) <= 0.5) <= 0.6


def test_a_factor_gives_the_exact_test_within_its_levels():
    # In each of two sites, 3 of 6 rows are cases and 3 carry the feature; 5 of those coincide.
    site, is_case = np.repeat(["a", "b"], 6), np.tile(np.arange(6) < 3, 2)
    feature = np.array([1, 1, 1, 0, 0, 0, 1, 1, 0, 1, 0, 0])
    within = stats.hypergeom(6, 3, 3).pmf(range(4))
    exact = 2 * np.convolve(within, within)[5:].sum()
    result = association_test(feature[:, None], is_case, covariates=site, n_resamples=20_000, rng=0)
    assert result.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact / 20_000))


def skewed(rng):
    return rng.lognormal(0, 1.5, (40, 60)), rng.lognormal(0, 1.5, 40), rng.normal(size=(40, 14))


def unequal_batches(rng):
    batch, age = np.arange(40) % 2, rng.normal(size=40)
    values = rng.normal(size=(40, 61)) * (1 + 4 * batch[:, None])
    return values[:, 1:], values[:, 0] + age, np.c_[age, batch]


def unequal_batches_regressed_out(rng):
    X, y, covariates = unequal_batches(rng)
    terms = np.c_[np.ones(40), covariates]
    return *(values - terms @ np.linalg.pinv(terms) @ values for values in (X, y)), None


@pytest.mark.parametrize("draw", [skewed, unequal_batches, unequal_batches_regressed_out])
def test_the_level_holds_with_covariates_where_the_noise_is_not_normal(draw):
    rng = np.random.default_rng(0)
    pvalues = np.array(
        [
            association_test(X, y, covariates=covariates, n_resamples=19, rng=rng).pvalue
            for X, y, covariates in (draw(rng) for _ in range(200))
        ]
    )
    assert np.mean(pvalues <= 0.05) <= 0.09
    assert 0.35 <= np.mean(pvalues <= 0.5) <= 0.6


def test_an_effect_behind_a_covariate_with_many_tied_values_is_found():
    rng = np.random.default_rng(0)
    age = np.arange(100) // 2
    X = rng.normal(size=(100, 200)) + age[:, None]
    y = X[:, 0] + rng.normal(size=100)
    assert association_test(X, y, covariates=age, n_resamples=199, rng=0).pvalue == 1 / 200
