"""Input that could be read as something else is refused, warned of, or read as it was meant."""

import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import skrw
from benchmarks._common import peak_megabytes
from skrw import GraphletScreeningCV, GraphletScreeningSelector, HardThresholdSelector

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 12))
Y = 2 * X[:, 3] + RNG.normal(size=90)
SUPERVISED = {
    "selector": GraphletScreeningSelector().fit,
    "regressor": skrw.GraphletScreeningRegressor().fit,
    "cv": GraphletScreeningCV(["auto"], cv=2).fit,
    "hard": HardThresholdSelector().fit,
    "hc": skrw.HCThresholdSelector().fit,
    "lda": skrw.HCThresholdLDA().fit,
    "innovated": skrw.InnovatedTransform().fit,
    "scores": skrw.graphlet_scores,
    "association": skrw.stats.association_test,
}
UNSUPERVISED = {
    "clusters": skrw.IFPCA().fit,
    "precision": skrw.covariance.SparsePrecision().fit,
    "bandwidth": skrw.covariance.HCBandwidth().fit,
}


def masked(values):
    return np.ma.masked_array(values, np.arange(values.size).reshape(values.shape) == 5)


def lazily_masked(values):
    """Its `_meta` is plain, as is its first block."""
    parts = [np.asarray(values[:0]), masked(values)]
    return da.concatenate([da.from_delayed(dask.delayed(p), p.shape, float) for p in parts])


HIDINGS = pytest.mark.parametrize("hide", [masked, lazily_masked])


@HIDINGS
@pytest.mark.parametrize("name", SUPERVISED | UNSUPERVISED)
def test_a_mask_is_never_dropped(name, hide):
    fit, y = (SUPERVISED | UNSUPERVISED)[name], 1.0 * (Y > 0)
    for arguments in [(hide(X), y), (X, hide(y))][: 1 + (name in SUPERVISED)]:
        with pytest.raises(ValueError, match=r"masked.*NaN"):
            fit(*arguments)
    fitted = fit(np.ma.masked_array(X), np.ma.masked_array(y))  # nothing is masked
    for method in {"transform", "predict", "score"} & set(dir(fitted)):
        with pytest.raises(ValueError, match="masked"):
            np.asarray(getattr(fitted, method)(hide(X), *[y] * (method == "score")))


@HIDINGS
@pytest.mark.parametrize("name", ["covariates", "sample_weight", "groups", "times"])
def test_a_mask_on_anything_else_about_the_rows_is_refused(name, hide):
    with pytest.raises(ValueError, match=f"{name}.* masked"):
        GraphletScreeningSelector().fit(X, Y, **{name: hide(np.arange(90.0) % 9)})


@HIDINGS
def test_functions_of_a_vector_refuse_a_mask_or_read_it_as_nan(hide):
    with pytest.raises(ValueError, match="masked"):
        skrw.stats.higher_criticism(hide(np.linspace(0.01, 1, 20)))
    z = np.r_[np.zeros(5), 30.0, np.zeros(5)]
    with pytest.warns(UserWarning, match="left out"):
        assert skrw.stats.set_test(hide(z), np.eye(11), rng=0).pvalue > 0.5


@pytest.mark.parametrize("name", SUPERVISED | UNSUPERVISED)
def test_whatever_reads_genotypes_names_their_missing_code(name):
    rng = np.random.default_rng(0)
    coded = np.where(rng.random((90, 40)) < 0.02, -9, rng.binomial(2, 0.3, (90, 40)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        (SUPERVISED | UNSUPERVISED)[name](coded, 1.0 * (Y > 0))
    assert any("with -9 for missing" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("form", [np.int8, np.float32, sparse.csr_array, da.from_array])
@pytest.mark.parametrize("code", [-1, -9, -127])
def test_a_missing_code_among_genotypes_is_named(code, form):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (200, 300))
    coded = np.where(rng.random(calls.shape) < 0.02, code, calls)
    with pytest.warns(UserWarning, match=f"with {code} for missing.*NaN"):
        HardThresholdSelector(0).fit(form(coded), calls[:, 0] + rng.normal(size=200))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("levels", [[0, 1, 2], [-1, 0, 1], [-2, 0, 2], [-1, 1], [-2, -1, 0, 1, 2]])
def test_centred_levels_are_no_missing_code(levels):
    table = np.random.default_rng(0).choice(levels, (90, 40))
    assert HardThresholdSelector().fit(table, table[:, 1] + Y / 9).support_[1]


@pytest.mark.parametrize("name", SUPERVISED)
def test_row_labels_in_another_order_are_warned_of(name):
    frame = pd.DataFrame(X, index=RNG.permutation(90))
    y = pd.Series(1.0 * (Y > 0), index=frame.index)
    with warnings.catch_warnings(record=True, action="always") as caught:
        SUPERVISED[name](frame, y)
        SUPERVISED[name](frame, y.sort_index())
    assert sum("different orders" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("name", ["covariates", "sample_weight", "groups", "times"])
def test_other_inputs_in_another_order_stay_positional_with_a_warning(name):
    values = pd.Series(1.0 + np.arange(90) % 9, index=np.arange(90)[::-1])
    with pytest.warns(UserWarning, match=f"X and {name} have the same row labels"):
        labelled = GraphletScreeningSelector().fit(pd.DataFrame(X), Y, **{name: values})
    plain = GraphletScreeningSelector().fit(X, Y, **{name: values.to_numpy()})
    assert_allclose(labelled.coef_, plain.coef_)


DAYS = np.datetime64("2020-01-01") + np.arange(90) % 3
SPANS = DAYS - DAYS[0]
EQUAL_LEVELS = [
    (DAYS.astype("M8[us]"), DAYS.astype("M8[ns]")),
    (DAYS.astype("M8[ns]"), DAYS.astype("M8[s]")),
    (SPANS.astype("m8[s]"), SPANS.astype("m8[ns]")),
    (np.arange(90) % 3 / 10, np.float32(np.arange(90) % 3 / 10)),
    (np.float32(np.arange(90) % 3 / 10), np.arange(90) % 3 / 10),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pair", EQUAL_LEVELS, ids=range(len(EQUAL_LEVELS)))
def test_equal_levels_of_another_type_are_the_same_levels(pair):
    seen, later = (pd.Series(values, dtype="category") for values in pair)
    selector = HardThresholdSelector().fit(X, Y + 5 * (np.arange(90) % 3), seen)
    assert_array_equal(selector.predict(X, later), selector.predict(X, seen))


def test_a_factor_without_one_known_level_is_warned_of():
    selector = HardThresholdSelector().fit(X, Y, np.tile(["a", "b"], 45))
    with pytest.warns(UserWarning, match="No row of covariates has a level"):
        assert_allclose(selector.predict(X, np.tile(["A", "B"], 45)), selector.predict(X))


LAZY = {
    "unknown chunks": lambda X: da.from_array(X, (40, 5))[da.from_array(np.ones(len(X), bool), 40)],
    "zarr": lambda X: pytest.importorskip("zarr").array(X, chunks=(len(X), len(X.T) // 40 + 5)),
    "xarray": lambda X: xarray.DataArray(da.from_array(X, (-1, len(X.T) // 40 + 5))),
    "frame": lambda X: pytest.importorskip("dask.dataframe", exc_type=ImportError).from_pandas(
        pd.DataFrame(X).add_prefix("c"), npartitions=2
    ),
}


@pytest.mark.parametrize("form", LAZY)
def test_a_search_takes_every_lazy_x_that_the_selector_takes(form):
    expected, search = (GraphletScreeningCV(["auto"], cv=2).fit(x, Y) for x in (X, LAZY[form](X)))
    assert search.best_score_ == pytest.approx(expected.best_score_)
    assert_allclose(search.predict(LAZY[form](X)), expected.predict(X))
    assert_allclose(np.asarray(search.transform(LAZY[form](X))), expected.transform(X))


@pytest.mark.parametrize("form", ["zarr", "xarray"])
def test_zarr_and_xarray_are_never_loaded_whole(form):
    large = np.random.default_rng(0).normal(size=(600, 16_000))
    lazy, selector = LAZY[form](large), HardThresholdSelector(2)
    with dask.config.set(scheduler="synchronous"):
        used = peak_megabytes(lambda: selector.fit(lazy, large[:, 7]).transform(lazy))
    assert selector.get_support(indices=True).tolist() == [7]
    assert used < large.nbytes / 2e6


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_a_dask_array_can_come_out_as_a_frame(library):
    selector = HardThresholdSelector().set_output(transform=library.__name__)
    kept = selector.fit_transform(da.from_array(X), Y)
    assert isinstance(kept, library.DataFrame)
    assert_array_equal(kept.to_numpy(), X[:, selector.support_])
