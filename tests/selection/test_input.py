"""What every selector does with unusual and bad input."""

from functools import cache, partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import is_classifier, is_regressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skrw import (
    GraphletScreeningCV,
    GraphletScreeningSelector,
    HardThresholdSelector,
    HCThresholdSelector,
)

SELECTORS = [
    HardThresholdSelector,
    HCThresholdSelector,
    GraphletScreeningSelector,
    pytest.param(partial(GraphletScreeningSelector, method="classic"), id="classic"),
    pytest.param(partial(GraphletScreeningCV, us=["auto"], cv=2), id="cv"),
]

pytestmark = [
    pytest.mark.parametrize("Selector", SELECTORS),
    pytest.mark.filterwarnings("error", "ignore:method='classic' selected"),
]
targets = pytest.mark.parametrize("target_type", ["continuous", "classes"])
PLANTED = [3, 17, 30]


def problem(target_type="continuous"):
    """Zeros and ones, which every dtype holds exactly, with three strong effects."""
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((120, 40)) < 0.45)
    y = X[:, PLANTED] @ [2, -2, 2] + 0.3 * rng.normal(size=120)
    return X, y if target_type == "continuous" else 1 * (y > 1)


@cache
def reference(Selector, target_type="continuous"):
    return Selector(target_type=target_type).fit(*problem(target_type))


def ranking(selector):
    """The features, best first."""
    if hasattr(selector, "ranking_"):
        return np.argsort(selector.ranking_)
    return np.argsort(-selector.scores_, kind="stable")


def assert_finite(selector, X):
    for name, value in vars(selector).items():
        if name.endswith("_") and isinstance(value, float | np.ndarray):
            assert np.isfinite(value).all(), name
    assert np.isfinite(selector.predict(X)).all()


def read_only(values):
    values.flags.writeable = False
    return values


FORMS = {
    "pandas": lambda X, y: (pd.DataFrame(X).add_prefix("x"), pd.Series(y)),
    "pandas-nullable": lambda X, y: (pd.DataFrame(X).astype("Int8"), pd.Series(y).convert_dtypes()),
    "polars": lambda X, y: (pl.DataFrame(X), pl.Series(y)),
    "lists": lambda X, y: (X.tolist(), y.tolist()),
    "float32": lambda X, y: (np.float32(X), np.float32(y)),
    "int8": lambda X, y: (np.int8(X), y),
    "bool": lambda X, y: (X > 0, y),
    "fortran": lambda X, y: (np.asfortranarray(X), y),
    "read-only": lambda X, y: (read_only(X), read_only(y)),
    "csr": lambda X, y: (sparse.csr_matrix(X), y),
    "csc-int8": lambda X, y: (sparse.csc_array(np.int8(X)), y),
    "coo-bool": lambda X, y: (sparse.coo_array(X > 0), y),
}


@targets
def test_the_planted_features_are_selected(Selector, target_type):
    support = reference(Selector, target_type).get_support()
    assert support[PLANTED].all()
    assert support.sum() <= 6


@targets
@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_the_data_give_the_same_fit(Selector, target_type, form):
    X, y = FORMS[form](*problem(target_type))
    selector, expected = (
        Selector(target_type=target_type).fit(X, y),
        reference(Selector, target_type),
    )
    assert_array_equal(selector.get_support(), expected.get_support())
    assert_allclose(selector.predict(X), expected.predict(problem()[0]), atol=0.01)
    assert selector.transform(X).shape == (120, expected.get_support().sum())


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
def test_a_memory_map_gives_the_same_selection(Selector, dtype, tmp_path):
    X, y = problem()
    np.save(tmp_path / "X.npy", X.astype(dtype))
    selector = Selector().fit(np.load(tmp_path / "X.npy", mmap_mode="r"), y)
    assert_array_equal(selector.get_support(), reference(Selector).get_support())


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array, sparse.csr_array])
def test_input_is_not_modified(Selector, storage):
    X, y = problem()
    given = storage(X)
    Selector().fit(given, y).transform(given)
    assert_array_equal(sparse.coo_array(given).toarray(), problem()[0])
    assert_array_equal(y, problem()[1])


UNITS = {
    "columns scaled": lambda X, y: (X * np.logspace(-8, 8, 40), y),
    "columns offset": lambda X, y: (X + 1e8, y),
    "sparse columns offset": lambda X, y: (sparse.csr_array(X + 1e8), y),
    "y small": lambda X, y: (X, y * 1e-8),
    "y large": lambda X, y: (X, y * 1e8),
    "y offset": lambda X, y: (X, y + 1e8),
}


@pytest.mark.parametrize("change", UNITS)
def test_units_do_not_matter(Selector, change):
    X, y = UNITS[change](*problem())
    selector, expected = Selector().fit(X, y), reference(Selector)
    assert_array_equal(selector.get_support(), expected.get_support())
    assert selector.score(X, y) == pytest.approx(expected.score(*problem()), abs=1e-3)


@targets
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_constant_columns_are_never_selected(Selector, target_type, storage):
    X, y = problem(target_type)
    X[:, :3] = [0, 0.1, 1e8]
    X[:, 4] = np.arange(120) == 0  # constant in every fold that leaves out the first row
    X[:, 5] *= y > np.min(y)  # constant in one class
    selector = Selector(target_type=target_type, min_features_to_select=40).fit(storage(X), y)
    assert_array_equal(selector.get_support(indices=True), np.arange(3, 40))
    assert not selector.coef_[..., :3].any()
    assert_finite(selector, X)


@targets
def test_copies_and_one_hot_columns_are_fitted(Selector, target_type):
    X, y = problem(target_type)
    X = np.column_stack([X, X[:, 3], X[:, 3], 1 - X[:, 17]])
    selector = Selector(target_type=target_type).fit(X, y)
    support = selector.get_support()
    assert support[[3, 40, 41]].any()
    assert support[[17, 42]].any()
    assert selector.score(X, y) > 0.9
    assert_finite(selector, X)


@targets
def test_a_perfect_predictor_ranks_first(Selector, target_type):
    X, y = problem(target_type)
    X[:, 9] = 3 * y - 1
    selector = Selector(target_type=target_type).fit(X, y)
    assert ranking(selector)[0] == 9
    # The classic Clean fits each component alone, blind to chance correlations between them.
    if getattr(selector, "method", None) != "classic":
        assert selector.score(X, y) == pytest.approx(1)
    assert_finite(selector, X)


def test_effects_whose_pvalues_underflow_keep_their_order(Selector):
    X = np.random.default_rng(0).normal(size=(20_000, 6))
    selector = Selector().fit(X[:, :5], X @ [0, 3, 0, 4, 5, 0.1])
    assert ranking(selector)[:3].tolist() == [4, 3, 1]
    assert_finite(selector, X[:, :5])


@pytest.mark.parametrize("floor", [1, 3])
def test_if_no_feature_passes_the_best_go_on_with_a_warning(Selector, floor):
    X, y = problem()
    X = X[:, :10]
    y -= LinearRegression().fit(X, y).predict(X) - 1e-3 * X[:, 7]
    selector = Selector(min_features_to_select=floor)
    if Selector is HCThresholdSelector:  # its threshold is one of the scores
        assert selector.fit(X, y).coef_[7] != 0
    else:
        with pytest.warns(UserWarning, match="No feature passed"):
            make_pipeline(selector, LinearRegression()).fit(X, y)
        assert not selector.coef_.any()
        assert_allclose(selector.predict(X), y.mean())
    assert set(selector.get_support(indices=True)) == set(ranking(selector)[:floor])


FAULTS = {
    "X contains NaN": lambda X, y: (np.where(X, np.nan, X), y),
    "X contains infinity": lambda X, y: (sparse.csr_array(np.where(X, np.inf, X)), y),
    "y contains NaN": lambda X, y: (X, np.append(y[1:], np.nan)),
    "y contains infinity": lambda X, y: (X, np.append(y[1:], np.inf)),
    "missing values": lambda X, y: (X, ["a", "b", None] * 40),
    "y is constant": lambda X, y: (X, np.full(120, 0.1)),
    "one class": lambda X, y: (X, ["a"] * 120),
    "2 sample": lambda X, y: (X[:2], y[:2]),
    "inconsistent numbers of samples": lambda X, y: (X, y[1:]),
    "2D array": lambda X, y: (X[:, 0], y),
    "1d array": lambda X, y: (X, X),
    "y is None": lambda X, y: (X, None),
}


def test_bad_data_is_named_and_leaves_the_earlier_fit(Selector):
    X, y = problem()
    selector = Selector().fit(X, y)
    for cause, spoil in FAULTS.items():
        with pytest.raises(ValueError, match=cause):
            selector.fit(*spoil(X[:, :9], y))
        assert_array_equal(selector.predict(X), reference(Selector).predict(X))


@pytest.mark.parametrize("setting", [{"min_features_to_select": -1}, {"target_type": "binary"}])
def test_a_shared_parameter_out_of_range_is_named(Selector, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Selector(**setting).fit(*problem())


def test_the_tag_follows_target_type_alone(Selector):
    assert is_classifier(Selector(target_type="classes"))
    assert is_regressor(Selector(target_type="continuous"))
    assert is_regressor(Selector().fit(problem()[0], problem("classes")[1] > 0))


@pytest.mark.parametrize(
    "labels",
    [
        lambda y: np.array(["no", "yes"])[y],
        lambda y: y > 0,
        lambda y: pd.Series(y, dtype="category"),
        lambda y: pl.Series(y.astype(str), dtype=pl.Categorical),
    ],
    ids=["strings", "booleans", "pandas", "polars"],
)
def test_labels_select_as_classes_but_predict_only_when_asked(Selector, labels):
    X, y = problem("classes")
    selector = Selector().fit(X, labels(y))
    assert_array_equal(selector.get_support(), reference(Selector, "classes").get_support())
    with pytest.raises(ValueError, match="target_type='classes'"):
        selector.predict(X)


def test_two_values_select_the_same_as_numbers_or_as_classes(Selector):
    selector = Selector().fit(*problem("classes"))
    assert_array_equal(selector.get_support(), reference(Selector, "classes").get_support())


def test_a_few_whole_numbers_get_a_warning_that_names_both_settings(Selector):
    X, y = problem()
    with pytest.warns(UserWarning, match="'classes'.*'continuous'"):
        Selector().fit(X, np.digitize(y, [-1, 1, 3]))
