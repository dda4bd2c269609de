import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks._common import peak_megabytes
from benchmarks.testing import moving_average
from skrw._design import data_design
from skrw.covariance import HCBandwidth
from skrw.datasets import make_banded_data
from skrw.stats import _lags
from skrw.stats._bands import floored_hc, floored_hc_tail


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def X(rng):
    return moving_average(80, 30, 2, lambda size: rng.integers(0, 3, size)).astype(float)


@parametrize_with_checks([HCBandwidth()])
def test_scikit_learn_accepts_the_estimator(estimator, check):
    check(estimator)


def test_rare_and_weak_bands_are_found():
    X, _ = make_banded_data(epsilon=0.01, correlation=0.225, random_state=0)
    assert HCBandwidth().fit(X).bandwidth_ == 2


@pytest.mark.parametrize("law", ["normal", "exponential", "poisson"])
@pytest.mark.parametrize(("p", "width"), [(8, 1), (200, 4)])
def test_strong_full_bands_are_found(law, p, width, rng):
    X = moving_average(300, p, width, getattr(rng, law))
    assert HCBandwidth(6, alpha=0.01).fit(X).bandwidth_ == width


def test_a_lone_copy_beyond_empty_bands_is_found(rng):
    X = rng.normal(size=(40, 200))
    X[:, 57] = X[:, 50]
    assert HCBandwidth().fit(X).bandwidth_ == 7


def test_the_level_holds_on_gaussian_noise(rng):
    pvalues = np.array([HCBandwidth(1).fit(X).pvalues_ for X in rng.normal(size=(500, 20, 40))])
    assert 0.025 <= np.mean(pvalues <= 0.05) <= 0.075


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: rng.lognormal(size=size),
        lambda rng, size: rng.standard_t(3, size),
        lambda rng, size: rng.poisson(0.03, size),
        lambda rng, size: rng.random(size) < 0.2,
        lambda rng, size: rng.normal(size=size) * rng.lognormal(0, 0.4, (size[0], 1)),
        lambda rng, size: rng.uniform(size=size),
    ],
    ids=["skewed", "heavy", "sparse", "binary", "uneven rows", "uniform"],
)
def test_uncorrelated_columns_of_other_laws_raise_no_false_alarm(draw, rng):
    assert sum(HCBandwidth(2).fit(draw(rng, (40, 300))).bandwidth_ > 0 for _ in range(10)) <= 2


def test_one_row_that_is_wild_in_two_columns_is_no_band(rng):
    X = rng.normal(size=(100, 5000))
    X[0, [10, 12]] = 12
    assert HCBandwidth(2).fit(X).bandwidth_ == 0


def test_gaussian_columns_get_the_t_test_across_blocks(rng, monkeypatch):
    monkeypatch.setattr(_lags, "CACHE_ENTRIES", 1000)
    X = rng.normal(size=(200, 23))
    lags = _lags.lagged_correlations(data_design(X), 3)
    for lag in (1, 2, 3):
        tests = np.array([stats.pearsonr(X[:, i], X[:, i + lag]) for i in range(23 - lag)])
        assert_allclose(lags.correlations[lag - 1], tests[:, 0])
        assert_allclose(lags.pvalues[lag - 1], tests[:, 1], rtol=1e-5)


def test_the_law_of_the_score_matches_a_simulation(rng):
    scores = np.array([floored_hc(ordered) for ordered in np.sort(rng.random((4000, 150)))])
    for level in (1.5, 2.5, 3.2):
        tail = floored_hc_tail(level, 150)
        assert np.mean(scores >= level) == pytest.approx(tail, abs=4 * np.sqrt(tail / 4000))


def test_the_covariance_is_the_sample_covariance_within_the_band(X):
    fit = HCBandwidth().fit(X)
    assert sparse.issparse(fit.covariance_)
    assert_allclose(fit.covariance_.toarray(), np.triu(np.tril(np.cov(X.T, ddof=0), 2), -2))
    assert_allclose(fit.location_, X.mean(axis=0))


def test_no_square_matrix_is_formed(rng):
    X = rng.normal(size=(20, 20_000))
    assert peak_megabytes(lambda: HCBandwidth(2).fit(X)) < 32  # a hundredth of p × p


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        pl.DataFrame,
        np.int8,
        np.float32,
        sparse.csr_matrix,
        lambda X: X * np.logspace(-8, 8, 30),
        lambda X: X + 1e8,
    ],
)
def test_the_form_of_x_does_not_matter(form, X):
    X.flags.writeable = False
    expected = HCBandwidth(4).fit(X).pvalues_
    assert_allclose(HCBandwidth(4).fit(form(X)).pvalues_, expected, rtol=1e-4)


@pytest.mark.filterwarnings("error")
def test_constant_columns_are_left_out(X):
    padded = HCBandwidth(4).fit(np.c_[X, np.full((80, 3), 0.1)])
    assert_allclose(padded.pvalues_, HCBandwidth(4).fit(X).pvalues_)
    assert padded.covariance_[30:].count_nonzero() == 0
    assert HCBandwidth().fit(np.ones((5, 3))).pvalues_.tolist() == [1, 1]


def test_bad_input_is_named_and_leaves_the_fit_alone(X):
    fit = HCBandwidth().fit(pd.DataFrame(X).add_prefix("x"))
    for bad, cause in [(np.full((5, 2), np.nan), "NaN"), (X[:2], "minimum of 3")]:
        with pytest.raises(ValueError, match=cause):
            fit.fit(bad)
    assert (fit.bandwidth_, fit.n_features_in_, fit.feature_names_in_[0]) == (2, 30, "x0")


@pytest.mark.parametrize("option", [{"max_bandwidth": 0}, {"alpha": 1}])
def test_a_bad_option_is_named(option, X):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        HCBandwidth(**option).fit(X)
