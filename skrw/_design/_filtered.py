"""A design whose rows are a linear map of another's: X'X becomes X'W'WX."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from skrw._design._base import DataDesign, Entries, reciprocal
from skrw._design._probe import Probe
from skrw._runtime import Floats, Indices, lazily, shared


class FilteredDesign(DataDesign):
    """The columns of `base` times a `matrix` W, brought back to norm 1.

    W is sparse or a LinearOperator. `norms` are the norms of the filtered columns before they are
    rescaled. `scale` and `mean` stay in the units of X, so an effect over its scale is still a
    coefficient.
    """

    def __init__(self, base: DataDesign, matrix: Any, norms: Floats | None = None) -> None:
        if norms is None:
            norms = np.sqrt(base.squared_projections(matrix.T, np.ones(matrix.shape[0])))
        self.base = base
        self.matrix = matrix
        self.norms = norms
        self._gain = reciprocal(norms)
        self.n_samples = matrix.shape[0]
        self.mean = base.mean
        self.scale = base.scale * norms
        self.is_remote = base.is_remote
        self.depth = base.depth + 1

    def __sizeof__(self) -> int:
        return self.base.__sizeof__()

    @property
    def nuisance(self) -> Floats:
        return np.empty((self.n_samples, 0))

    @property
    def freedom(self) -> int:
        return self.n_samples

    def whiten(self, vectors: Floats, done: int = 0) -> Floats:
        if done == self.depth:
            return vectors
        return _times(self.matrix, self.base.whiten(vectors, done))

    def take(self, features: Indices) -> DataDesign:
        return type(self)(self.base.take(features), self.matrix, self.norms[features])

    def part(self, features: Indices | slice) -> Any:
        return lazily(type(self), self.base.part(features), self._sent, self.norms[features])

    def columns(self, features: Indices | slice) -> Floats:
        block = _times(self.matrix, self.base.columns(features))
        block *= self._gain[features]
        return block

    def correlate(self, vectors: Any) -> Floats:
        if sparse.issparse(vectors):
            products = self._pulled_back(Probe(vectors)).products(self.base)
        else:
            products = self.base.correlate(_times(self.matrix.T, vectors))
        products.T[...] *= self._gain
        return products

    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        gain = self._gain if features is None else self._gain[features]
        return _times(self.matrix, self.base.combine((weights.T * gain).T, features))

    def unwhitened(self, probe: Probe) -> tuple[DataDesign, Probe]:
        return self.base.unwhitened(self._pulled_back(probe))

    def reaching(self, vectors: Floats, threshold: Floats) -> Entries:
        # A removed column counts as zeros, which reach only a threshold of 0.
        scaled = np.where(threshold > 0, np.inf, 0)
        np.multiply(threshold, self.norms, out=scaled, where=self.varies)
        vector, column, product = self.base.reaching(_times(self.matrix.T, vectors), scaled)
        return vector, column, product * self._gain[column]

    def squared_projections(self, directions: Any, weights: Floats) -> Floats:
        is_sparse = sparse.issparse(directions) and sparse.issparse(self.matrix)
        if isinstance(directions, np.ndarray) or is_sparse:
            pulled = _times(self.matrix.T, directions)
        else:
            pulled = aslinearoperator(self.matrix.T) @ aslinearoperator(directions)
        return self.base.squared_projections(pulled, weights) * self._gain**2

    def row_gram(self, weights: Floats) -> Floats:
        return self.matrix @ (self.matrix @ self.base.row_gram(weights * self._gain)).T

    @cached_property
    def _sent(self) -> Any:
        """W as tasks take it. For Dask, it is sent to the workers only once."""
        return shared(self.matrix) if self.is_remote else self.matrix

    def _pulled_back(self, probe: Probe) -> Probe:
        """Return W' times the probe, since (WX)'v = X'(W'v)."""
        if not sparse.issparse(self.matrix):
            return Probe(_times(self.matrix.T, probe.dense()))
        left = None if probe.left is None else self.matrix.T @ probe.left
        return Probe(self.matrix.T @ probe.vectors, left, probe.right)


def _times(matrix: Any, vectors: Any) -> Any:
    if 0 in vectors.shape:  # which an operator may refuse
        return np.zeros((matrix.shape[0], *vectors.shape[1:]))
    return matrix @ vectors
