import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks.scenarios import chain, factors
from skrw._design import data_design
from skrw._runtime._parallel import Runner
from skrw.graphlets._settings import GraphSettings
from skrw.graphlets.graph import _edge_search, _graph
from skrw.graphlets.graph._edges import Edges, among_strongest
from skrw.graphlets.graph._graph import build_graph


def graph_of(X, runner=None, **settings):
    return build_graph(data_design(X), GraphSettings(**settings), runner or Runner())


def joined(graph):
    return graph.matrix.toarray() != 0


def strengths(X):
    return np.abs(np.corrcoef(X.T)) * (1 - np.eye(X.shape[1]))


@pytest.fixture
def X(monkeypatch):
    monkeypatch.setattr(_edge_search, "TILE", 32)
    monkeypatch.setattr(_edge_search, "BAND_TILE", 8)
    return chain(np.random.default_rng(0), 40, 90, -0.7)


@pytest.mark.parametrize("window", [None, 0, 3, 50])
@pytest.mark.parametrize("threshold", [0, 0.35])
def test_edges_are_the_near_pairs_that_reach_the_threshold(X, threshold, window):
    distance = np.abs(np.subtract.outer(np.arange(90), np.arange(90)))
    expected = (strengths(X) > threshold) & (distance <= (90 if window is None else window))
    graph = graph_of(X, graph_threshold=threshold, window=window, max_degree=None)
    assert_array_equal(joined(graph), expected)


@pytest.mark.parametrize("degree", [1, 2, 7])
def test_max_degree_keeps_the_edges_that_are_among_the_strongest_at_both_ends(X, degree):
    is_top = np.argsort(np.argsort(-strengths(X), axis=1), axis=1) < degree
    graph = graph_of(X, graph_threshold=0, max_degree=degree)
    assert_array_equal(joined(graph), is_top & is_top.T)


@pytest.mark.parametrize("storage", [np.array, sparse.coo_array])
def test_a_given_graph_is_made_symmetric_and_loses_its_loops(X, storage):
    given = np.eye(90, k=40) + np.eye(90)
    assert_array_equal(
        joined(graph_of(X, graph=storage(given))), np.eye(90, k=40) + np.eye(90, k=-40)
    )


def test_the_sketch_finds_the_strong_edges_and_few_false_ones():
    graph = graph_of(chain(np.random.default_rng(0), 600, 2000, 0.7))
    assert joined(graph).diagonal(1).all()
    assert np.sum(graph.edges.right - graph.edges.left > 6) < 2000


@pytest.mark.parametrize("window", [None, 700])
@pytest.mark.parametrize("density", [1, 0.03])
def test_sign_bits_lose_only_edges_near_the_threshold(window, density, monkeypatch):
    # With so few rows nothing is folded, so the sketch holds the correlations themselves.
    monkeypatch.setattr(_graph, "MAX_EXACT_WORK", 0)
    rng = np.random.default_rng(0)
    parts = rng.standard_normal((250, 2101)) * (rng.random((250, 2101)) < density)
    X = (parts[:, 1:] + rng.uniform(-2, 2, 2100) * parts[:, :-1])[:, rng.permutation(2100)]
    X = X[:, X.any(axis=0)]
    graph, places = graph_of(X, window=window, max_degree=None), np.arange(X.shape[1])
    strength = strengths(X) * (np.abs(places[:, None] - places) <= (window or np.inf))
    found = joined(graph)
    assert_allclose(abs(graph.matrix.toarray()[found]), strength[found], atol=2e-3)
    assert found[strength > 0.45].mean() > 0.999
    assert found[strength > 0.3].mean() > 0.95
    assert not found[strength < 0.298].any()


def test_threads_and_storage_change_no_edge():
    X = np.rint(factors(np.random.default_rng(0), 300, 2100))
    expected = graph_of(X)
    assert expected.axes.loadings.shape[1] == 5
    for other in (graph_of(X, Runner(2)), graph_of(np.int8(X)), graph_of(sparse.csc_array(X))):
        assert (other.matrix != expected.matrix).nnz == 0


def test_axes_from_a_sample_of_columns_are_the_principal_components():
    X = factors(np.random.default_rng(0), 200, 3000)
    Z = (X - X.mean(axis=0)) / X.std(axis=0) / np.sqrt(200)
    _, values, vectors = np.linalg.svd(Z, full_matrices=False)
    exact, loadings = vectors[:5].T * values[:5], graph_of(X).axes.loadings
    assert_allclose(loadings[:500] @ loadings.T, exact[:500] @ exact.T, atol=0.01)


@given(st.integers(0, 10**6), st.integers(0, 9))
def test_the_strongest_ends_are_the_first_of_a_stable_sort(seed, degree):
    rng = np.random.default_rng(seed)
    ends, rho = rng.integers(3, 9, (2, 25)), rng.integers(-4, 5, 25) / 4
    expected = np.zeros(50, bool)
    for feature in range(9):
        own = np.flatnonzero(ends.ravel() == feature)
        expected[sorted(own, key=lambda end: -abs(rho[end % 25]))[:degree]] = True
    assert_array_equal(among_strongest(Edges(*ends, rho), degree).ravel(), expected)


def test_dense_axes_do_not_drown_the_local_edges():
    X = factors(np.random.default_rng(0), 400, 600)
    assert np.mean(strengths(X) > 0.3) > 0.1
    edges = joined(graph_of(X))
    assert edges.diagonal(1).mean() > 0.99
    assert edges.mean() < 0.01


def test_a_partial_graph_holds_the_edges_that_the_whole_has_at_its_anchors(monkeypatch):
    X, anchors = chain(np.random.default_rng(0), 600, 1500, 0.7), np.array([3, 4, 700])
    whole = joined(graph_of(X))
    monkeypatch.setattr(_graph, "MAX_SKETCHED_PAIRS", 0)
    partial = joined(graph_of(X).around(anchors[:1], Runner()).around(anchors, Runner()))
    assert_array_equal(partial[anchors], whole[anchors])
    assert partial.sum() <= 2 * whole[anchors].sum()


def test_too_many_edges_are_refused_before_the_search():
    X = np.random.default_rng(0).standard_normal((10, 50_000))
    with pytest.raises(ValueError, match=r"1,249,975,000 graphlets.*max_degree"):
        graph_of(X, graph_threshold=0, max_degree=None)
