"""The mean and the centred norm of each column, from a pass that also finds NaN and infinity."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skrw._design._base import BLOCK_ENTRIES, spans
from skrw._design._dense import TILE_ENTRIES, gathered, tiles
from skrw._design._sparse import owners, stored_spans
from skrw._runtime import Floats

# A column whose standard deviation is below this share of its mean varies by rounding alone.
ROUNDING = 4 * np.finfo(np.float64).eps
# Norms outside this range may have overflowed or underflowed when squared.
SAFE_NORMS = (1e-140, 1e140)
# The quick pass subtracts two sums of squares. If they exceed their difference by more than this
# factor, over two digits are lost, and the column is measured again with care.
MAX_CANCELLATION = 100
# The quick pass measures each column from the median of this many first rows. Three is the fewest
# for which one wild value does not become the origin.
FIRST_ROWS = 3


class GapError(ValueError):
    """X holds NaN where none is allowed. A caller that has the whole of X can name the columns."""


class InfinityError(ValueError):
    """The same for infinity."""


class Moments(NamedTuple):
    """Each column's mean and centred norm, over the values that are not NaN.

    A column with no such value has the mean 0.
    """

    mean: Floats
    scale: Floats
    has_gaps: bool


def check_values(values: Any, missing: str | None) -> bool:
    """Return whether there is a NaN. Refuse infinity, and NaN unless `missing` is "mean"."""
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return False
    if missing != "mean" and np.isnan(values).any():
        advice = ", or set missing='mean'" if missing else ""
        raise GapError(f"Input X contains NaN. Fill in or drop the missing values{advice}.")
    if np.isinf(values).any():
        raise InfinityError("Input X contains infinity.")
    return True


def dense_moments(X: Any, missing: str | None) -> Moments:
    """Measure all columns in one quick pass, and again those for which it was not accurate."""
    n, p = X.shape
    # Measured from one of its own values, a constant column is exactly zero.
    head = X[:FIRST_ROWS, :]
    origin = np.sort(head, axis=0)[(len(head) - 1) // 2].astype(np.float64)
    origin[~np.isfinite(origin)] = 0
    sums, squares = np.zeros((2, p))
    counts = np.full(p, n)
    ones = np.ones(n)
    with np.errstate(all="ignore"):
        for rows, span in tiles(X, TILE_ENTRIES):
            block = X[rows, span].astype(np.float64)
            block -= origin[span]
            total = ones[rows] @ block
            if not np.isfinite(total).all() and check_values(X[rows, span], missing):
                is_gap = np.isnan(block)
                np.copyto(block, 0, where=is_gap)
                counts[span] -= is_gap.sum(axis=0, dtype=np.int32)
                total = ones[rows] @ block
            sums[span] += total
            squares[span] += np.einsum("ij,ij->j", block, block)
        centre = sums / np.maximum(counts, 1)
        spread = squares - centre * sums
        mean, scale = origin + centre, np.sqrt(spread)
        is_safe = (scale > SAFE_NORMS[0]) & (scale < SAFE_NORMS[1])
        doubtful = np.flatnonzero(~is_safe | (squares > MAX_CANCELLATION * spread))
    for span in spans(len(doubtful), BLOCK_ENTRIES // n):
        features = doubtful[span]
        mean[features], scale[features] = _careful_moments(gathered(X, features))
    return Moments(mean, _without_rounding(scale, mean, n), bool(np.any(counts < n)))


def _careful_moments(raw: Any) -> tuple[Floats, Floats]:
    """Measure columns by centring first, in units in which no square overflows or underflows."""
    block = raw.astype(np.float64)
    is_gap = np.isnan(block)
    origin = np.nan_to_num(block[is_gap.argmin(axis=0), np.arange(block.shape[1])])
    block -= origin
    block[is_gap] = 0
    unit = np.abs(block).max(axis=0)
    block /= np.where(unit > 0, unit, 1)
    centre = block.sum(axis=0) / np.maximum(len(block) - is_gap.sum(axis=0), 1)
    block -= centre
    block[is_gap] = 0
    return origin + unit * centre, unit * np.sqrt(np.einsum("ij,ij->j", block, block))


def sparse_moments(X: sparse.csc_array, missing: str | None) -> tuple[Moments, Floats]:
    """Measure the columns, and choose an origin for each. It is 0 unless all entries are stored."""
    n, p = X.shape
    origin, mean, scale = np.zeros((3, p))
    has_gaps = False
    for span in stored_spans(X):
        starts = X.indptr[span.start : span.stop + 1]
        values = X.data[starts[0] : starts[-1]].astype(np.float64)
        column = owners(starts)
        width = len(starts) - 1
        n_zeros = n - np.diff(starts)
        if check_values(values, missing):
            is_there = ~np.isnan(values)
            values, column = values[is_there], column[is_there]
            has_gaps = True
        counts = np.bincount(column, minlength=width)
        filled = np.flatnonzero(counts)
        first = (np.cumsum(counts) - counts)[filled]
        # Only a column without zeros can have a mean that dwarfs its spread; shifting it is free.
        origin[span][filled] = np.where(n_zeros[filled], 0, values[first])
        values -= origin[span][column]
        unit = np.zeros(width)
        unit[filled] = np.maximum.reduceat(np.abs(values), first)
        values /= np.where(unit > 0, unit, 1)[column]
        centre = np.bincount(column, values, width) / np.maximum(counts + n_zeros, 1)
        values -= centre[column]
        squares = np.bincount(column, values**2, width) + n_zeros * centre**2
        mean[span], scale[span] = origin[span] + unit * centre, unit * np.sqrt(squares)
    return Moments(mean, _without_rounding(scale, mean, n), has_gaps), origin


def _without_rounding(scale: Floats, mean: Floats, n: int) -> Floats:
    """Set the scale to 0 for columns that vary by rounding error alone."""
    return np.where(scale / np.sqrt(n) > ROUNDING * np.abs(mean), scale, 0.0)
