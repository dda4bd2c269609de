"""The interface through which every algorithm sees the columns."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from skrw._typing import Floats, Indices, Mask

# Entries in one temporary block: 8 MB of float64, large enough for BLAS to run at full speed.
BLOCK_ENTRIES = 2**20


def spans(count: int, size: int) -> Iterator[slice]:
    """Cut range(count) into consecutive slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


class Design(ABC):
    """Columns of norm 1, whose Gram matrix G therefore holds correlations.

    A constant column has `scale` 0 and counts as a column of zeros, also on the diagonal of G.
    """

    scale: Floats  # each column's norm before it was standardised

    @property
    def n_features(self) -> int:
        return len(self.scale)

    @property
    def varies(self) -> Mask:
        return self.scale > 0

    @abstractmethod
    def take(self, features: Indices) -> Self:
        """A design of these columns alone, which holds no reference to the others."""

    @abstractmethod
    def block(self, rows: Indices, columns: Indices | None = None) -> Floats:
        """The dense block G[rows, columns], or G[rows, rows]."""

    @abstractmethod
    def entries(self, left: Indices, right: Indices) -> Floats:
        """G[left[k], right[k]] for each k."""

    @abstractmethod
    def gram_dot(self, weights: Floats, features: Indices | None = None) -> Floats:
        """G[:, features] @ weights, or G @ weights."""

    def neighbours(self, features: Indices, threshold: float) -> tuple[Indices, Indices, Floats]:
        """Each (feature, column, correlation) of at least `threshold` in size, itself included."""
        found: list[tuple[Any, ...]] = [(features[:0], features[:0], np.empty(0))]
        for span in spans(len(features), 16 * BLOCK_ENTRIES // self.n_features):
            some = features[span]
            block = self.gram_dot(np.eye(len(some)), some)
            other, own = np.nonzero((block >= threshold) | (block <= -threshold))
            found.append((some[own], other, block[other, own]))
        own, other, correlation = map(np.concatenate, zip(*found, strict=True))
        return own, other, correlation


class DataDesign(Design):
    """The centred, standardised columns of a data matrix X."""

    n_samples: int
    mean: Floats

    @property
    def freedom(self) -> int:
        """The dimensions in which the noise lies: one for each row, less the mean."""
        return self.n_samples - 1

    def whiten(self, vectors: Floats) -> Floats:
        """Centred responses, transformed as the columns were. Other methods take them so."""
        return vectors

    @abstractmethod
    def columns(self, features: Indices | slice) -> Floats:
        """The standardised columns as a new dense float64 array."""

    @abstractmethod
    def correlate(self, vectors: Any) -> Floats:
        """X' @ vectors, for a vector or a dense or sparse matrix with a row for each sample."""

    @abstractmethod
    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        """X[:, features] @ weights, or X @ weights."""

    def gram_dot(self, weights: Floats, features: Indices | None = None) -> Floats:
        return self.correlate(self.combine(weights, features))

    def squared_projections(self, directions: Any, weights: Floats) -> Floats:
        """For each column x, the sum over the directions u of weight · (u'x)²."""
        parts = spans(self.n_features, 4 * BLOCK_ENTRIES // self.n_samples)
        return np.concatenate([weights @ (directions.T @ self.columns(s)) ** 2 for s in parts])

    def row_gram(self, weights: Floats) -> Floats:
        """X diag(weights²) X', which has a row and a column for each sample."""
        total = np.zeros((self.n_samples, self.n_samples))
        for span in spans(self.n_features, 4 * BLOCK_ENTRIES // self.n_samples):
            block = self.columns(span) * weights[span]
            total += block @ block.T
        return total
