"""Covariates in the selectors: their forms, the models with them, and scikit-learn's tools."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, stats
from sklearn import config_context
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks._common import peak_megabytes
from skrw import (
    GraphletScreeningCV,
    GraphletScreeningSelector,
    HardThresholdSelector,
    HCThresholdSelector,
    graphlet_scores,
)
from skrw.selection import _refit
from skrw.stats import association_test

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:No feature passed", "ignore:method='classic' selected"
)

N, PLANTED = 150, [3, 17]
RNG = np.random.default_rng(0)
AGE, SITE = RNG.integers(20, 80, N).astype(float), RNG.choice(["a", "b", "c"], N)
FRAME = pd.DataFrame({"age": AGE, "site": SITE})
CODED = np.column_stack([AGE, SITE == "b", SITE == "c"])
SHARED = StandardScaler().fit_transform(CODED)
X = RNG.normal(size=(N, 40)) + SHARED @ RNG.normal(size=(3, 40))
Y = X[:, PLANTED] @ [1.5, -1.5] + SHARED @ [3, 2, -2] + RNG.normal(size=N)
LABELS = {k: np.digitize(Y, np.quantile(Y, np.arange(1, k) / k)) for k in (2, 3)}

Hard = partial(HardThresholdSelector, q=2.0)
selectors = pytest.mark.parametrize(
    "Selector",
    [
        Hard,
        partial(HCThresholdSelector, 0.05),
        GraphletScreeningSelector,
        partial(GraphletScreeningSelector, method="classic"),
        partial(GraphletScreeningCV, ["auto"], cv=2),
    ],
    ids=["hard", "hc", "posterior", "classic", "cv"],
)


def residuals(values, covariates=CODED):
    return values - LinearRegression().fit(covariates, values).predict(covariates)


@selectors
def test_planted_effects_are_found_behind_covariates_that_drive_x_and_y(Selector):
    selector = Selector().fit(X, Y, covariates=FRAME)
    assert selector.get_support(indices=True).tolist() == PLANTED
    both = np.column_stack([X[:, PLANTED], CODED])
    expected = LinearRegression().fit(both, Y)
    assert_allclose(selector.coef_[PLANTED], expected.coef_[:2], atol=0.2)
    assert selector.score(X, Y, covariates=FRAME) == pytest.approx(
        expected.score(both, Y), abs=0.01
    )


@pytest.mark.parametrize("y", [Y, LABELS[2], LABELS[3]], ids=["numbers", "2 classes", "3 classes"])
def test_pvalues_are_those_of_the_partial_f_test(y):
    is_label = y is not Y
    terms = np.eye(y.max() + 1)[y][:, 1:] if is_label else y[:, None]
    null, full = ((residuals(X, given) ** 2).sum(axis=0) for given in (CODED, np.c_[CODED, terms]))
    added, left = terms.shape[1], N - 4 - terms.shape[1]
    expected = stats.f.sf((null - full) / added / (full / left), added, left)
    selector = HCThresholdSelector(target_type="classes" if is_label else "auto")
    assert_allclose(selector.fit(X, y, FRAME).pvalues_, expected, rtol=1e-7)


def test_a_contrast_of_classes_that_covariates_explain_is_not_tested():
    labels = np.arange(N) % 4
    pairs = labels // 2
    null, full = ((residuals(X, np.eye(4)[groups]) ** 2).sum(axis=0) for groups in (pairs, labels))
    expected = stats.f.sf((null - full) / 2 / (full / (N - 4)), 2, N - 4)
    selector = HCThresholdSelector(target_type="classes").fit(X, labels, pairs)
    assert_allclose(selector.pvalues_, expected, rtol=1e-7)


def test_a_lone_graphlet_score_is_the_partial_correlation_as_a_z_score():
    r = stats.pearsonr(residuals(X)[:, 3], residuals(Y)).statistic
    score = graphlet_scores(X, Y, covariates=FRAME, max_graphlet_size=1)[3]
    assert score == pytest.approx(-np.log10(stats.chi2.sf((N - 4) * r**2, 1)))


def test_the_noise_has_the_freedom_that_many_covariates_leave():
    many = np.random.default_rng(1).normal(size=(N, 70))
    selector = GraphletScreeningSelector().fit(X, Y, np.c_[CODED, many])
    left = residuals(Y, np.c_[CODED, many, X[:, PLANTED]])
    assert selector.noise_std_ == pytest.approx(np.sqrt(left @ left / (N - 76)), rel=0.1)


def test_predictions_are_those_of_least_squares_with_the_covariates_or_their_means():
    selector = Hard().fit(X[:100], Y[:100], FRAME[:100])
    expected = LinearRegression().fit(np.c_[X[:, PLANTED], CODED][:100], Y[:100])
    means = np.tile(CODED[:100].mean(axis=0), (N, 1))
    assert_allclose(selector.predict(X, FRAME), expected.predict(np.c_[X[:, PLANTED], CODED]))
    assert_allclose(selector.predict(X), expected.predict(np.c_[X[:, PLANTED], means]))
    assert_allclose(selector.predict(X), X @ selector.coef_ + selector.intercept_)
    assert selector.covariate_names_ == ["age", "site=a", "site=b", "site=c"]
    age, a, b, c = selector.covariate_coef_
    assert_allclose([age, b - a, c - a], expected.coef_[2:])


@pytest.mark.parametrize("threshold", [3.5, 99], ids=["some selected", "none selected"])
@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("n_classes", LABELS)
def test_probabilities_are_those_of_a_logistic_fit_with_the_covariates(
    n_classes, is_large, threshold, monkeypatch
):
    if is_large:
        monkeypatch.setattr(_refit, "MAX_DENSE_ENTRIES", 0)
    y = LABELS[n_classes]
    selector = Hard(threshold=threshold, target_type="classes").fit(X, y, FRAME)
    selected = selector.coef_.any(axis=0)
    assert selected.any() == (threshold < 99)
    left = residuals(X)[:, selected]
    columns = np.c_[left / left.std(axis=0), linalg.orth(SHARED) * np.sqrt(N)]
    expected = LogisticRegression(tol=1e-8).fit(columns, y)
    assert_allclose(selector.predict_proba(X, FRAME), expected.predict_proba(columns), atol=0.005)
    assert selector.score(X, y, covariates=FRAME) == pytest.approx(expected.score(columns, y), 0.01)
    at_means = selector.decision_function(X, None)
    shift = selector.decision_function(X, FRAME) - at_means
    assert_allclose(shift.mean(axis=0), 0, atol=1e-9)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


CODES = np.unique(SITE, return_inverse=True)[1]
FORMS = {
    "array": read_only(CODED),
    "float32": np.float32(CODED),
    "int8": np.asfortranarray(np.int8(CODED)),
    "sparse": sparse.csr_array(CODED),
    "lists": FRAME.to_numpy().tolist(),
    "objects": FRAME.to_numpy(),
    "records": FRAME.to_records(index=False),
    "default labels": pd.DataFrame(CODED),
    "nullable": FRAME.convert_dtypes(),
    "categorical codes": FRAME.assign(site=pd.Categorical(CODES, categories=range(5))),
    "intervals": FRAME.assign(site=pd.cut(CODES, 3)),
    "booleans": pd.DataFrame({"age": AGE, "b": SITE == "b", "c": SITE == "c"}),
    "polars": pl.DataFrame({"age": AGE, "site": SITE}),
    "polars categorical": pl.DataFrame({"age": AGE, "site": pl.Series(SITE, dtype=pl.Categorical)}),
    "collinear": np.c_[CODED, SITE == "a", 2 * AGE + 1, np.full(N, 0.1)],
    "collinear in float32": np.float32(np.c_[SHARED, SHARED @ [0.3, 0.7, 0.1]]),
    "scaled": CODED * [1e-8, 1e8, 1e200],
    "offset": CODED + 1e8,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_covariates_gives_the_same_fit(form):
    selector, expected = Hard().fit(X, Y, FORMS[form]), Hard().fit(X, Y, FRAME)
    assert_allclose(selector.scores_, expected.scores_, atol=1e-5)
    assert_allclose(selector.predict(X, FORMS[form]), expected.predict(X, FRAME), atol=1e-5)


@pytest.mark.parametrize("form", [np.array, list, tuple, pd.Series, pd.Categorical, pl.Series])
def test_one_covariate_may_be_a_vector(form):
    selector, expected = Hard().fit(X, Y, form(SITE)), Hard().fit(X, Y, CODED[:, 1:])
    assert_allclose(selector.predict(X, form(SITE)), expected.predict(X, CODED[:, 1:]))


def test_a_level_with_one_row_takes_that_row_out():
    frame = FRAME.assign(site=["rare", *SITE[1:]])
    selector, expected = Hard().fit(X, Y, frame), Hard().fit(X[1:], Y[1:], FRAME[1:])
    assert_allclose(selector.scores_, expected.scores_)
    assert selector.predict(X, frame)[0] == pytest.approx(Y[0])
    assert np.isfinite(Hard(target_type="classes").fit(X, LABELS[2], frame).covariate_coef_).all()
    assert np.isfinite(GraphletScreeningCV(["auto"], cv=2).fit(X, Y, frame).best_score_)


def test_an_unseen_level_counts_as_the_average_of_the_levels():
    selector = Hard().fit(X, Y, FRAME)
    by_level = [np.mean(s == SITE) * selector.predict(X, FRAME.assign(site=s)) for s in "abc"]
    with pytest.warns(UserWarning, match="No row of covariates"):
        assert_allclose(selector.predict(X, FRAME.assign(site="new")), sum(by_level))


def test_columns_are_matched_by_label_and_levels_by_value():
    frame = FRAME.assign(site=pd.Categorical(CODES))
    selector = Hard().fit(X, Y, frame)
    expected = selector.predict(X, frame)
    reordered = frame.assign(site=pd.Categorical(CODES, categories=[2, 0, 1]))[["site", "age"]]
    for same in (reordered, pl.DataFrame({"site": CODES, "age": AGE}), np.c_[AGE, CODES]):
        assert_allclose(selector.predict(X, same), expected)


def test_a_column_that_the_covariates_explain_is_never_selected():
    columns = np.c_[X, AGE, SITE == "a"]
    for Selector in (HCThresholdSelector, GraphletScreeningSelector):
        selector = Selector(min_features_to_select=42).fit(columns, Y, FRAME)
        assert_array_equal(selector.get_support(indices=True), np.arange(40))


FAULTS = [
    (r"missing values \(NaN\) in column 'age'", FRAME.assign(age=np.r_[np.nan, AGE[1:]])),
    (r"missing values \(NaN\) in column 'site'", FRAME.assign(site=[None, *SITE[1:]])),
    ("missing values", pd.Series([None, *SITE[1:]], dtype="string")),
    ("missing values", pd.Categorical([None, *CODES[1:]])),
    ("missing values", pl.Series([None, *SITE[1:].tolist()])),
    ("missing values", np.ma.masked_greater(CODED, 70)),
    ("infinity", np.r_[np.inf, AGE[1:]]),
    ("X has 150, covariates has 149", FRAME[1:]),
    ("X has 150, covariates has 3", CODED.T),
    ("a row for each sample", "age"),
    ("a row for each sample", CODED[:, :, None]),
    ("mixes strings with numbers", [1.0, *SITE[1:]]),
    ("must hold numbers", np.arange(N).astype("datetime64[D]")),
    ("must hold numbers", AGE * 1j),
    ("equal length", [[1.0], *CODED[1:].tolist()]),
    ("degrees of freedom", np.random.default_rng(1).normal(size=(N, N - 2))),
    ("degrees of freedom.*150 levels", [f"row {k}" for k in range(N)]),
    ("explain y wholly", np.float32(np.c_[AGE, Y + AGE / 50])),
]


@pytest.mark.parametrize(("cause", "covariates"), FAULTS, ids=range(len(FAULTS)))
def test_bad_covariates_are_named_by_everything_that_takes_them(cause, covariates):
    fits = [S().fit for S in (Hard, HCThresholdSelector, GraphletScreeningSelector)]
    for fit in [*fits, GraphletScreeningCV().fit, graphlet_scores, association_test]:
        with pytest.raises(ValueError, match=cause):
            fit(X, Y, covariates=covariates)


def test_a_class_that_the_covariates_explain_is_named():
    with pytest.raises(ValueError, match="explain the class b of y"):
        Hard().fit(X, SITE, SITE == "b")


@pytest.mark.parametrize(
    ("cause", "covariates"),
    [
        (
            r"Missing: \['site'\]; not seen in fit: \['sex'\]",
            FRAME.set_axis(["age", "sex"], axis=1),
        ),
        ("has 3 columns, but fit was given 2", CODED),
        ("fit saw numbers", FRAME.assign(age=SITE)),
        ("fit saw a factor", FRAME.assign(site=CODES)),
        ("inconsistent numbers of samples", FRAME[:1]),
        ("missing values", FRAME.assign(age=np.nan)),
    ],
    ids=range(6),
)
def test_covariates_that_differ_from_those_of_fit_are_named(cause, covariates):
    with pytest.raises(ValueError, match=cause):
        Hard().fit(X, Y, FRAME).predict(X, covariates)


def test_a_fit_without_covariates_forgets_the_earlier_ones():
    selector = Hard().fit(X, Y, FRAME).fit(X, Y)
    assert vars(selector).keys() == vars(Hard().fit(X, Y)).keys()
    with pytest.raises(ValueError, match="fit was called without"):
        selector.predict(X, FRAME)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "Selector",
    [
        Hard,
        partial(GraphletScreeningSelector, 8.0, 8.0, noise_std=1.0, method="classic"),
        partial(GraphletScreeningCV, [8.0], [8.0], cv=2, noise_std=1.0, method="classic"),
    ],
    ids=["hard", "selector", "cv"],
)
def test_covariates_pass_through_pipelines_and_searches(Selector, routing):
    folds, scores = list(KFold(2).split(X)), []
    for train, test in folds:
        fit = Selector().fit(X[train], Y[train], FRAME.iloc[train])
        # Only routing carries them on to `score`.
        scores.append(fit.score(X[test], Y[test], covariates=FRAME.iloc[test] if routing else None))
    with config_context(enable_metadata_routing=routing):
        assert_array_equal(Selector().fit_transform(X, Y, covariates=FRAME), X[:, PLANTED])
        pipeline = make_pipeline(Selector(), LinearRegression())
        name = "covariates" if routing else f"{pipeline.steps[0][0]}__covariates"
        assert pipeline.fit(X, Y, **{name: FRAME})[0].get_support(indices=True).tolist() == PLANTED

        pipeline = make_pipeline(StandardScaler(), Selector()).fit(X, Y, **{name: FRAME})
        whole = Selector().fit(X, Y, FRAME)
        assert_allclose(pipeline.predict(X, covariates=FRAME), whole.predict(X, FRAME))

        found = cross_validate(Selector(), X, Y, cv=folds, params={"covariates": FRAME})
        assert_allclose(found["test_score"], scores)
        search = GridSearchCV(Selector(), {"min_features_to_select": [1]}, cv=folds)
        assert search.fit(X, Y, covariates=FRAME).best_score_ == pytest.approx(np.mean(scores))
        assert_allclose(search.best_estimator_.coef_, whole.coef_)


def test_tuning_with_covariates_scores_as_a_grid_search_does():
    ours = GraphletScreeningCV([9.0, 1.0], [1.0], cv=2, method="classic", noise_std=1.0)
    selector = GraphletScreeningSelector(v=1.0, method="classic", noise_std=1.0)
    search = GridSearchCV(selector, {"u": [9.0, 1.0]}, cv=2).fit(X, Y, covariates=FRAME)
    found = ours.fit(X, Y, FRAME).cv_results_["mean_test_score"]
    assert_allclose(found, search.cv_results_["mean_test_score"])


@pytest.mark.parametrize("storage", ["sparse", "mapped"])
def test_sparse_and_mapped_columns_are_not_made_dense(storage, tmp_path):
    rng = np.random.default_rng(0)
    columns = np.int8(rng.integers(0, 50, (2000, 15_000), dtype=np.int8) == 0)
    group = rng.integers(0, 2, 2000)
    y = 3 * columns[:, 7] + 5 * group + rng.normal(size=2000)
    np.save(tmp_path / "X.npy", columns)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    stored, selector = sparse.csc_array(columns) if storage == "sparse" else mapped, Hard()
    peak = peak_megabytes(lambda: selector.fit(stored, y, group).predict(stored, group))
    assert peak < 0.5 * 8e-6 * columns.size
    assert selector.get_support(indices=True).tolist() == [7]
