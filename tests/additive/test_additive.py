"""The additive estimators: their shapes, their predictions and their manners."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn.inspection import partial_dependence
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from skrw import GraphletAdditiveClassifier as Classifier
from skrw import GraphletAdditiveRegressor as Regressor
from skrw.additive import _matrix, _structure

RNG = np.random.default_rng(0)
N = 1500
TOWNS = {"ash": -1.0, "elm": 0.0, "oak": 1.0}
X = pd.DataFrame(
    {
        "wave": RNG.uniform(-3, 3, N),
        "town": RNG.choice(list(TOWNS), N),
        "left": RNG.normal(size=N),
        "right": RNG.normal(size=N),
        "when": pd.Timestamp("2020") + pd.to_timedelta(RNG.integers(24 * 300, size=N), "h"),
        "income": np.where(RNG.random(N) < 0.2, np.nan, RNG.normal(size=N)),
        "noise": RNG.normal(size=N),
    }
)
PARTS = {
    "wave": np.sin(X["wave"]),
    "town": X["town"].map(TOWNS),
    "when:hour": np.cos(X["when"].dt.hour * np.pi / 12),
    "income": X["income"].fillna(2),
}
MEAN = (sum(PARTS.values()) + 0.5 * X["left"] * X["right"]).to_numpy()
Y = MEAN + RNG.normal(0, 0.5, N)
LABELS = np.array(list("abc"))[np.argmax(np.outer(MEAN, [-1, 0, 1]) + RNG.gumbel(size=(N, 3)), 1)]


@pytest.fixture(scope="module")
def model():
    return Regressor().fit(X, Y)


@pytest.fixture(scope="module")
def classifier():
    return Classifier().fit(X, LABELS)


def test_the_contributions_are_the_true_parts_and_add_up(model):
    found = dict(zip(model.shapes_, model.contributions(X).T, strict=True))
    for name, part in PARTS.items():
        assert np.std(found[name] - part) < 0.08, name
    assert {"left", "right"} in [set(name) for name in found]
    assert_allclose(np.mean(list(found.values()), axis=1), 0, atol=1e-9)
    assert_allclose(model.intercept_ + sum(found.values()), model.predict(X))


def test_a_shape_is_its_own_table(model):
    wave, town, income = (model.shapes_[name] for name in ("wave", "town", "income"))
    found = dict(zip(model.shapes_, model.contributions(X).T, strict=True))
    assert_allclose(np.interp(X["wave"], wave.grid, wave.effect), found["wave"], atol=1e-12)
    assert_allclose(X["town"].map(dict(zip(town.grid, town.effect, strict=True))), found["town"])
    assert_allclose(found["income"][X["income"].isna()], income.if_missing)
    assert_allclose(town.std, 0.5 * np.sqrt(2 / N), rtol=0.25)  # A level's mean, less that of all.
    assert model.shapes_["when"].grid[0] == X["when"].min()


def test_new_levels_gaps_and_far_values_give_sensible_predictions(model):
    odd = X[:1].assign(town="new", wave=1e12, left=np.nan, when=pd.NaT)
    parts = dict(zip(model.shapes_, model.contributions(odd)[0], strict=True))
    assert (parts["town"], parts["left"], parts["when:hour"]) == pytest.approx((0, 0, 0), abs=1e-12)
    assert parts["wave"] == model.shapes_["wave"].effect[-1]


def test_the_model_predicts_from_the_kept_columns_alone_and_holds_no_rows(model):
    kept = X[model.get_feature_names_out()[::-1]]
    shipped = pickle.loads(stored := pickle.dumps(model.model_))
    assert "noise" not in kept
    for batch in (kept, pl.from_pandas(kept), kept.astype({"when": str})):
        assert_allclose(shipped.predict(batch), model.predict(X))
    assert len(stored) < 8 * N * 2
    with pytest.raises(ValueError, match="one column for each of 'town'"):
        shipped.predict(kept.drop(columns="town"))


def test_three_classes_have_a_last_axis_and_nearly_the_true_probabilities(classifier):
    scores = classifier.intercept_ + classifier.contributions(X).sum(axis=1)
    assert_allclose(softmax(scores, axis=1), classifier.predict_proba(X))
    assert (
        np.abs(classifier.predict_proba(X) - softmax(np.outer(MEAN, [-1, 0, 1]), 1)).mean() < 0.05
    )
    assert classifier.shapes_["town"].effect.shape == (3, 3)


@pytest.mark.parametrize("n_classes", [3, 4])
def test_a_class_without_weight_keeps_its_column(n_classes):
    labels = np.digitize(Y, np.quantile(Y, np.arange(1, n_classes) / n_classes))
    fit = Classifier().fit(X[:500], labels[:500], sample_weight=labels[:500] != 1)
    assert fit.classes_.tolist() == [*range(n_classes)]
    assert fit.predict_proba(X)[:, 1].max() < 1e-100
    assert np.mean(fit.predict(X)[labels == n_classes - 1] == n_classes - 1) > 0.7


def test_counts_are_never_negative_and_a_share_stays_within_its_bounds():
    rng = np.random.default_rng(1)
    counts = Regressor().fit(X, rng.poisson(np.exp(MEAN / 2)))
    assert counts.link_ == "log"
    assert np.std(np.log(counts.predict(X)) - MEAN / 2) < 0.25
    coded = Regressor().fit(X, 3 + 2.0 * (rng.random(N) < expit(2 * MEAN)))
    assert coded.link_ == "logit"
    assert np.abs(coded.predict(X) - 3 - 2 * expit(2 * MEAN)).mean() < 0.15


@pytest.mark.filterwarnings("ignore:Both the residuals")  # as the fit without groups should say
def test_groups_keep_a_curve_from_learning_them_by_heart():
    groups, errors = np.arange(1200) // 40, []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, shared = rng.normal(size=(2, 30))[:, groups]
        Z, y = np.c_[x, rng.normal(size=1200)], x + shared + rng.normal(0, 0.3, 1200)
        fits = (
            Regressor(fixed_features=[0, 1], max_pairs=0).fit(Z, y, groups=g)
            for g in (groups, None)
        )
        errors.append([np.var(fit.predict(Z) - x) for fit in fits])
    guarded, unguarded = np.mean(errors, axis=0)
    assert guarded < unguarded / 2


def test_rows_in_parts_and_levels_beyond_the_room_change_little(model, monkeypatch):
    rng = np.random.default_rng(1)
    monkeypatch.setattr(_matrix, "BLOCK_ENTRIES", 20_000)
    assert_allclose(Regressor().fit(X, Y).predict(X), model.predict(X), atol=1e-6)
    codes, effects = rng.integers(60, size=N), rng.normal(size=60)
    frame = pd.DataFrame({"shop": [f"shop {k}" for k in codes]})
    monkeypatch.setattr(_structure, "MAX_LEVELS", 20)
    fit = Regressor().fit(frame, effects[codes] + rng.normal(0, 0.5, N))
    assert np.std(fit.predict(frame) - effects[codes]) < 0.13


@pytest.mark.parametrize("most", [0, 1])
def test_max_pairs_bounds_the_pairs(most):
    assert sum(isinstance(k, tuple) for k in Regressor(max_pairs=most).fit(X, Y).shapes_) == most


def test_it_works_with_scikit_learns_tools_and_with_skops(model, classifier):
    search = GridSearchCV(Regressor(), {"u": [3.0], "v": [1.0], "q": [0.5]}, cv=2).fit(X, Y)
    assert search.best_score_ > 0.85
    curve = partial_dependence(model, X[:50], ["wave"], grid_resolution=5)
    assert np.ptp(curve["average"][0] - np.sin(curve["grid_values"][0])) < 0.3
    for fit in (model, classifier):
        stored = skops.io.dumps(fit)
        opened = skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
        assert_array_equal(opened.predict(X), fit.predict(X))


@pytest.mark.filterwarnings("ignore:No feature passed", "ignore:The chains disagree")
@parametrize_with_checks([Regressor(), Classifier()])
def test_they_pass_the_checks_of_scikit_learn(estimator, check):
    check(estimator)
