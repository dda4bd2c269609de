"""How the columns of a frame reach the problem: factors, dates, gaps and fixed features."""

import datetime as dt

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skrw import GraphletScreeningSelector
from skrw._input import read_problem

NAN = np.nan
Y = np.array([1.0, 4, 2, 8, 5, 7])
COLUMNS = {
    "town": ["b", "a", None, "b", "c", "a"],
    "size": [1.5, None, 2.5, 3.5, 0.5, 1.0],
    "day": [dt.date(1970, 1, 1 + k) for k in range(6)],
    "moment": [dt.datetime(1970, 1, 2, 6 * (k % 4)) for k in range(5)] + [None],
    "wait": [dt.timedelta(hours=12 * k) for k in range(6)],
    "digits": ["1", "2.5", "3", "4", "5", "6"],
    "store": ["7", "3", "7", "3", "5", "5"],
    "same": ["x"] * 6,
    "id": list("uvwxyz"),
}
VALUES = np.transpose(
    [
        [1, 0, NAN, 1, 2, 0],
        [1.5, NAN, 2.5, 3.5, 0.5, 1],
        range(6),
        [1, 1.25, 1.5, 1.75, 1, NAN],
        np.arange(6) / 2,
        [1, 2.5, 3, 4, 5, 6],
        [7, 3, 7, 3, 5, 5],
        [0] * 6,
        range(6),
    ]
)
FRAMES = {
    "pandas": pd.DataFrame(COLUMNS).astype({"store": "category"}),
    "pandas categories": pd.DataFrame(COLUMNS).astype(
        {"store": "category", "town": pd.CategoricalDtype(["z", "c", "b", "a"]), "id": object}
    ),
    "polars": pl.DataFrame(COLUMNS).cast({"store": pl.Categorical}),
    "polars enum": pl.DataFrame(COLUMNS).cast(
        {"store": pl.Categorical, "town": pl.Enum(["z", "c", "b", "a"])}
    ),
}


def problem_of(X, y=Y, sample_weight=None, missing="keep", **settings):
    model = GraphletScreeningSelector(missing=missing, target_type="continuous", **settings)
    return read_problem(*model._read_fit(X, y, None, sample_weight=sample_weight), missing)


def marked(mask):
    return [name for name, is_marked in zip(COLUMNS, mask, strict=True) if is_marked]


@pytest.mark.parametrize("form", FRAMES)
def test_every_library_gives_the_same_values_and_kinds(form):
    problem = problem_of(FRAMES[form])
    assert_array_equal(problem.values(np.arange(9)), VALUES)
    assert_array_equal(problem.values(np.array([6, 0])), VALUES[:, [6, 0]])
    assert marked(problem.is_factor) == ["town", "store", "same", "id"]
    assert marked(problem.has_gaps) == ["size", "moment"]
    assert marked(~problem.design.varies) == ["town", "same", "id"]
    assert marked(~problem.is_eligible) == ["same", "id"]


@pytest.mark.parametrize(
    "setting", [{"assume_linear": True}, {"method": "classic"}, {"noise_std": 1.0}]
)
def test_straight_lines_leave_only_the_factors_of_strings(setting):
    assert marked(problem_of(FRAMES["pandas"], **setting).is_factor) == ["town", "same", "id"]


def test_gaps_that_are_filled_with_the_mean_are_no_variation():
    X = np.column_stack([Y**2, [1, 1, NAN, 1, NAN, 1], [NAN] * 6])
    assert problem_of(X).is_eligible.tolist() == [True, True, False]
    assert problem_of(X, missing="mean").is_eligible.tolist() == [True, False, False]
    assert not problem_of(X, missing="mean").has_gaps.any()


def test_a_prior_weight_of_zero_rules_out_a_factor_and_a_column_with_gaps():
    problem = problem_of(FRAMES["pandas"], prior_weights=[0, 0, 1, 1, 1, 1, 0, 1, 1])
    assert marked(problem.is_eligible) == ["day", "moment", "wait", "digits"]


def test_rows_without_weight_take_their_levels_with_them():
    problem = problem_of(FRAMES["polars"], sample_weight=[1, 0, 1, 1, 1, 0])
    assert_array_equal(problem.values(np.array([0, 2])).T, [[0, NAN, 0, 1], [0, 2, 3, 4]])


@pytest.mark.parametrize(
    "store", [np.asfortranarray, sparse.csr_array, sparse.csc_array, da.from_array, pd.DataFrame]
)
def test_values_are_read_from_every_storage(store):
    problem = problem_of(store(VALUES.astype(np.float32)), sample_weight=[1, 1, 1, 0, 1, 1])
    values = problem.values(np.array([3, 1]))
    assert values.dtype == np.float64
    assert_array_equal(values, np.delete(VALUES, 3, axis=0)[:, [3, 1]])
    assert np.flatnonzero(problem.has_gaps).tolist() == [0, 1, 3]


@pytest.mark.parametrize("other", [["a"] * 20 + ["b"] * 20, [1.0] * 20 + [NAN] * 20])
def test_rows_that_differ_only_in_a_level_or_a_gap_are_no_copies(other):
    rows = np.tile(np.random.default_rng(0).normal(size=(20, 4)), (2, 1))
    X = pd.DataFrame(rows[:, 1:], columns=list("abc")).assign(other=other)
    assert problem_of(X, rows[:, 0]).raw.n_samples == 40
    assert problem_of(pd.concat([X, X]), np.tile(rows[:, 0], 2)).raw.n_samples == 40


def test_the_lines_and_levels_of_fixed_features_are_projected_out():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(50, 3)), columns=list("abc"))
    X["town"], y = rng.choice(list("xyz"), 50), rng.normal(size=50)
    problem = problem_of(X, y, fixed_features=["town", 1])
    known = np.column_stack([X["b"], pd.get_dummies(X["town"])]).astype(float)
    assert problem.fixed.tolist() == [1, 3]
    assert problem.is_eligible.tolist() == [True, False, True, False]
    assert_allclose(problem.responses[:, 0], y - known @ np.linalg.lstsq(known, y, rcond=None)[0])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_lists_is_refused_by_name(library):
    with pytest.raises(ValueError, match="Column 'tags' of X holds values of type list"):
        problem_of(library.DataFrame({"a": Y**2, "tags": [[1, 2]] * 6}))


@pytest.mark.parametrize("form", FRAMES)
def test_the_refusal_of_gaps_names_the_columns_and_keep(form):
    with pytest.raises(ValueError, match=r"NaN, in 2 columns: 'size', 'moment'.*missing='keep'"):
        problem_of(FRAMES[form], missing="raise")


@pytest.mark.parametrize("value", ["yes", 1, None])
def test_assume_linear_must_be_a_bool(value):
    with pytest.raises(ValueError, match="assume_linear must be True or False"):
        problem_of(VALUES, assume_linear=value)


def test_a_polars_frame_that_converts_to_numbers_keeps_their_units():
    X = FRAMES["polars"].select("size", "day", "wait")
    assert_array_equal(problem_of(X).values(np.arange(3)), X.to_numpy())
