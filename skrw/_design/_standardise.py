"""Measuring the columns of a data matrix, and choosing the design that holds it."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from skrw._design._base import BLOCK_ENTRIES, DataDesign, spans
from skrw._design._dense import DenseDesign
from skrw._design._sparse import SparseDesign
from skrw._typing import Floats

# Validation lets these through, and converts any other sparse matrix to the first.
SPARSE_FORMATS = ("csc", "csr")
# A column whose standard deviation is below this share of its mean varies by rounding alone.
ROUNDING = 4 * np.finfo(np.float64).eps
# Norms outside this range may have overflowed or underflowed when squared.
SAFE_NORMS = (1e-140, 1e140)


def data_design(X: Any) -> DataDesign:
    """The design of a finite two-dimensional array, memory map or sparse matrix."""
    if sparse.issparse(X):
        return _sparse_design(X)
    n, p = X.shape
    mean, scale = np.empty(p), np.empty(p)
    for span in spans(p, BLOCK_ENTRIES // n):
        # Subtracting the first row makes a constant column exactly zero.
        first = X[0, span].astype(np.float64)
        block = np.subtract(X[:, span], first, dtype=np.float64)
        centre = block.mean(axis=0)
        block -= centre
        mean[span], scale[span] = first + centre, _norms(block)
    return DenseDesign(X, mean, _without_rounding(scale, mean, n))


def _norms(block: Floats) -> Floats:
    norms = np.sqrt(np.einsum("ij,ij->j", block, block))
    unsafe = np.flatnonzero((norms < SAFE_NORMS[0]) | (norms > SAFE_NORMS[1]))
    for j in unsafe[block[:, unsafe].any(axis=0)]:
        norms[j] = linalg.norm(block[:, j])
    return norms


def _without_rounding(scale: Floats, mean: Floats, n: int) -> Floats:
    return np.where(scale / np.sqrt(n) > ROUNDING * np.abs(mean), scale, 0.0)


def _sparse_design(X: Any) -> SparseDesign:
    n, p = X.shape
    scaled = sparse.csc_array(X, dtype=np.float64, copy=True)
    scaled.sum_duplicates()
    scaled.eliminate_zeros()
    counts = np.diff(scaled.indptr)
    column = np.repeat(np.arange(p, dtype=np.int32), counts)

    # Only a column without zeros can have a mean that dwarfs its spread, and shifting it is free.
    first = np.zeros(p)
    first[counts == n] = scaled.data[scaled.indptr[:-1][counts == n]]
    scaled.data -= first[column]
    unit = abs(scaled).max(axis=0).toarray().ravel()
    scaled.data /= np.where(unit > 0, unit, 1.0)[column]

    centre = np.bincount(column, scaled.data, p) / n
    squares = np.bincount(column, (scaled.data - centre[column]) ** 2, p) + (n - counts) * centre**2
    mean = first + unit * centre
    scale = _without_rounding(unit * np.sqrt(squares), mean, n)
    scaled.data *= np.divide(unit, scale, out=np.zeros(p), where=scale > 0)[column]
    return SparseDesign(scaled, mean, scale)
