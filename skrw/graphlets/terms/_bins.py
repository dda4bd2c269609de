"""Columns cut into bins, so that a term is a table with a value for each bin.

As in histogram-based boosting, one pass that sums the residuals by bin then scores every term of a
column. A numeric column is cut at quantiles. The bins of a factor are its levels.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skrw._design import BLOCK_ENTRIES, spans
from skrw._input import LEAST_LEVEL_ROWS, Problem
from skrw._runtime import Floats, Indices

# A normal column keeps all but 0.1% of its variance in this many bins.
N_BINS = 64
# The bins are evenly spaced in normal scores, so they are finer in the tails. The outermost begin
# at this score, and hold 0.2% of the rows each.
OUTER_SCORE = 2.9
# The normal score of the middle of each bin.
SCORES = (np.arange(N_BINS) - (N_BINS - 1) / 2) * 2 * OUTER_SCORE / (N_BINS - 2)
# The quantiles at which one bin ends and the next begins.
EDGES = special.ndtr((SCORES[1:] + SCORES[:-1]) / 2)
# The missing values of a numeric column have a bin of their own, after the others.
GAP = N_BINS
# Fills are close if they spread this far, relative to the column. They then explain half of it.
CLOSE_FILLS = 0.7
# All but this many of the commonest levels are pooled, which bounds the prior odds of a factor.
MAX_LEVELS = 1000


class Binned(NamedTuple):
    """One column of X."""

    codes: Any  # the bin of each row
    counts: Indices  # the rows in each bin
    values: Floats | None  # the mean of a numeric column in each bin; None for a factor
    has_pool: bool = False  # whether the last bin of a factor holds its rare levels
    is_gap: Any = None  # of each row, as 0 or 1, if a numeric column has gaps

    def standardised(self, tables: Floats) -> Floats:
        """Tables over the bins but that of gaps, with mean 0 and variance 1 over their rows.

        A missing value gets the mean. A table that is constant becomes 0.
        """
        counts = self.counts if self.values is None else self.counts[:GAP]
        shares = counts / max(counts.sum(), 1)
        tables = tables - tables[..., counts.argmax(), None]  # a constant is now exactly 0
        tables = (tables - (tables @ shares)[..., None]) * (counts > 0)
        spread = np.sqrt(tables**2 @ shares)[..., None]
        whole = np.zeros((*tables.shape[:-1], len(self.counts)))
        np.divide(tables, spread, out=whole[..., : len(counts)], where=spread > 0)
        return whole


class Bins:
    """The binned columns of a problem, each computed when it is first asked for."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._known = problem, dict[int, Binned]()
        self.pair_shapes: dict[tuple[int, int], Any] = {}  # kept for `_pairs`, which fills it

    def __getitem__(self, column: int) -> Binned:
        if column not in self._known:
            self.prepare([column])
        return self._known[column]

    def prepare(self, columns: Any) -> None:
        """Read those that are new together, which is quicker than one at a time."""
        problem = self._problem
        new = np.array([j for j in columns if j not in self._known], dtype=np.intp)
        for span in spans(len(new), BLOCK_ENTRIES // problem.raw.n_samples):
            block = np.ascontiguousarray(problem.values(new[span]).T)
            for j, values in zip(new[span].tolist(), block, strict=True):
                self._known[j] = (
                    _levels(values) if problem.is_factor[j] else self._numbers(j, values)
                )

    def _numbers(self, column: int, values: Floats) -> Binned:
        """A gap counts as its fill if those are close, and otherwise as average for every curve."""
        problem, is_gap = self._problem, np.isnan(values)
        if problem.filled and len(place := np.flatnonzero(problem.filled.features == column)):
            filled, mean = problem.filled[:, place][:, 0], problem.raw.mean[column]
            sizes = np.abs(filled - mean)
            values = (
                filled if sizes[is_gap].mean() > CLOSE_FILLS * sizes[~is_gap].mean() else values
            )
        if not problem.has_gaps[column]:
            return _quantiles(np.nan_to_num(values, nan=problem.raw.mean[column]))
        return _quantiles(values)._replace(is_gap=is_gap.view(np.uint8))


def _quantiles(values: Floats) -> Binned:
    """Equal values share the bin in which the middle one of them falls."""
    order = np.argsort(values)  # NaN comes last
    ordered = values[order]
    ordered = ordered[: np.searchsorted(ordered, np.nan)]
    places = EDGES * len(ordered)
    at_edges = ordered[places.astype(np.intp)]
    first, stop = np.searchsorted(ordered, at_edges), np.searchsorted(ordered, at_edges, "right")
    cuts = np.concatenate([[0], np.where(first + stop > 2 * places, first, stop), [len(ordered)]])
    counts = np.append(np.diff(cuts), len(values) - len(ordered))
    codes = np.empty(len(values), np.uint8)
    codes[order] = np.repeat(np.arange(N_BINS + 1, dtype=np.uint8), counts)
    # Measured from the median, a column with a large offset loses no digits.
    centred = ordered - ordered[len(ordered) // 2]
    centred /= max(-centred[0], centred[-1]) or 1
    filled = np.flatnonzero(counts[:GAP])
    means = np.add.reduceat(centred, cuts[filled]) / counts[filled]
    return Binned(codes, counts, np.interp(np.arange(N_BINS), filled, means))


def _levels(values: Floats) -> Binned:
    """The commonest level comes first, and the pool of the rare ones last. NaN is a level.

    Equally common levels go by their first rows, so that their names do not matter.
    """
    _, firsts, codes, counts = np.unique(values, True, True, True)
    places = np.argsort(np.lexsort([firsts, -counts]))
    n_kept = min(int(np.sum(counts >= LEAST_LEVEL_ROWS)), MAX_LEVELS)
    pooled = np.minimum(places, n_kept).astype(np.uint16)[codes]
    return Binned(pooled, np.bincount(pooled), None, n_kept < len(counts))
