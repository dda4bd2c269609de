"""A caller's sparse matrix is only read, however untidy it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skrw import GraphletScreeningSelector, graphlet_screening

LAYOUTS = [sparse.csr_array, sparse.csc_array, sparse.csr_matrix, sparse.coo_array]
CLASSIC = {"u": 3, "v": 3, "q": 1, "noise_std": 1, "method": "classic"}


def untidy(values, layout, flaw):
    """`values` with read-only arrays, which are tidy, unsorted, or unsorted with duplicates."""
    matrix = layout(values)
    if flaw != "none":
        times = 2 if flaw == "duplicates" else 1
        if matrix.format == "coo":
            cells = tuple(np.tile(axis[::-1], times) for axis in (matrix.row, matrix.col))
            parts = np.tile(matrix.data[::-1], times) / times, cells
        else:
            owner = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
            order = np.repeat(np.lexsort([-matrix.indices, owner]), times)
            parts = matrix.data[order] / times, matrix.indices[order], matrix.indptr * times
        matrix = layout(parts, shape=values.shape)
    names = ("row", "col") if matrix.format == "coo" else ("indices", "indptr")
    for name in ("data", *names):
        getattr(matrix, name).flags.writeable = False
    return matrix


@pytest.mark.parametrize("flaw", ["none", "unsorted", "duplicates"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_read_only_gram_matrix_or_graph_gives_the_dense_result(layout, flaw):
    gram = 2 * np.eye(30) + 0.8 * (np.eye(30, k=1) + np.eye(30, k=-1))
    xty, graph = gram[:, [4, 5]] @ [9, -9], np.eye(30, k=1) + np.eye(30, k=2)
    expected = graphlet_screening(gram, xty, graph=graph, **CLASSIC)
    given = untidy(gram, layout, flaw)
    stored = given.data.copy()
    result = graphlet_screening(given, xty, graph=untidy(graph, layout, flaw), **CLASSIC)
    assert np.flatnonzero(result.coef).tolist() == [4, 5]
    assert_allclose(result.coef, expected.coef)
    assert (result.graph != expected.graph).nnz == 0
    assert_array_equal(given.data, stored)


@pytest.mark.parametrize("flaw", ["none", "unsorted", "duplicates"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_read_only_data_matrix_gives_the_dense_result(layout, flaw):
    rng = np.random.default_rng(0)
    X = rng.binomial(1, 0.2, (80, 12)).astype(float)
    y, given = 4 * X[:, 3] + rng.standard_normal(80), untidy(X, layout, flaw)
    expected = GraphletScreeningSelector(**CLASSIC).fit(X, y)
    selector = GraphletScreeningSelector(**CLASSIC).fit(given, y)
    assert_allclose(selector.predict(given), expected.predict(X))
    assert_array_equal(selector.transform(given).toarray(), expected.transform(X))
