"""Storage, workers, progress and limits, at sizes just large enough to use each mechanism."""

import pickle
import signal
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks._common import peak_megabytes
from benchmarks.scenarios import chain, errors, haplotypes, problem
from skrw import GraphletScreeningSelector
from skrw.graphlets.graph import _edge_search, _graph
from skrw.graphlets.posterior import _pool
from skrw.graphlets.screen import _scan


def planted(X, count=5, tau=10):
    rng = np.random.default_rng(1)
    truth = np.sort(rng.choice(X.shape[1], count, replace=False))
    columns = X[:, truth].toarray() if sparse.issparse(X) else X[:, truth]
    y = columns @ (tau / columns.std(axis=0)) / np.sqrt(X.shape[0])
    return y + rng.standard_normal(X.shape[0]), truth


@pytest.mark.parametrize("window", [None, 20])
def test_a_memory_map_and_a_sparse_matrix_select_what_a_dense_copy_does(window, tmp_path):
    X = haplotypes(np.random.default_rng(0), 400, 2000)
    y, _ = planted(X, 12, tau=5)
    np.save(tmp_path / "X.npy", X.astype(np.int8))
    forms = X, np.load(tmp_path / "X.npy", mmap_mode="r"), sparse.csr_array(X)
    dense, *others = (GraphletScreeningSelector(window=window).fit(form, y) for form in forms)
    assert dense.get_support().sum() > 6
    for other in others:
        assert_array_equal(other.get_support(), dense.get_support())


def test_a_sparse_matrix_is_never_made_dense():
    rng, (n, p) = np.random.default_rng(0), (10_000, 25_000)
    cells = rng.integers(n, size=500_000), rng.integers(p, size=500_000)
    X = sparse.csc_array((np.ones(500_000), cells), shape=(n, p))
    (y, truth), selector = planted(X), GraphletScreeningSelector()
    assert peak_megabytes(lambda: selector.fit(X, y)) < n * p / 1e6  # not even a byte for each
    assert_array_equal(selector.get_support(indices=True), truth)


def test_a_partial_graph_still_finds_cancelling_pairs(monkeypatch):
    monkeypatch.setattr(_graph, "MAX_SKETCHED_PAIRS", 0)
    X, y, beta = problem((lambda rng: chain(rng, 500, 3000, 0.7), 5, 5, 9.0), 0)
    selector = GraphletScreeningSelector().fit(X, y)
    assert selector.graph_.nnz < 3000 * 2
    assert errors(selector.coef_, beta, X) <= 2


@pytest.fixture(scope="module")
def cluster():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster:
        yield cluster


@pytest.mark.filterwarnings("ignore:method=.classic. selected")
def test_dask_workers_build_the_graph_and_screen_with_identical_results(cluster, monkeypatch):
    monkeypatch.setattr(_scan, "TASK_GRAPHLETS", 2**13)
    X, y, _ = problem((lambda rng: chain(rng, 300, 2100, 0.7), 3, 2, 10.0), 0)
    settings = {"u": 4, "v": 6, "q": 1, "noise_std": 1, "max_graphlet_size": 3, "method": "classic"}
    local = GraphletScreeningSelector(**settings).fit(X, y)
    with (
        Client(cluster) as client,
        get_task_stream(client) as stream,
        parallel_config(backend="dask"),
    ):
        remote = GraphletScreeningSelector(**settings).fit(X, y)
    ran = Counter(str(task["key"]) for task in stream.data)
    for stage in ("fold_columns", "chunk_edges", "waiting_in_patch"):
        assert any(stage in key for key in ran), stage
    assert len({task["worker"] for task in stream.data}) == 2
    assert (remote.graph_ != local.graph_).nnz == 0
    assert_array_equal(remote.screened_, local.screened_)
    assert_array_equal(remote.coef_, local.coef_)


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_dask_array_stays_on_the_workers_and_survives_a_restart(cluster, monkeypatch):
    monkeypatch.setattr(_graph, "MAX_EXACT_WORK", 0)
    X = chain(np.random.default_rng(0), 600, 2100, 0.5).astype(np.float32)
    y, truth = planted(X)
    settings = {"u": 5, "v": 6, "q": 1.5, "noise_std": 1.3, "method": "classic", "window": 9}
    local = GraphletScreeningSelector(**settings).fit(X, y)
    compute, fetched = dask.compute, []

    def spy(*values, **options):
        if len(fetched) == 1:  # X has been measured, and the graph is next
            holder = next(worker for worker, keys in client.has_what().items() if keys)
            client.restart_workers([holder])
        fetched.append(compute(*values, **options))
        return fetched[-1]

    with Client(cluster) as client:
        lazy = da.from_array(X, (-1, 500)).persist()
        monkeypatch.setattr(dask, "compute", spy)
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 kB"}):
            remote = GraphletScreeningSelector(**settings).fit(lazy, y)
    assert remote.support_[truth].sum() >= 3
    assert (remote.graph_ != local.graph_).nnz == 0
    assert_allclose(remote.coef_, local.coef_, atol=1e-9)
    assert len(fetched) > 2
    assert len(pickle.dumps(fetched)) < 2100 * 512 / 2  # the sketch alone has 512 bytes a column


def test_a_graph_task_holds_only_the_columns_of_its_tile(monkeypatch):
    widths, tile_edges = [], _edge_search._tile_edges

    def spy(source, *arguments):
        widths.append(source.n_features)
        return tile_edges(source, *arguments)

    monkeypatch.setattr(_edge_search, "TILE", 50)
    monkeypatch.setattr(_edge_search, "_tile_edges", spy)
    X = chain(np.random.default_rng(0), 100, 300, 0.5)
    GraphletScreeningSelector(graph_threshold=0.4).fit(X, planted(X)[0])
    assert max(widths) == 100


@pytest.mark.parametrize("verbose", [0, 1])
def test_verbose_shows_each_stage_and_the_time_left(verbose, capsys):
    X = chain(np.random.default_rng(0), 100, 50, 0.5)
    GraphletScreeningSelector(verbose=verbose).fit(X, planted(X)[0])
    shown = capsys.readouterr().err
    assert [text in shown for text in ("Graph", "Screen and Clean", "<00:0")] == [verbose] * 3


def test_an_interrupt_stops_the_fit_and_leaves_the_earlier_one(monkeypatch):
    X = chain(np.random.default_rng(0), 100, 50, 0.5)
    y, _ = planted(X)
    selector = GraphletScreeningSelector().fit(X, y)
    before = selector.predict(X)
    monkeypatch.setattr(_pool.Pool, "of", lambda *_: signal.default_int_handler(2, None))
    with pytest.raises(KeyboardInterrupt):
        selector.fit(X[:, :20], y)
    assert_array_equal(selector.predict(X), before)


def test_a_dense_graph_with_large_graphlets_is_refused_with_the_count():
    X = np.random.default_rng(0).standard_normal((30, 300))
    selector = GraphletScreeningSelector(max_graphlet_size=5, graph_threshold=0, max_degree=None)
    # C(300, 5) is 2.0e10.
    with pytest.raises(ValueError, match=r"about (19|20|21),000,000,000 .* max_graphlet_size"):
        selector.fit(X, X[:, 0])
