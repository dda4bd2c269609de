"""What comes out for a frame with strings, dates and gaps: columns, predictions and errors.

The factors are fixed features here, so that no test depends on what the search finds.
"""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import skrw
from skrw import GraphletScreeningCV, GraphletScreeningRegressor
from skrw import GraphletScreeningSelector as Selector
from skrw._input import read_problem
from skrw.covariance import HCBandwidth, SparsePrecision
from skrw.selection._refit import least_squares_fit

TOWNS = {"ash": -2.0, "elm": 0.0, "oak": 3.0, None: 1.0}
KEPT = ["town", "day", "income", "store", "count"]
QUICK = {"missing": "keep", "assume_linear": True}


def table(seed, n=300):
    """A pandas frame, and a y that depends on its town and on x."""
    rng = np.random.default_rng(seed)
    town, x = rng.choice(np.array(list(TOWNS)), n), rng.normal(size=n)
    X = pd.DataFrame(
        {
            "town": town,
            "day": pd.to_datetime(18_000 + rng.integers(900, size=n), unit="D"),
            "income": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)).astype("f4"),
            "store": pd.Categorical(rng.integers(1, 5, size=n)),
            "count": rng.integers(9, size=n).astype("i2"),
            "x": x,
            "id": [f"row {seed} {k}" for k in range(n)],
        }
    )
    return X, np.array([TOWNS[name] for name in town]) + 2 * x + 0.5 * rng.normal(size=n)


def to_polars(X):
    columns = {name: [None if pd.isna(v) else v for v in X[name].tolist()] for name in X}
    types = {"town": pl.String, "income": pl.Float32, "count": pl.Int16}
    return pl.DataFrame(columns, schema_overrides=types)


X, Y = table(0)
NEW, NEW_Y = table(1)
FIT = Selector(fixed_features=KEPT, **QUICK).fit(X, Y)


def test_levels_add_their_effects_and_a_new_level_adds_nothing():
    levels, mean = FIT.level_coef_[0], np.mean([TOWNS.get(name, 1) for name in X["town"]])
    assert list(FIT.level_coef_) == [0]
    assert FIT.coef_[0] == 0
    assert levels == pytest.approx({name: TOWNS[name] - mean for name in TOWNS}, abs=0.15)
    rows = NEW.iloc[[0] * 3].assign(town=["fir", "oak", None], income=np.nan)
    days = (rows["day"].iloc[0] - pd.Timestamp(0)).days
    numbers = [0, days, X["income"].mean(), *rows.iloc[0, 3:6], 0]
    expected = FIT.coef_ @ numbers + FIT.intercept_ + np.array([0, levels["oak"], levels[None]])
    assert_allclose(FIT.predict(rows), expected, atol=1e-6)
    assert_array_equal(pickle.loads(pickle.dumps(FIT)).predict(NEW), FIT.predict(NEW))


@pytest.mark.parametrize(
    "model",
    [
        Selector(fixed_features=["town", "id"], **QUICK),
        Selector(n_features_to_select=7, **QUICK),
        GraphletScreeningRegressor(fixed_features=["town", "id"], **QUICK),
    ],
    ids=["fixed", "by size", "regressor"],
)
def test_both_libraries_predict_down_to_the_noise_and_identifiers_do_no_harm(model):
    predicted = clone(model).fit(X, Y).predict(NEW)
    assert np.std(NEW_Y - predicted) < 0.55
    assert_allclose(model.fit(to_polars(X), Y).predict(to_polars(NEW)), predicted)
    assert not any(model.level_coef_.get(6, {}).values())


def test_rare_levels_are_shrunken_as_the_true_variances_would_have_it():
    rng = np.random.default_rng(0)
    shop, effects = rng.integers(500, size=1500), rng.normal(size=500)
    y = effects[shop] + rng.normal(size=1500)
    frame = pd.DataFrame({"shop": [f"s{k}" for k in shop], "x": rng.normal(size=1500)})
    levels = Selector(fixed_features=["shop"], **QUICK).fit(frame, y).level_coef_[0]
    best = np.bincount(shop, y - y.mean()) / (np.bincount(shop) + 1)
    assert_allclose([levels[f"s{k}"] for k in shop], best[shop], atol=0.15)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_levels_give_classes_nearly_their_true_probabilities(n_classes):
    def draw(seed):
        rng = np.random.default_rng(seed)
        shop, x = rng.integers(30, size=1500), rng.normal(size=1500)
        scores = np.random.default_rng(9).normal(size=(30, n_classes))[shop]
        scores[:, 0] += x
        frame = pd.DataFrame({"shop": [f"s{k}" for k in shop], "x": x})
        frame["id"] = [f"{seed} r{k}" for k in range(1500)]
        return frame, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1), np.exp(scores)

    model = skrw.GraphletScreeningClassifier(fixed_features=[0, 1, 2], **QUICK).fit(*draw(0)[:2])
    frame, y, odds = draw(1)
    best = log_loss(y, odds / odds.sum(axis=1, keepdims=True))
    assert log_loss(y, model.predict_proba(frame)) < best + 0.03
    assert np.shape(model.level_coef_[0]["s0"]) == (() if n_classes == 2 else (3,))


@pytest.mark.parametrize("with_factor", [False, True])
def test_standard_errors_are_those_of_weighted_least_squares(with_factor):
    rng = np.random.default_rng(2)
    weights, age = rng.uniform(0.5, 2, 300), rng.normal(size=300)
    frame = X.assign(x=X["x"] + age + 2 * (X["town"] == "oak"))
    y = Y + 20 * (X["town"] == "elm").to_numpy() + age  # so large that no level is shrunken
    problem = read_problem(
        *Selector(**QUICK)._read_fit(frame, y, age, sample_weight=weights), "keep"
    )
    fit, errors = least_squares_fit(problem, np.array([0, 4, 5][not with_factor :]))
    levels = pd.get_dummies(X["town"], dummy_na=True) if with_factor else np.ones(300)
    A = np.column_stack([frame["count"], frame["x"], age, levels]) * np.sqrt(weights)[:, None]
    coef, (squares,), *_ = np.linalg.lstsq(A, y * np.sqrt(weights), rcond=None)
    expected = np.sqrt(np.diag(np.linalg.inv(A.T @ A)) * squares / (300 - A.shape[1]))
    tolerance = 0.02 if with_factor else 1e-8
    assert_allclose([*fit.coef[4:6], *fit.covariate_coef], coef[:3], rtol=tolerance, atol=1e-3)
    assert_allclose(errors[4:6], expected[:2], rtol=tolerance)
    assert np.isnan(errors[0])


def test_transform_gives_training_levels_and_days_and_leaves_the_rest():
    batch = NEW.iloc[5:9].assign(town=["oak", "fir", None, "oak"])
    kept = FIT.transform(batch)
    assert kept["town"].cat.categories.tolist() == ["ash", "elm", "oak"]
    assert kept["town"].cat.codes.tolist() == [2, -1, -1, 2]
    assert kept["day"].tolist() == (batch["day"] - pd.Timestamp(0)).dt.days.tolist()
    pd.testing.assert_frame_equal(kept.iloc[:, 2:], batch.iloc[:, 2:6])
    assert b"row 0" not in pickle.dumps(FIT)


@pytest.mark.parametrize("missing", ["keep", "mean"])
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("library", [pd, pl])
def test_the_types_that_come_out_do_not_depend_on_the_batch(library, output, missing):
    convert = to_polars if library is pl else lambda frame: frame.astype({"count": "Int16"})
    model = Selector(fixed_features=KEPT, missing=missing, assume_linear=True)
    whole = model.set_output(transform=output).fit_transform(convert(X), Y)
    assert type(whole).__module__.startswith(library.__name__ if output == "default" else output)
    gaps = NEW.iloc[:3].astype({"count": "Int16"})
    gaps.iloc[0, :5] = None
    for rows in (slice(1), slice(1, 2), slice(3)):
        batch = model.transform(convert(gaps)[rows])
        assert list(batch.dtypes) == list(whole.dtypes)
    first = [batch[name][0] for name in KEPT[1:]]
    assert pd.isna(first).tolist() == [missing == "keep"] * 4


@pytest.mark.parametrize("Estimator", [Selector, skrw.HardThresholdSelector])
@pytest.mark.filterwarnings("ignore:The unordered categorical")
def test_one_gap_that_the_mean_fills_changes_no_type(Estimator):
    frame = X[["income", "store", "count", "x"]]
    model = Estimator(missing="mean", min_features_to_select=4).set_output(transform="pandas")
    kept = model.fit(frame, Y).transform(frame)
    assert kept.dtypes.equals(frame.dtypes)
    assert_allclose(kept["income"], frame["income"].fillna(frame["income"].mean()), rtol=1e-5)


def test_dates_without_strings_come_out_in_an_array_with_their_gaps():
    frame = X[["day", "income", "x"]]
    kept = Selector(fixed_features=[0, 1], **QUICK).fit_transform(frame, Y)
    assert_array_equal(kept, frame.assign(day=(frame["day"] - pd.Timestamp(0)).dt.days))


@pytest.mark.parametrize("others", [["x"], ["x", "town"]], ids=["array", "frame"])
def test_a_fixed_column_without_any_value_comes_out_missing(others):
    frame = X[others].assign(note=None)
    kept = Selector(fixed_features=["note"], **QUICK).fit_transform(frame, Y)
    assert pd.DataFrame(kept).iloc[:, -1].isna().all()


def test_a_polars_frame_that_converts_to_numbers_comes_out_as_that_array():
    frame = to_polars(X).select("day", "x")
    model = Selector(fixed_features=["day"], assume_linear=True).fit(frame, Y)
    assert_array_equal(model.transform(frame), frame.to_numpy())
    finer = frame.cast({"day": pl.Datetime("ns")})
    assert_allclose(model.predict(finer), frame.to_numpy() @ model.coef_ + model.intercept_)
    assert_array_equal(model.transform(finer), frame.to_numpy())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": "high"}, "'x' of X holds strings such as 'high', but fit saw numbers"),
        ({"day": 3}, "'day' of X holds numbers, but fit saw dates"),
        ({"x": NEW["day"]}, "'x' of X holds dates or durations, but fit saw numbers"),
    ],
)
def test_a_column_of_another_kind_than_in_fit_is_refused(change, message):
    for method in (FIT.predict, FIT.transform):
        with pytest.raises(ValueError, match=message):
            method(NEW.assign(**change))


def test_gaps_that_appear_only_later_are_refused_by_name():
    model = Selector(assume_linear=True).fit(X.fillna({"income": 0}), Y)
    for method in (model.predict, model.transform):
        with pytest.raises(ValueError, match=r"NaN, in the column 'income'.*missing='keep'"):
            method(NEW)


def boosted_trees(name):
    if name == "lightgbm":
        return pytest.importorskip("lightgbm").LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1)
    return HistGradientBoostingClassifier(max_iter=20)


@pytest.mark.parametrize("trees", ["scikit-learn", "lightgbm"])
def test_a_pipeline_with_boosted_trees_takes_the_frame_as_it_is(trees):
    selector = Selector(fixed_features=KEPT, target_type="classes", **QUICK)
    pipeline = make_pipeline(selector, boosted_trees(trees))
    assert cross_val_score(pipeline, X, Y > 0.5, cv=2, error_score="raise").min() > 0.8
    row = NEW.iloc[:1].assign(town="fir", count=np.nan, income=None, x=9.0)
    assert pipeline.fit(X, Y > 0.5).predict(row).tolist() == [True]


@pytest.mark.parametrize("convert", [pd.DataFrame, to_polars], ids=["pandas", "polars"])
def test_the_search_scores_a_frame_as_a_grid_search_does(convert):
    frame = convert(X.assign(town=["fir", *X["town"][1:]]))
    settings = {"fixed_features": ["town"], **QUICK}
    ours = GraphletScreeningCV(["auto"], sizes=[None, 4], cv=2, **settings).fit(frame, Y)
    search = GridSearchCV(Selector(**settings), {"n_features_to_select": [None, 4]}, cv=2)
    expected = search.fit(frame, Y).cv_results_["mean_test_score"]
    assert_allclose(ours.cv_results_["mean_test_score"], expected)
    assert ours.best_score_ > 0.9


NUMBERS_ONLY = {
    "hard": skrw.HardThresholdSelector().fit,
    "hc": skrw.HCThresholdSelector().fit,
    "lda": skrw.HCThresholdLDA().fit,
    "innovated": skrw.InnovatedTransform().fit,
    "ifpca": skrw.IFPCA().fit,
    "precision": SparsePrecision().fit,
    "bandwidth": HCBandwidth().fit,
    "scores": skrw.graphlet_scores,
    "association": skrw.stats.association_test,
}


@pytest.mark.parametrize("name", NUMBERS_ONLY)
def test_the_other_estimators_name_what_is_not_a_number(name):
    for frame in (X, to_polars(X)):
        with pytest.raises(ValueError, match=r"columns 'town', 'day', 'id'.*OneHotEncoder"):
            NUMBERS_ONLY[name](frame, Y > 0)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 9))).add_prefix("z")
    with pytest.warns(UserWarning, match="categorical columns 'store' of X are read as numbers"):
        NUMBERS_ONLY[name](X[["store", "x"]].join(noise), Y > 0)


def test_a_dask_frame_keeps_its_strings_and_dates():
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_pandas(X.astype({"town": object, "id": object}), npartitions=2)
    expected, model = (Selector(fixed_features=KEPT, **QUICK).fit(x, Y) for x in (X, frame))
    assert_allclose(model.predict(frame), expected.predict(X))
    pd.testing.assert_frame_equal(model.transform(frame), expected.transform(X))


def test_a_few_dates_written_as_strings_are_a_factor_without_a_warning():
    batches = X.assign(day=np.resize(X["day"].dt.strftime("%Y-%m-%d")[:5], len(X)))
    assert Selector(**QUICK).fit(batches, Y).get_feature_names_out().tolist() == ["town", "x"]


@pytest.mark.parametrize("n_classes", [0, 3])
def test_skops_stores_a_fit_with_a_missing_level(n_classes):
    y, kind = (pd.qcut(Y, n_classes, labels=False), "classes") if n_classes else (Y, "continuous")
    fit = Selector(target_type=kind, **QUICK).fit(X, y)
    assert None in fit.level_coef_[0]
    stored = skops.io.dumps(fit)
    opened = skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
    np.testing.assert_equal(opened.level_coef_, fit.level_coef_)
    assert_allclose(opened.predict(X), fit.predict(X))


def test_a_fixed_column_without_any_value_is_kept():
    fit = Selector(fixed_features=["empty"], **QUICK).fit(X.assign(empty=np.nan), Y)
    assert fit.get_feature_names_out().tolist() == ["town", "x", "empty"]


def test_a_dask_series_serves_as_y_and_as_a_covariate():
    y, age = pd.Series(Y), pd.Series(np.arange(len(Y)) % 7.0)
    lazy = Selector(**QUICK).fit(X, dd.from_pandas(y, 2), dd.from_pandas(age, 2))
    assert_allclose(lazy.coef_, Selector(**QUICK).fit(X, y, age).coef_)


def test_a_class_without_weight_gets_a_warning_that_names_it():
    labels = np.array(list("abc"))[np.arange(len(Y)) % 3]
    with pytest.warns(UserWarning, match="classes 'b' of y have no weight.*voting"):
        fit = Selector(fixed_features=["x"], **QUICK).fit(X, labels, sample_weight=labels != "b")
    assert fit.classes_.tolist() == ["a", "c"]
