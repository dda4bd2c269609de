"""Unusual and bad input to the classifier and the transformer."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skrw import HCThresholdLDA, InnovatedTransform

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("Estimator", [HCThresholdLDA, InnovatedTransform])
rules = pytest.mark.parametrize("rule", ["refit", "clip", "hard", "soft"])


@pytest.fixture(params=[40, 210])
def problem(request, chained):
    X, y, _ = chained(request.param, 100, share=0.1, tau=8)
    return (8 * X).round(), y


def result(Estimator, X, y):
    model = Estimator().fit(X, y)
    return model.predict_proba(X) if Estimator is HCThresholdLDA else model.transform(X)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


FORMS = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "list": np.ndarray.tolist,
    "float32": np.float32,
    "int8": np.int8,
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "rescaled": lambda X: X * np.logspace(-8, 8, X.shape[1]),
    "offset": lambda X: X + 1e8,
}


@both
@pytest.mark.parametrize("form", FORMS)
def test_other_forms_and_units_give_the_same_result(Estimator, form, problem):
    X, y = problem
    assert_allclose(result(Estimator, FORMS[form](X), y), result(Estimator, X, y), atol=1e-5)


@both
def test_booleans_count_as_zeros_and_ones(Estimator, problem):
    X, y = problem
    assert_allclose(result(Estimator, X > 0, y), result(Estimator, 1.0 * (X > 0), y))


@rules
def test_constant_columns_change_nothing(rule, problem):
    X, y = problem
    padded = np.column_stack([X, np.full((100, 5), 0.1)])
    plain, model = (HCThresholdLDA(rule=rule).fit(data, y) for data in (X, padded))
    assert_array_equal(model.selected_, plain.selected_)
    assert not model.get_support()[-5:].any()
    assert_array_equal(InnovatedTransform().fit_transform(padded, y)[:, -5:], 0)


@both
def test_copies_one_hot_columns_and_columns_constant_in_a_class_stay_finite(Estimator, problem):
    X, y = problem
    X = np.column_stack([X, X, np.eye(4)[np.arange(100) // 25], X[:, 0] * y])
    assert np.isfinite(result(Estimator, X, y)).all()


def test_copying_every_column_does_not_cancel_the_signal(problem):
    X, y = problem
    assert HCThresholdLDA().fit(np.tile(X, 2), y).score(np.tile(X, 2), y) > 0.8


@rules
def test_a_perfect_predictor_scores_highest_and_decides(rule, problem):
    X, y = problem
    X = np.column_stack([y, X])
    model = HCThresholdLDA(rule=rule).fit(X, y)
    assert np.abs(model.scores_).argmax() == 0
    assert model.score(X, y) == 1
    assert np.isfinite(model.predict_log_proba(X)).all()


def test_a_perfect_marker_of_one_class_does_not_hide_the_other_classes():
    y = np.arange(180) % 3
    X = np.random.default_rng(0).normal(size=(180, 300))
    X[:, 0] = y == 0
    X[y == 1, 1:11] += 2
    assert HCThresholdLDA().fit(X[:90], y[:90]).score(X[90:], y[90:]) > 0.95


def test_scores_whose_pvalues_underflow_keep_their_order(problem):
    X, y = problem
    X[:, :3] += np.outer(y, [1e3, 1e4, 1e5])
    scores = HCThresholdLDA(precision="diagonal").fit(X, y).scores_
    assert scores[3:].max() < scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize("y", [[0, 0, 1], [0, 1, 1, 2, 2], [0] * 19 + [1]])
def test_a_class_may_have_one_sample(y):
    X = np.random.default_rng(0).normal(size=(len(y), 6)) + 30 * np.array(y)[:, None]
    assert HCThresholdLDA().fit(X, y).score(X, y) == 1


@rules
def test_if_nothing_passes_the_priors_decide_and_fit_warns(rule, problem):
    X, y = problem
    with pytest.warns(UserWarning, match="No feature passed"):
        model = HCThresholdLDA(rule=rule, threshold=1e3, priors=[0.2, 0.8]).fit(X, y)
    assert not model.coef_.any()
    assert model.transform(X).shape == (100, 1)
    assert_allclose(model.predict_proba(X)[:, 1], 0.8)


def test_the_soft_rule_warns_if_only_the_threshold_itself_passes(problem):
    with pytest.warns(UserWarning, match="rule='soft' leaves coef_ all zero"):
        HCThresholdLDA(alpha0=1e-3, rule="soft").fit(*problem)


def test_wholly_constant_data_selects_nothing():
    with pytest.warns(UserWarning, match="No feature passed"):
        model = HCThresholdLDA().fit(np.ones((8, 3)), [0, 1, 1, 1] * 2)
    assert_allclose(model.predict_proba(np.zeros((1, 3))), [[0.25, 0.75]])


@both
def test_a_precision_that_rounding_left_asymmetric_is_accepted(Estimator):
    X, y = np.random.default_rng(0).normal(size=(20, 2)), np.arange(20) % 2
    clean, rounded = ([[1, 0.5 + error], [0.5 - error, 1]] for error in (0, 1e-5))
    assert_allclose(*(Estimator(precision=m).fit_transform(X, y) for m in (clean, rounded)))


INDEFINITE = sparse.diags_array([0.7, 1, 0.7], offsets=[-1, 0, 1], shape=(40, 40))
SHARED_FAULTS = [
    ({"precision": "full"}, "precision must be"),
    ({"precision": None}, "precision must be"),
    ({"precision": np.eye(3)}, "shape"),
    ({"precision": np.tri(40)}, "symmetric"),
    ({"precision": INDEFINITE}, "positive definite"),
    ({"precision": np.ones((40, 40))}, "positive definite"),
    ({"precision": np.full((40, 40), np.nan)}, "NaN"),
    ({"precision": InnovatedTransform()}, "no precision_"),
    ({"kind": "brute"}, "kind"),
]
CLASSIFIER_FAULTS = [
    ({"alpha0": 0}, "alpha0"),
    ({"rule": "firm"}, "rule"),
    ({"null": None}, "null"),
    ({"threshold": -1}, "threshold"),
    ({"priors": [1.0]}, "2 classes"),
    ({"priors": [0.5, 0.6]}, "sum to 1"),
    ({"priors": [-1, 2]}, "positive"),
]


@pytest.mark.parametrize("problem", [40], indirect=True)
@pytest.mark.parametrize(
    ("Estimator", "settings", "cause"),
    [(HCThresholdLDA, *fault) for fault in SHARED_FAULTS + CLASSIFIER_FAULTS]
    + [(InnovatedTransform, *fault) for fault in SHARED_FAULTS],
)
def test_a_bad_parameter_is_named(Estimator, settings, cause, problem):
    with pytest.raises(ValueError, match=cause):
        Estimator(**settings).fit(*problem)


def test_the_message_about_priors_tells_of_a_class_without_weight():
    X, y = np.random.default_rng(0).normal(size=(30, 4)), np.arange(30) % 3
    with (
        pytest.warns(UserWarning, match="The classes 0 of y have no weight"),
        pytest.raises(ValueError, match="y has 3 classes, and sample_weight leaves only 2"),
    ):
        HCThresholdLDA(priors=[0.2, 0.3, 0.5]).fit(X, y, sample_weight=y)
    with pytest.warns(UserWarning, match="The classes 0 of y have no weight"):
        model = HCThresholdLDA(priors=[0.4, 0.6]).fit(X, y, sample_weight=y)
    assert (model.classes_.tolist(), model.priors_.tolist()) == ([1, 2], [0.4, 0.6])


@both
def test_bad_data_is_named_and_leaves_the_earlier_fit(Estimator, problem):
    X, y = problem
    model = Estimator().fit(X, y)
    before, few = model.transform(X), X[:, :5]
    faults = [
        (few * np.nan, y, "NaN"),
        (few + np.inf, y, "infinity"),
        (few, y * np.nan, "NaN"),
        (few[:1], y[:1], "1 sample"),
        (few, y[1:], "inconsistent"),
    ]
    if Estimator is HCThresholdLDA:
        faults += [(few, 0 * y, "one class"), (few, np.linspace(0, 1, 100), "continuous")]
    for data, labels, cause in faults:
        with pytest.raises(ValueError, match=cause):
            model.fit(data, labels)
    assert_array_equal(model.transform(X), before)
