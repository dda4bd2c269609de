"""Filling each gap with its expected value given the row's other columns, for the search.

Where a column with an effect is missing, its neighbours do predict y, and under a plain mean they
would become signals. The columns are taken to be jointly normal, and their covariance is learned by
EM, without y. Only a strong effect can make such a false signal, so of many columns only those that
correlate most with y take part.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from skrw._design import (
    BLOCK_ENTRIES,
    StackedDesign,
    data_design,
    raw_columns,
    rescaled,
    silenced,
    spans,
    without,
)
from skrw._input._problem import Problem
from skrw._runtime import Floats, Indices

# At most this many columns take part, since a row costs the cube of the number of its gaps.
MAX_COLUMNS = 200
# For each of them, any two must be observed together in about this many rows.
ROWS_PER_COLUMN = 6
# The covariance is shrunk as if by this many independent rows for each column, which keeps it
# regular among copies.
PSEUDO_ROWS = 0.05
# With a tenth of the cells missing, each step of EM shrinks its error about fivefold.
EM_STEPS = 6
# A column's fills are shrunk to its mean unless the F statistic of its regression on the others
# lies this many standard deviations above 1. So independent columns stay as they are.
LEAST_Z = 4.0


@dataclass(frozen=True)
class FilledMatrix:
    """Some columns of X in any storage, with sparse `fills` for their gaps, read when asked for."""

    X: Any
    features: Indices
    fills: sparse.csc_array

    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return self.fills.shape

    def __getitem__(self, key: tuple[slice, Indices | slice]) -> Floats:
        rows, columns = key
        block = raw_columns(self.X, self.features[columns], rows)
        return np.where(np.isnan(block), self.fills[:, columns][rows].toarray(), block)

    def part(self, columns: Indices | slice) -> Floats:
        return self[:, columns]


def with_gaps_filled(problem: Problem) -> Problem:
    """The problem whose `design` has the gaps filled. If none can be, it is the problem itself."""
    raw, X, features = problem.raw, problem.columns.matrix, _taking_part(problem)
    n, count = raw.n_samples, len(features)
    if count < 2 or not problem.columns.n_gaps[features].any():
        return problem
    mean, deviation = raw.mean[features], raw.scale[features] / np.sqrt(n)
    sample = raw_columns(X, features, slice(None, None, 1 + n * count // BLOCK_ENTRIES))
    centre, precision, explained = _normal_model((sample - mean) / deviation)
    trust = _trust(explained, np.sum(~np.isnan(sample), axis=0))
    if not (is_filled := (trust > 0) & (problem.columns.n_gaps[features] > 0)).any():
        return problem
    bounds, blocks = (np.fmin.reduce(sample), np.fmax.reduce(sample)), []
    for rows in spans(n, BLOCK_ENTRIES // count):
        block = (raw_columns(X, features, rows) - mean) / deviation - centre
        expected = mean + deviation * trust * (centre + _expected(block, precision)[0])
        blocks.append(sparse.csr_array((np.isnan(block) * expected.clip(*bounds))[:, is_filled]))
    matrix = FilledMatrix(X, features[is_filled], sparse.vstack(blocks, format="csc"))
    extra = data_design(matrix[:, :] if np.prod(matrix.shape) <= BLOCK_ENTRIES else matrix)
    design: Any = StackedDesign(raw, extra, problem.columns.mask(matrix.features))
    if problem.rows.weights is not None:
        design = rescaled(design, np.sqrt(problem.rows.weights))
    design = silenced(without(design, problem.directions), problem.design.varies)
    return replace(problem, design=design, filled=matrix)


def _taking_part(problem: Problem) -> Indices:
    """The sorted numeric columns that correlate most with y, as many as the rows allow."""
    n, n_gaps = problem.raw.n_samples, problem.columns.n_gaps
    usable = np.flatnonzero(problem.design.varies & ~problem.is_factor)
    if not n_gaps[usable].any():
        return usable[:0]
    responses = problem.responses / np.abs(problem.responses).max()
    sizes = np.sum(problem.design.correlate(responses)[usable] ** 2, axis=1)
    best = usable[np.argsort(-np.round(sizes / (sizes.max() or 1), 9), kind="stable")][:MAX_COLUMNS]
    together = n * np.mean(1 - n_gaps[best] / n) ** 2
    return np.sort(best[: int(together / ROWS_PER_COLUMN)])


def _normal_model(sample: Floats) -> tuple[Floats, Floats, Floats]:
    """For standardised columns: their means, their precision, and each one's R² on the others."""
    n, count = sample.shape
    prior = PSEUDO_ROWS * count * np.eye(count)
    centre, filled, doubt = np.zeros(count), np.nan_to_num(sample), 0 * prior
    for step in range(EM_STEPS + 1):
        covariance = (filled.T @ filled + doubt + prior) / n
        precision = np.linalg.inv(covariance)
        if step < EM_STEPS:
            filled, doubt = _expected(sample - centre, precision)
            shift = filled.mean(axis=0)
            centre, filled = centre + shift, filled - shift
    return centre, precision, 1 - 1 / (precision.diagonal() * covariance.diagonal())


def _expected(centred: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """The rows with their gaps at the conditional means, and the sum of the covariances of those.

    With the precision Ω, the gaps M of a row x have the covariance Ω_MM⁻¹ and the mean
    −Ω_MM⁻¹ Ω_MO x_O, where O are the observed columns.
    """
    filled, count = np.nan_to_num(centred), len(precision)
    pulls, doubt = filled @ precision, np.zeros(count**2)
    for rows, gaps in _by_number_of_gaps(np.isnan(centred)):
        cells = count * gaps[:, :, None] + gaps[:, None]
        covariances = np.linalg.inv(precision.take(cells))
        filled[rows, gaps] = -np.einsum("ijk,ik->ij", covariances, pulls[rows, gaps])
        doubt += np.bincount(cells.ravel(), covariances.ravel(), count**2)
    return filled, doubt.reshape(count, count)


def _by_number_of_gaps(is_gap: Any) -> Iterator[tuple[Indices, Indices]]:
    """Batches of rows with equally many gaps, as a column of rows and a table of their gaps."""
    counts = is_gap.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for span in spans(len(rows), BLOCK_ENTRIES // count**2):
            yield rows[span, None], np.nonzero(is_gap[rows[span]])[1].reshape(-1, count)


def _trust(explained: Floats, n_observed: Indices) -> Floats:
    """The James-Stein factor of each column's regression on the others."""
    n_others = len(explained) - 1
    statistic = explained / (1 - explained) * (n_observed - n_others - 1) / n_others
    by_chance = 1 + LEAST_Z * np.sqrt(2 / n_others)
    return 1 - by_chance / np.maximum(statistic, by_chance)
