import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skrw._design import data_design

FORMS = {
    "float64": lambda X: X,
    "int8": lambda X: X.astype(np.int8),
    "column-major": np.asfortranarray,
    "offset": lambda X: X + 1e8,
    "huge": lambda X: X * 1e200,
    "tiny": lambda X: X * 1e-200,
    "sparse": sparse.csr_matrix,
    "sparse offset": lambda X: sparse.csc_array(X + 1e8),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_storage_gives_the_correlations_of_numpy(form):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (40, 7)).astype(float)
    gram = np.pad(np.corrcoef(X.T), (0, 1))
    X = np.column_stack([X, np.ones(40)])
    design, some, weights = data_design(FORMS[form](X)), np.array([7, 1, 4]), rng.normal(size=8)
    close = {"atol": 1e-7}

    assert design.varies.tolist() == [True] * 7 + [False]
    assert_allclose(design.block(np.arange(8)), gram, **close)
    assert_allclose(design.take(some).block(np.arange(3)), gram[np.ix_(some, some)], **close)
    assert_allclose(design.entries(some, some - 1), gram[some, some - 1], **close)
    assert_allclose(design.gram_dot(weights), gram @ weights, **close)
    assert_allclose(design.gram_dot(weights[:3], some), gram[:, some] @ weights[:3], **close)
