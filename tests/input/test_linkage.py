import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skrw._input._linkage import align, check_spectrum, read_linkage

P = 300  # more than one tile
R = (-0.9) ** np.abs(np.subtract.outer(np.arange(P), np.arange(P)))
Z = np.random.default_rng(0).standard_normal(P)
NAMES = [f"rs{j}" for j in range(P)]
SHUFFLE = np.random.default_rng(1).permutation(P)
ABOVE = np.triu(np.ones((P, P), dtype=bool), 1)
SCALE = np.geomspace(1e-8, 1e8, P)
FRAME, SERIES = pd.DataFrame(R, NAMES, NAMES), pd.Series(Z, NAMES)

FORMS = {
    "upper": np.triu(R),
    "lower": np.tril(R),
    "NaN above": np.where(ABOVE, np.nan, R),
    "masked above": np.ma.masked_array(R + ABOVE, ABOVE),
    "NaN above, two decimals": np.where(ABOVE, np.nan, R.round(2)),
    "no diagonal": np.triu(R, 1),
    "half the diagonal": np.tril(R) - np.eye(P) / 2,
    "sparse": sparse.coo_array(np.triu(R)),
    "float16": R.astype(np.float16),
    "covariance": R * SCALE * SCALE[:, None],
    "triangle of a covariance": np.tril(R) / 2,
    "list": R.tolist(),
    "nullable": FRAME.astype("Float64").mask(ABOVE),
    "shuffled triangle": FRAME.mask(ABOVE, 0).iloc[SHUFFLE, ::-1],
    "polars": pl.DataFrame(R[np.ix_(SHUFFLE, SHUFFLE)], [NAMES[j] for j in SHUFFLE]),
    "default polars": pl.DataFrame(R),
    "default pandas": pd.DataFrame(R),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_storage_gives_the_same_correlations_in_the_order_of_z(form):
    z, matrix, kept, names, _ = read_linkage(SERIES, FORMS[form])
    assert_allclose(matrix, R, atol=0.005 if form.endswith(("decimals", "16")) else 1e-12)
    assert_array_equal(matrix, matrix.T)
    assert_array_equal(z, Z)
    assert (kept.tolist(), names.tolist()) == (list(range(P)), NAMES)


@pytest.mark.parametrize("diagonal", [0, 1, np.nan])
@pytest.mark.parametrize("store", [np.array, np.triu, lambda m: np.where(ABOVE, np.nan, m)])
def test_what_is_unknown_is_left_out_and_the_input_stays(diagonal, store):
    z, linkage = SERIES.iloc[SHUFFLE].copy(), R.copy()
    z["rs7"] = linkage[280] = linkage[:, 280] = np.nan
    linkage[280, 280] = diagonal
    linkage[5, [20, 30]] = linkage[[20, 30], 5] = np.nan
    linkage = store(linkage)
    linkage.setflags(write=False)
    with pytest.warns(UserWarning, match=r"1 with NaN in z \('rs7'\) and 2 with NaN"):
        found = read_linkage(z, pd.DataFrame(linkage, NAMES, NAMES, copy=False))
    kept = np.flatnonzero(~np.isin(SHUFFLE, [5, 7, 280]))
    assert_array_equal(found.kept, kept)
    assert_array_equal(found.z, Z[SHUFFLE[kept]])
    assert_allclose(found.matrix, R[np.ix_(SHUFFLE[kept], SHUFFLE[kept])])


@pytest.mark.parametrize("shape", [lambda s: s, pd.Series.to_frame, lambda s: s.to_frame().T])
def test_align_answers_in_the_order_of_the_rows(shape):
    values, matrix, names, _ = align(shape(SERIES.iloc[SHUFFLE]), FRAME.iloc[:, ::-1], "a", "b")
    assert_array_equal(np.ravel(values), Z)
    assert_array_equal(matrix, R)
    assert names.tolist() == NAMES


def test_duplicates_in_the_same_order_are_matched_by_position():
    labels = ["a", "a", "b"]
    found = read_linkage(pd.Series(Z[:3], labels), pd.DataFrame(R[:3, :3], labels, labels))
    assert_array_equal(found.z, Z[:3])


@pytest.mark.parametrize(
    ("z", "linkage", "message"),
    [
        (SERIES.rename({"rs3": "other"}), FRAME, "only in z: 'other'.*only in linkage: 'rs3'"),
        (Z, FRAME.rename(columns={"rs3": "other"}), "columns of linkage and its rows"),
        (pd.Series(Z[:3], list("aba")), pd.DataFrame(np.eye(3), list("aab")), "duplicates"),
        (Z[1:], R, "one score for each of the 300"),
        (Z, R[1:], "square"),
        ([], np.empty((0, 0)), "empty"),
        ([1, np.inf], np.eye(2), "z contains infinity"),
        (["a", "b"], np.eye(2), "real numbers"),
        ([np.nan, None], np.eye(2), "No score"),
        (Z, np.where(ABOVE, -R, R), "asymmetric"),
        ([1, 2], [[1, 2], [2, 1]], "correlation of 2"),
        ([1, 2], [[1, 0], [0, -1]], "diagonal entry 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(z, linkage, message):
    with pytest.raises(ValueError, match=message):
        read_linkage(z, linkage)


def test_rounding_is_told_from_an_indefinite_matrix():
    check_spectrum(np.linalg.eigvalsh(R.round(2)))
    with pytest.raises(ValueError, match="indefinite"):
        check_spectrum(np.linalg.eigvalsh(np.where(np.abs(R) > 0.7, R, 0)))
