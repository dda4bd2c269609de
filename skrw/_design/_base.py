"""The interface through which every algorithm sees the columns.

A `Design` gives products with the Gram matrix G = X'X of the standardised columns, which is all
that summary statistics can supply. A `DataDesign` also has the rows, and gives products with X.
Neither ever forms the standardised X as a whole.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from skrw._design._probe import Probe
from skrw._runtime import Floats, Indices, Mask, computed, lazily

# Some entries of a matrix: two arrays of indices, and the values.
Entries: TypeAlias = tuple[Indices, Indices, Floats]

# A temporary block has about this many entries. That is 8 MB of float64, which is large enough for
# BLAS to run at full speed.
BLOCK_ENTRIES = 2**20
# At most this many entries of X, or 128 MB, are made dense at once for a block of the Gram matrix.
MAX_DENSE_ENTRIES = 2**24
# Row-wise dot products gather this many entries of each operand at a time, so both stay in cache.
CACHE_ENTRIES = 2**15


def spans(count: int, size: int) -> Iterator[slice]:
    """Cut range(count) into consecutive slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def as_slice(places: Indices) -> Indices | slice:
    """Turn consecutive indices into a slice, so that indexing with them gives a view."""
    is_run = len(places) and places[0] >= 0 and np.all(np.diff(places) == 1)
    return slice(int(places[0]), int(places[-1]) + 1) if is_run else places


def reciprocal(values: Floats) -> Floats:
    """Return 1 / values, with 0 wherever a value is not positive."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def paired_products(rows: Floats, first: Indices, second: Indices) -> Floats:
    """Return the dot product of rows[first[k]] and rows[second[k]], for each k."""
    rows, values = np.ascontiguousarray(rows), np.empty(len(first))
    for span in spans(len(first), CACHE_ENTRIES // max(rows.shape[1], 1)):
        values[span] = np.einsum("ij,ij->i", rows[first[span]], rows[second[span]])
    return values


def strong_entries(block: Floats, threshold: float | Floats) -> Entries:
    """Find the column, row and value of each entry of at least `threshold` in size, row by row."""
    is_strong = (block >= threshold) | (block <= -threshold)
    row, column = np.divmod(np.flatnonzero(is_strong), block.shape[1])
    return column, row, block[row, column]


class Design(ABC):
    """Columns of norm 1, whose Gram matrix G therefore holds correlations.

    A constant column has `scale` 0 and counts as a column of zeros, also on the diagonal of G.
    """

    scale: Floats  # each column's norm before it was standardised
    is_remote = False  # whether the columns lie on Dask's workers

    @property
    def n_features(self) -> int:
        return len(self.scale)

    @property
    def varies(self) -> Mask:
        """Whether each column is other than constant."""
        return self.scale > 0

    @abstractmethod
    def take(self, features: Indices) -> "Design":
        """A design of these columns alone, which holds no reference to the others."""

    def part(self, features: Indices | slice) -> Any:
        """Return these columns as the input of a task.

        Unlike the result of `take`, this may be a view of the whole, and it is lazy if the columns
        lie on Dask's workers.
        """
        return self.take(np.r_[features])

    @abstractmethod
    def block(self, rows: Indices, columns: Indices | None = None) -> Floats:
        """The dense block G[rows, columns], or G[rows, rows]."""

    @abstractmethod
    def entries(self, left: Indices, right: Indices) -> Floats:
        """G[left[k], right[k]] for each k."""

    @abstractmethod
    def gram_dot(self, weights: Floats, features: Indices | None = None) -> Floats:
        """G[:, features] @ weights, or G @ weights."""

    def neighbours(self, features: Indices, threshold: float) -> Entries:
        """Find each (feature, column, correlation) that is at least `threshold` in size.

        A feature counts as its own neighbour.
        """
        found: list[tuple[Any, ...]] = [(features[:0], features[:0], np.empty(0))]
        height = getattr(self, "n_samples", self.n_features)
        for span in spans(len(features), 8 * BLOCK_ENTRIES // height):
            some = features[span]
            own, other, correlation = self._strong_entries(some, threshold)
            found.append((some[own], other, correlation))
        own, other, correlation = map(np.concatenate, zip(*found, strict=True))
        return own, other, correlation

    def _strong_entries(self, features: Indices, threshold: float) -> Entries:
        return strong_entries(self.gram_dot(np.eye(len(features)), features), threshold)


class DataDesign(Design):
    """The centred, standardised columns of a data matrix X."""

    n_samples: int
    mean: Floats
    depth = 0  # the number of filters that lie between the rows of X and these
    _gram: Floats | None = None

    @property
    def nuisance(self) -> Floats:
        """The orthonormal directions that were projected out of the columns.

        They span the intercept, and any covariates.
        """
        return np.full((self.n_samples, 1), self.n_samples**-0.5)

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom: the number of rows, less the nuisance directions."""
        return self.n_samples - 1

    def whiten(self, vectors: Floats, done: int = 0) -> Floats:
        """Transform centred responses as the columns were. The other methods expect them so.

        The first `done` filters are skipped. To pass on a response that was whitened for a design
        inside this one, give that design's `depth`.
        """
        return vectors

    @abstractmethod
    def take(self, features: Indices) -> "DataDesign": ...

    @abstractmethod
    def columns(self, features: Indices | slice) -> Floats:
        """The standardised columns as a new dense float64 array."""

    @abstractmethod
    def correlate(self, vectors: Any) -> Floats:
        """X' @ vectors, for a vector or a dense or sparse matrix with a row for each sample."""

    @abstractmethod
    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        """X[:, features] @ weights, or X @ weights."""

    def keep_gram(self, gram: Floats | None = None) -> None:
        """Hold all of G, because many blocks of it will be asked for.

        Unless the caller has it already, it is computed now, and only if it is small.
        """
        if gram is not None:
            self._gram = gram
        elif self._gram is None and self.n_features**2 <= 2 * BLOCK_ENTRIES:
            self._gram = self.block(np.arange(self.n_features))

    @property
    def has_gram(self) -> bool:
        return self._gram is not None

    def block(self, rows: Indices, columns: Indices | None = None) -> Floats:
        if self._gram is None:
            return self._block(rows, columns)
        return self._gram[rows].take(rows if columns is None else columns, axis=1)

    def _block(self, rows: Indices, columns: Indices | None) -> Floats:
        """Compute a block of G from the columns. Subclasses override this, and not `block`."""
        if max(len(rows), len(rows if columns is None else columns)) > self._tile_width:
            return self._block_by_tiles(rows, columns)
        if self.is_remote:
            parts = [self.part(features) for features in (rows, columns) if features is not None]
            return computed([lazily(_cross_products, *parts)])[0]
        left = self.columns(rows)
        return left.T @ (left if columns is None else self.columns(columns))

    def entries(self, left: Indices, right: Indices) -> Floats:
        batches = list(_batches(left, right, 8 * BLOCK_ENTRIES // self.n_samples))
        if self.is_remote:
            tasks = (lazily(_entries, self.part(some), *pairs) for some, pairs in batches)
            return np.concatenate(computed(tasks))
        values = [paired_products(self.columns(some).T, *pairs) for some, pairs in batches]
        return np.concatenate(values)

    def gram_dot(self, weights: Floats, features: Indices | None = None) -> Floats:
        if self._gram is not None:
            return (self._gram if features is None else self._gram[features].T) @ weights
        return self.correlate(self.combine(weights, features))

    def unwhitened(self, probe: Probe) -> tuple["DataDesign", Probe]:
        """Return the design of X itself, and the probe that is equivalent for that design.

        The products of the two pairs differ only by the scale of each column.
        """
        return self, probe

    def reaching(self, vectors: Floats, threshold: Floats) -> Entries:
        """Find each (vector, column, product) that is at least the column's `threshold` in size."""
        found = []
        for span in spans(self.n_features, 2 * BLOCK_ENTRIES // max(vectors.shape[1], 1)):
            products = self.part(span).correlate(vectors)
            vector, column, product = strong_entries(products, threshold[span, None])
            found.append((vector, column + span.start, product))
        vector, column, product = map(np.concatenate, zip(*found, strict=True))
        return vector, column, product

    def squared_projections(self, directions: Any, weights: Floats) -> Floats:
        """Return Σ weight · (u'x)² over the directions u, for each column x."""
        totals = np.empty(self.n_features)
        is_array = isinstance(directions, np.ndarray)
        height = max(len(weights), 1) if is_array else self.n_samples
        for span in spans(self.n_features, 2 * BLOCK_ENTRIES // height):
            if is_array:
                projections = self.part(span).correlate(directions).T
            else:
                projections = directions.T @ self.columns(span)
            totals[span] = np.einsum("i,ij,ij->j", weights, projections, projections)
        return totals

    def row_gram(self, weights: Floats) -> Floats:
        """Return X diag(weights²) X', which has a row and a column for each sample."""
        total, used = np.zeros((self.n_samples, self.n_samples)), np.flatnonzero(weights)
        for span in spans(len(used), 4 * BLOCK_ENTRIES // self.n_samples):
            features = span if len(used) == self.n_features else used[span]
            block = self.columns(features)
            block *= weights[features]
            total += block @ block.T
        return total

    @property
    def _tile_width(self) -> int:
        """The most columns that may be dense at once."""
        return max(MAX_DENSE_ENTRIES // self.n_samples, 1)

    def _block_by_tiles(self, rows: Indices, columns: Indices | None) -> Floats:
        """Compute a large block tile by tile, and a symmetric one from its upper triangle."""
        others, width = rows if columns is None else columns, self._tile_width
        gram = np.empty((len(rows), len(others)))
        for left in spans(len(rows), width):
            own = None if self.is_remote else self.columns(as_slice(rows[left]))
            for right in spans(len(others), width):
                is_square = columns is None and left == right
                if columns is None and left.start > right.start:
                    gram[left, right] = gram[right, left].T
                elif own is None:
                    gram[left, right] = self.block(rows[left], None if is_square else others[right])
                else:
                    gram[left, right] = own.T @ (
                        own if is_square else self.columns(as_slice(others[right]))
                    )
        return gram

    def _strong_entries(self, features: Indices, threshold: float) -> Entries:
        if self._gram is not None:
            return strong_entries(self._gram[features].T, threshold)
        return self.reaching(self.columns(features), np.full(self.n_features, threshold))


def _batches(left: Indices, right: Indices, limit: int) -> Iterator[tuple[Indices, Indices]]:
    """Split the pairs (left[k], right[k]) into runs that use at most `limit` features.

    Each run is given as its features, and two rows that hold its pairs as positions among those.
    """
    features, position = np.unique(np.concatenate([left, right]), return_inverse=True)
    if len(features) <= limit or len(left) <= 1:
        yield features, position.reshape(2, -1)
        return
    for half in spans(len(left), (len(left) + 1) // 2):
        yield from _batches(left[half], right[half], limit)


def _entries(design: DataDesign, left: Indices, right: Indices) -> Floats:
    return design.entries(left, right)


def _cross_products(left: DataDesign, right: DataDesign | None = None) -> Floats:
    columns = left.columns(slice(None))
    return columns.T @ (columns if right is None else right.columns(slice(None)))
