from itertools import combinations
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skrw.graphlets.screen import _enumeration
from skrw.graphlets.screen._enumeration import (
    check_graphlet_count,
    count_bound,
    count_graphlets,
    graphlet_batches,
)


def connected_sets(adjacency, size):
    return [
        subset
        for subset in combinations(range(len(adjacency)), size)
        if np.linalg.matrix_power(adjacency[np.ix_(subset, subset)] + np.eye(size), size).all()
    ]


def complete(p):
    return sparse.csr_array(~np.eye(p, dtype=bool))


def chain(p):
    return sparse.diags_array([np.ones(p - 1)] * 2, offsets=[-1, 1], format="csr")


@st.composite
def adjacencies(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    p = rng.integers(1, 11)
    upper = np.triu(rng.random((p, p)) < rng.random(), 1)
    return upper | upper.T


@given(adjacencies(), st.integers(1, 6), st.sampled_from([64, 2**20]))
def test_each_connected_set_is_listed_exactly_once(adjacency, size, entries):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_enumeration, "BATCH_ENTRIES", entries)
        batches = list(graphlet_batches(sparse.csr_array(adjacency), size))
    listed = [tuple(sorted(members)) for batch in batches for members in batch.T.tolist()]
    assert sorted(listed) == connected_sets(adjacency, size)
    assert all(batch.size * size <= entries for batch in batches)


def test_an_edge_stored_with_the_value_zero_is_an_edge():
    graph = complete(5).astype(float)
    graph.data[:] = 0
    assert sum(batch.shape[1] for batch in graphlet_batches(graph, 3)) == comb(5, 3)


@given(adjacencies(), st.integers(1, 5))
def test_small_graphs_are_counted_exactly_and_within_the_bound(adjacency, max_size):
    graph = sparse.csr_array(adjacency)
    expected = sum(len(connected_sets(adjacency, size)) for size in range(1, max_size + 1))
    counts, is_exact = count_graphlets(graph, max_size)
    assert is_exact
    assert sum(counts) == expected <= count_bound(graph, max_size)


def test_sampling_finds_a_small_clique_and_a_hub_beside_a_long_chain():
    star = sparse.lil_array((301, 301))
    star[300, :300] = star[:300, 300] = 1
    graph = sparse.csr_array(sparse.block_diag([chain(200_000), complete(150), star], "csr"))
    counts, is_exact = count_graphlets(graph, 5)
    expected = [200_001 - size + comb(150, size) + comb(300, size - 1) for size in range(2, 6)]
    assert not is_exact
    assert counts[1:] == pytest.approx(expected, rel=0.03)


def test_a_dense_graph_is_refused_with_the_count_and_the_remedy():
    message = r"about 2[5-8]0,000,000,000,000 graphlets of up to 5 .*100,000,000.*max_graphlet_size"
    with pytest.raises(ValueError, match=message):  # 2000 choose 5 is 2.65e14
        check_graphlet_count(complete(2000), 5)


def test_an_absurd_size_is_refused_without_counting_to_the_end():
    with pytest.raises(ValueError, match="max_graphlet_size"):
        check_graphlet_count(complete(200), 10**9)


@pytest.mark.parametrize(("max_size", "largest"), [(3, 843), (4, 221)])
def test_the_limit_separates_the_graphs_just_under_it_from_those_over(max_size, largest):
    assert sum(comb(largest, k) for k in range(1, max_size + 1)) <= _enumeration.MAX_GRAPHLETS
    check_graphlet_count(complete(largest), max_size)
    with pytest.raises(ValueError, match="limit"):
        check_graphlet_count(complete(round(1.05 * largest)), max_size)
