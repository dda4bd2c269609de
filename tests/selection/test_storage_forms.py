"""Dask arrays, gaps and narrow types, from `fit` to `predict`."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks._common import peak_megabytes
from benchmarks.scenarios import chain
from skrw import GraphletScreeningCV, GraphletScreeningSelector, HardThresholdSelector
from skrw._design import WhitenedDesign, _read, _sparse, data_design
from skrw._design._whitened import Shrinking
from skrw._runtime._parallel import Runner
from skrw.graphlets import GraphSettings, build_graph
from skrw.graphlets.graph import _graph

CLASSIC = {"u": 4, "v": 5, "q": 1, "noise_std": 1, "method": "classic", "max_graphlet_size": 3}
FORMS = {
    "array": lambda X: X,
    "float32": np.float32,
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "pandas": lambda X: pd.DataFrame(X).astype({0: "Int8", 1: "float32"}),
    "polars": lambda X: pl.DataFrame(X, nan_to_null=True).cast({"column_0": pl.Int8}),
    "dask": lambda X: da.from_array(X, (50, 17)),
}


def problem(n=120, p=40):
    rng = np.random.default_rng(0)
    X = np.digitize(chain(rng, n, p, 0.7), [0, 1]).astype(float)
    return X, X[:, [0, 20, 21, 33]] @ [1.5, 2, -2, 1.5] + rng.standard_normal(n)


def with_gaps(X, seed):
    return np.where(np.random.default_rng(seed).random(X.shape) < 0.05, np.nan, X)


def dense(X):
    return X.toarray() if sparse.issparse(X) else np.asarray(X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_gaps_are_filled_with_the_training_means(form):
    X, y = problem()
    train, test = with_gaps(X, 1), with_gaps(X, 2)
    means, given = np.nanmean(train, axis=0), FORMS[form](test.copy())
    expected = HardThresholdSelector().fit(np.where(np.isnan(train), means, train), y)
    filled = np.where(np.isnan(test), means, test)

    selector = HardThresholdSelector(missing="mean").fit(FORMS[form](train), y)
    assert_allclose(selector.coef_, expected.coef_, rtol=1e-6)
    assert_allclose(selector.predict(given), expected.predict(filled), atol=1e-5)
    assert_allclose(dense(selector.transform(given)), filled[:, expected.support_], rtol=1e-6)
    assert_array_equal(
        pd.isna(given.to_numpy() if form == "pandas" else dense(given)), np.isnan(test)
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("value", "missing"), [(np.nan, "raise"), (np.inf, "mean")])
@pytest.mark.parametrize("method", ["predict", "transform"])
def test_later_calls_refuse_what_cannot_be_read(form, value, missing, method):
    X, y = problem()
    selector = HardThresholdSelector(missing=missing).fit(FORMS[form](X), y)
    with pytest.raises(ValueError, match=r"39 features|feature names"):
        getattr(selector, method)(FORMS[form](X[:, :39]))
    X[-1, 33] = value
    with pytest.raises(ValueError, match="NaN" if np.isnan(value) else "infinity"):
        dense(getattr(selector, method)(FORMS[form](X)))


@pytest.mark.parametrize("form", FORMS)
def test_a_product_with_all_columns_is_that_of_numpy(form, monkeypatch):
    monkeypatch.setattr(_read, "BLOCK_ENTRIES", 200)
    monkeypatch.setattr(_sparse, "SPAN_ENTRIES", 200)
    X, coef = with_gaps(problem()[0], 1), np.random.default_rng(0).normal(size=(3, 40))
    reader = HardThresholdSelector(0, missing="mean").fit(FORMS[form](X), problem()[1])
    expected = np.where(np.isnan(X), np.nanmean(X, axis=0), X) @ coef.T
    assert_allclose(
        reader._batch(FORMS[form](X), range(40)).product(np.arange(40), coef), expected, atol=1e-9
    )


def test_pandas_output_keeps_the_index_and_the_types_of_a_mixed_frame():
    X, y = problem()
    frame = pd.DataFrame(X, index=np.arange(120) + 5).add_prefix("x").astype({"x0": "int8"})
    selector = HardThresholdSelector(missing="mean").set_output(transform="pandas").fit(frame, y)
    pd.testing.assert_frame_equal(selector.transform(frame), frame.loc[:, selector.support_])
    frame.loc[5, "x33"] = np.nan
    assert selector.transform(frame).loc[5, "x33"] == pytest.approx(X[:, 33].mean())


NARROW = {
    "csc": sparse.csc_array,
    "csr": sparse.csr_array,
    "pandas": lambda X: pd.DataFrame(X[:, 1:]).join(pd.Series(X[:, 0], dtype=float, name=-1)),
    "gaps": lambda X: np.where(np.arange(len(X))[:, None] % 50, X, np.float32(np.nan)),
}


@pytest.mark.parametrize("form", NARROW)
def test_narrow_types_are_never_widened_whole(form):
    X = np.random.default_rng(0).integers(3, size=(2000, 6000), dtype=np.int8)
    y, given = X[:, 5] + X[:, 9] / 3, NARROW[form](X)
    selector = HardThresholdSelector(missing="mean")

    def use():
        selector.fit(given, y).transform(given)
        selector._batch(given, range(6000)).product(np.arange(6000), selector.coef_)

    # A CSR matrix is stored once more, by columns, for which SciPy 1.13 copies its indices too.
    allowed = X.nbytes + (given.data.nbytes + 2 * given.indices.nbytes if form == "csr" else 0)
    assert peak_megabytes(use) < allowed / 1e6


@pytest.mark.parametrize("chunks", [(-1, -1), (50, 17), (-1, 7)])
@pytest.mark.parametrize("settings", [{}, CLASSIC], ids=["posterior", "classic"])
def test_a_dask_array_gives_the_fit_from_memory_for_any_chunks(chunks, settings):
    X, y = problem()
    lazy, age = da.from_array(X, chunks), np.arange(120.0)[:, None]
    expected = GraphletScreeningSelector(**settings).fit(X, y, age)
    selector = GraphletScreeningSelector(**settings).fit(lazy, y, age)
    assert selector.support_.sum() >= 3
    assert (selector.graph_ != expected.graph_).nnz == 0
    assert_allclose(selector.coef_, expected.coef_, atol=1e-9)
    assert_allclose(selector.predict(lazy, age), expected.predict(X, age), atol=1e-9)
    assert isinstance(selector.transform(lazy), da.Array)
    assert_array_equal(selector.transform(lazy), X[:, expected.support_])


def test_cross_validation_reads_a_dask_array_of_unknown_length():
    X, y = problem()
    lazy = da.from_array(X, 30)
    search = GraphletScreeningCV([4], [5], [1], noise_std=1, method="classic", cv=2, n_jobs=2)
    expected = search.set_params(n_jobs=1).fit(X, y).best_score_
    assert search.set_params(n_jobs=2).fit(lazy, y).best_score_ == pytest.approx(expected)
    assert_allclose(search.predict(lazy[lazy[:, 0] > 0]), search.predict(X[X[:, 0] > 0]))


@pytest.mark.parametrize("kind", ["window", "whole", "partial"])
@pytest.mark.parametrize("count", [2, 70])
def test_a_remote_whitened_graph_is_that_of_the_whitened_matrix(kind, count, monkeypatch):
    monkeypatch.setattr(_graph, "MAX_EXACT_WORK", 0)
    monkeypatch.setattr(_graph, "MAX_SKETCHED_PAIRS", 0 if kind == "partial" else 1e9)
    X, rng = problem(300, 1300)[0], np.random.default_rng(1)
    X += rng.normal(size=(300, 1)) * rng.normal(size=1300) / 2
    spread = rng.normal(size=(300, count))
    directions, kept = np.linalg.qr(spread - spread.mean(axis=0))[0], np.linspace(0, 0.9, count)
    whitened = X - directions * (1 - kept) @ directions.T @ X

    def graph(design):
        settings = GraphSettings(window=5 if kind == "window" else None)
        return build_graph(design, settings, Runner()).around(np.r_[1000:1100], Runner()).matrix

    expected = graph(data_design(whitened))
    remote = WhitenedDesign(data_design(da.from_array(X, (-1, 500))), Shrinking(directions, kept))
    assert expected.nnz > 200
    assert abs(graph(remote) - expected).max() == 0
