"""Validating X in any storage without copying it, and reading its columns as they are."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from skrw._design._base import BLOCK_ENTRIES, spans
from skrw._design._dense import TILE_ENTRIES, gathered, tiles
from skrw._design._frame import Frame, is_mixed_frame, read_frame
from skrw._design._moments import check_values
from skrw._design._sparse import owners, stored_spans
from skrw._design._standardise import SPARSE_FORMATS
from skrw._runtime import (
    Floats,
    Indices,
    as_dask_array,
    computed,
    is_dask_array,
    lazily,
    refuse_masked,
    summed,
)

# A mean, one effect and the noise need three rows.
MIN_SAMPLES = 3


def read_matrix(X: Any, min_samples: int = 1) -> Any:
    """X as an array, sparse matrix, Frame or Dask array of numbers, whose values are unchecked."""
    X = as_dask_array(X)
    if not is_dask_array(X) and not is_mixed_frame(X):
        return _checked(refuse_masked("X", X), min_samples)
    matrix = _read_dask(X) if is_dask_array(X) else read_frame(X)
    check_shape(matrix.shape, min_samples)
    return matrix


def check_shape(shape: tuple[int, ...], min_samples: int) -> None:
    """Refuse too few rows or columns in scikit-learn's words, without reading any value."""
    _checked(np.broadcast_to(np.int8(0), shape), min_samples)


def _checked(values: Any, min_samples: int) -> Any:
    limits = {"ensure_min_samples": min_samples, "ensure_all_finite": False}
    return check_array(values, SPARSE_FORMATS, input_name="X", **limits)


def _read_dask(X: Any) -> Any:
    """Validate the type of a Dask array, and find its shape if that is unknown."""
    kind = type(X._meta)
    if not issubclass(kind, np.ndarray) or issubclass(kind, np.ma.MaskedArray | np.matrix):
        raise ValueError(
            f"The chunks of a Dask array X must be plain NumPy arrays; got {kind.__name__}. "
            "Convert them with X.map_blocks, to NaN where they are masked."
        )
    if X.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers; got a Dask array of type {X.dtype}.")
    X = X.map_blocks(_unmasked, dtype=X.dtype, meta=X._meta)
    return X.compute_chunk_sizes() if np.isnan(X.shape).any() else X


def _unmasked(block: Any) -> Any:
    """An array from `from_delayed` does not declare that its blocks have masks."""
    return np.asarray(refuse_masked("A block of X", block))


def check_matrix(X: Any, missing: str) -> None:
    """Refuse infinity, and NaN unless `missing` is "mean". A Dask array is checked when read."""
    if is_dask_array(X) or X.dtype.kind != "f":
        return
    if sparse.issparse(X):
        pieces = (X.data[span] for span in spans(len(X.data), BLOCK_ENTRIES))
    else:
        pieces = (X[rows, columns] for rows, columns in tiles(X, 4 * TILE_ENTRIES))
    for piece in pieces:
        check_values(piece, missing)


def raw_columns(X: Any, features: Indices, rows: slice = slice(None)) -> Floats:
    """X[rows, features] as a new dense float64 array, with its NaN. No other column is read."""
    if not len(features):
        return np.empty((len(range(X.shape[0])[rows]), 0))
    if is_dask_array(X):
        return np.array(computed([X[rows, features]])[0], dtype=np.float64)
    if sparse.issparse(X):
        return X[:, features][rows].astype(np.float64).toarray()
    block = gathered(X, features) if rows == slice(None) else X[rows, features]
    return np.asarray(block, dtype=np.float64)


def count_values(X: Any, test: np.ufunc) -> Indices:
    """The number of values in each column that pass `np.isnan` or `np.isinf`."""
    counts = np.zeros(X.shape[1], dtype=np.intp)
    if X.dtype.kind != "f":
        return counts
    if is_dask_array(X):
        return counts + computed([test(X).sum(axis=0)])[0]
    if sparse.issparse(X):
        gaps = np.flatnonzero(test(X.data))
        is_by_rows = X.format == "csr"
        columns = X.indices[gaps] if is_by_rows else np.searchsorted(X.indptr, gaps, "right") - 1
        return np.bincount(columns, minlength=len(counts))
    for rows, columns in tiles(X, 4 * TILE_ENTRIES):
        counts[columns] += test(X[rows, columns]).sum(axis=0)
    return counts


def filled_columns(X: Any, used: Indices, means: Floats | None) -> Any:
    """X[:, used], with the `means` of those columns for NaN. Without them NaN is refused."""
    if is_dask_array(X):
        kept = X[:, used].rechunk({1: -1})
        return kept.map_blocks(_filled, means, dtype=X.dtype, meta=kept._meta)
    if not sparse.issparse(X):
        return _filled(gathered(X, used), means)
    kept = X[:, used].tocsr()
    if check_values(kept.data, "raise" if means is None else "mean") and means is not None:
        kept.data = np.where(np.isnan(kept.data), means[kept.indices].astype(X.dtype), kept.data)
    return kept


def unfilled_columns(X: Any, used: Indices) -> Any:
    """X[:, used] in the storage that `filled_columns` gives, with its NaN left in place."""
    if is_dask_array(X):
        kept = X[:, used].rechunk({1: -1})
        return kept.map_blocks(_without_infinity, dtype=X.dtype, meta=kept._meta)
    return X[:, used].tocsr() if sparse.issparse(X) else gathered(X, used)


def _without_infinity(block: Any) -> Any:
    check_values(block, "mean")
    return block


def _filled(block: Any, means: Floats | None) -> Any:
    if not check_values(block, "raise" if means is None else "mean") or means is None:
        return block
    return np.where(np.isnan(block), means.astype(block.dtype), block)


def product(X: Any, used: Indices, weights: Floats, means: Floats | None) -> Floats:
    """`filled_columns(X, used, means) @ weights` in float64, a piece at a time."""
    if is_dask_array(X):
        return _remote_product(X, used, weights, means)
    if sparse.issparse(X):
        return _sparse_product(X, used, weights, means)
    total = np.zeros((X.shape[0], *weights.shape[1:]))
    is_whole = np.array_equal(used, np.arange(X.shape[1]))
    X = X if isinstance(X, Frame) else np.asarray(X)
    height = max(min(X.shape[0], BLOCK_ENTRIES // 4), 1)
    for rows in spans(X.shape[0], height):
        for span in spans(len(used), BLOCK_ENTRIES // 4 // height):
            block = X[rows, span if is_whole else used[span]].astype(np.float64, copy=False)
            total[rows] += _filled(block, None if means is None else means[span]) @ weights[span]
    return total


def _sparse_product(X: Any, used: Indices, weights: Floats, means: Floats | None) -> Floats:
    """`product` for a sparse X. Weights of 0 for the other columns spare a copy of X."""
    (n, p), by_rows = X.shape, X.format == "csr"
    spread, fill = np.zeros((p, *weights.shape[1:])), np.zeros(p)
    spread[used], fill[used] = weights, 0 if means is None else means
    total = np.zeros((n, *weights.shape[1:]))
    for span in stored_spans(X):
        starts = X.indptr[span.start : span.stop + 1]
        stored = slice(starts[0], starts[-1])
        values, indices = X.data[stored].astype(np.float64), X.indices[stored]
        if check_values(values, "raise" if means is None else "mean"):
            columns = indices if by_rows else owners(starts) + span.start
            values = np.where(np.isnan(values), fill[columns], values)
        parts, count = (values, indices, starts - starts[0]), len(starts) - 1
        if by_rows:
            total[span] = sparse.csr_array(parts, shape=(count, p)) @ spread
        else:
            total += sparse.csc_array(parts, shape=(n, count)) @ spread[span]
    return total


def _remote_product(X: Any, used: Indices, weights: Floats, means: Floats | None) -> Floats:
    """`product` for a Dask array. Each block is multiplied where it lies."""
    blocks, terms = X.to_delayed(), []
    for k, (start, stop) in enumerate(pairwise(np.cumsum([0, *X.chunks[1]]))):
        own = np.flatnonzero((used >= start) & (used < stop))
        if len(own):
            arguments = used[own] - start, weights[own], None if means is None else means[own]
            terms.append([lazily(product, block, *arguments) for block in blocks[:, k]])
    if not terms:
        return np.zeros((X.shape[0], *weights.shape[1:]))
    return np.concatenate(computed(summed(row) for row in zip(*terms, strict=True)))
