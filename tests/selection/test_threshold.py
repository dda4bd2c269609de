import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks._common import peak_megabytes
from skrw import HardThresholdSelector, HCThresholdSelector
from skrw.selection import _refit

both = pytest.mark.parametrize("Selector", [HardThresholdSelector, HCThresholdSelector])


def planted(n=150, p=300, k=4):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, X[:, :k].sum(axis=1) + rng.normal(size=n)


def hc_choice(z, alpha0):
    sizes = np.sort(np.abs(z))[::-1][: int(alpha0 * len(z))]
    share = np.arange(1, len(sizes) + 1) / len(z)
    return sizes[np.argmax((share - 2 * stats.norm.sf(sizes)) / np.sqrt(share * (1 - share)))]


@pytest.mark.filterwarnings("ignore:No feature passed", "ignore:y has . distinct")
@parametrize_with_checks(
    [
        Selector(target_type=target_type)
        for Selector in (HardThresholdSelector, HCThresholdSelector)
        for target_type in ("auto", "classes")
    ]
)
def test_passes_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("q", [0.3, 1.0])
def test_hard_threshold_cuts_the_t_tests_at_root_two_q_log_p(q):
    X, y = planted()
    selector = HardThresholdSelector(q).fit(X, y)
    pvalues = stats.pearsonr(X[:, 0], y).pvalue, stats.pearsonr(X[:, 9], y).pvalue
    assert_allclose(selector.pvalues_[[0, 9]], pvalues)
    assert_allclose(selector.scores_, stats.norm.isf(selector.pvalues_ / 2))
    assert selector.threshold_ == pytest.approx(np.sqrt(2 * q * np.log(300)))
    assert_array_equal(selector.get_support(), selector.scores_ >= np.sqrt(2 * q * np.log(300)))


def test_several_classes_are_scored_by_the_f_test():
    X, y = planted()
    labels = np.digitize(y, [-1, 1])
    selector = HardThresholdSelector(threshold=2, target_type="classes").fit(X, labels)
    pvalues = stats.f_oneway(*(X[labels == k] for k in range(3))).pvalue
    assert_allclose(selector.pvalues_, pvalues)
    assert_array_equal(selector.get_support(), pvalues <= 2 * stats.norm.sf(2))
    assert selector.coef_.shape == (3, 300)


def test_a_known_noise_level_divides_the_inner_products():
    X, y = planted()
    columns = stats.zscore(X) / np.sqrt(len(y))
    assert_allclose(HardThresholdSelector(noise_std=2).fit(X, y).scores_, np.abs(y @ columns) / 2)
    indicators = np.digitize(y, [-1, 1])[:, None] == np.arange(3)
    selector = HardThresholdSelector(noise_std=0.5, target_type="classes")
    selector.fit(X, indicators.argmax(axis=1))
    assert_allclose(selector.scores_, np.abs(indicators.T @ columns).max(axis=0) / 0.5)


@pytest.mark.parametrize(
    ("settings", "alpha0", "standardise"),
    [
        ({}, 0.1, stats.zscore),
        ({"alpha0": 0.5}, 0.5, stats.zscore),
        ({"null": "theoretical"}, 0.1, np.array),
    ],
)
def test_hc_threshold_maximises_the_objective_under_its_null(settings, alpha0, standardise):
    X, y = planted(k=20)
    tests = [stats.pearsonr(column, y) for column in X.T]
    z = standardise([np.sign(r) * stats.norm.isf(pvalue / 2) for r, pvalue in tests])
    selector = HCThresholdSelector(**settings).fit(X, y)
    assert selector.threshold_ == pytest.approx(hc_choice(z, alpha0))
    assert_array_equal(selector.get_support(), np.abs(z) >= hc_choice(z, alpha0))


def test_the_empirical_null_leaves_unsigned_noise_scores_as_they_are():
    X, labels = planted(p=2000)[0], np.array(list("abc") * 50)
    empirical, theoretical = (
        HCThresholdSelector(null=null).fit(X, labels) for null in ("empirical", "theoretical")
    )
    assert_allclose(empirical.scores_, theoretical.scores_, rtol=0.05)


def test_among_few_features_hc_keeps_more_than_a_tenth_if_they_are_clear():
    assert HCThresholdSelector().fit(*planted(400, 12, 8)).get_support()[:8].all()


@both
def test_coefficients_are_a_joint_least_squares_fit(Selector):
    X, y = planted()
    selector = Selector().fit(X + 5, y)
    reference = LinearRegression().fit(selector.transform(X + 5), y)
    assert_allclose(selector.coef_[selector.support_], reference.coef_)
    assert not selector.coef_[~selector.support_].any()
    assert_allclose(selector.predict(X), reference.predict(selector.transform(X)))


def test_more_selected_columns_than_rows_are_regularised():
    X, y = planted(1040, 60, 30)
    selector = HardThresholdSelector(q=0).fit(X[:58], y[:58])
    interpolated = LinearRegression().fit(X[:58], y[:58])
    assert selector.score(X[58:], y[58:]) > max(interpolated.score(X[58:], y[58:]), 0)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("cuts", [None, [0], [-1, 1]])
def test_a_selection_too_large_to_copy_gets_the_same_fit(monkeypatch, storage, cuts):
    X, y = planted(p=30)
    selector = HardThresholdSelector(q=0.2, target_type="classes" if cuts else "continuous")
    y = np.digitize(y, cuts) if cuts else y
    direct = clone(selector).fit(X + 1, y)
    monkeypatch.setattr(_refit, "MAX_DENSE_ENTRIES", 0)
    selector.fit(storage(X + 1), y)
    assert_allclose(selector.coef_, direct.coef_, atol=0.01)
    assert_allclose(selector.intercept_, direct.intercept_, atol=0.02)


@both
@pytest.mark.parametrize("storage", ["sparse", "mapped"])
def test_sparse_and_mapped_data_are_not_copied_whole(Selector, storage, tmp_path):
    rng, shape = np.random.default_rng(0), (1000, 12_000)
    if storage == "sparse":
        X = sparse.csr_array((rng.random(10**5), rng.integers(shape, size=(10**5, 2)).T), shape)
    else:
        np.save(tmp_path / "X.npy", rng.integers(3, size=shape, dtype=np.int8))
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    y = X[:, :3] @ np.ones(3)
    selector = Selector(target_type="continuous")
    peak = peak_megabytes(lambda: (selector.fit(X, y).predict(X), selector.transform(X)))
    assert selector.support_[:3].all()
    assert peak < 8 * np.prod(shape) / 3 / 1e6  # a third of a float64 copy


@both
def test_works_in_a_pipeline_before_a_regressor_or_a_classifier(Selector):
    X, y = planted(400)
    for last, target in [
        (LinearRegression(), y),
        (LogisticRegression(), np.where(y > 0, "a", "b")),
    ]:
        pipeline = make_pipeline(Selector(), last).fit(X[:300], target[:300])
        assert pipeline.score(X[300:], target[300:]) > 0.7


def test_a_grid_search_over_q_prefers_the_sparse_fit():
    search = GridSearchCV(HardThresholdSelector(), {"q": [0.01, 0.1, 0.8]}, cv=3).fit(*planted(300))
    assert search.best_params_ == {"q": 0.8}
    assert len(set(search.cv_results_["mean_test_score"])) == 3


@both
def test_pandas_output_survives_clone_and_pickle(Selector):
    X, y = planted(300)
    frame = pd.DataFrame(X).add_prefix("gene")
    selector = clone(Selector().set_output(transform="pandas")).fit(frame, y)
    output = pickle.loads(pickle.dumps(selector)).transform(frame)
    pd.testing.assert_frame_equal(output, frame.loc[:, selector.get_support()])


@pytest.mark.parametrize(
    "selector",
    [
        HardThresholdSelector(q=-1),
        HardThresholdSelector(threshold=np.nan),
        HardThresholdSelector(noise_std=0),
        HCThresholdSelector(alpha0=1.5),
        HCThresholdSelector(null="normal"),
    ],
    ids=str,
)
def test_a_parameter_out_of_range_is_named(selector):
    name = str(selector).split("(")[1].split("=")[0]
    with pytest.raises(ValueError, match=f"^{name} must be"):
        selector.fit(*planted())
