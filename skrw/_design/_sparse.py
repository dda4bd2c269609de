"""A sparse X, centred implicitly so that it stays sparse."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from skrw._design._base import BLOCK_ENTRIES, DataDesign, spans
from skrw._typing import Floats, Indices


class SparseDesign(DataDesign):
    """Standardised column j is `scaled[:, j] - shift[j]`, where `shift` holds the column means."""

    def __init__(self, scaled: sparse.csc_array, mean: Floats, scale: Floats) -> None:
        self._scaled = scaled
        self.n_samples = scaled.shape[0]
        self._shift = scaled.sum(axis=0) / self.n_samples
        self.mean = mean
        self.scale = scale

    def take(self, features: Indices) -> Self:
        return type(self)(self._scaled[:, features], self.mean[features], self.scale[features])

    def columns(self, features: Indices | slice) -> Floats:
        return self._scaled[:, features].toarray() - self._shift[features]

    def block(self, rows: Indices, columns: Indices | None = None) -> Floats:
        columns = rows if columns is None else columns
        raw = (self._scaled[:, rows].T @ self._scaled[:, columns]).toarray()
        return raw - self.n_samples * np.outer(self._shift[rows], self._shift[columns])

    def entries(self, left: Indices, right: Indices) -> Floats:
        values = -self.n_samples * self._shift[left] * self._shift[right]
        fullest = np.diff(self._scaled.indptr).max(initial=1)
        for span in spans(len(left), BLOCK_ENTRIES // fullest):
            values[span] += (self._scaled[:, left[span]] * self._scaled[:, right[span]]).sum(axis=0)
        return values

    def correlate(self, vectors: Any) -> Floats:
        products = self._scaled.T @ vectors
        products = products.toarray() if sparse.issparse(products) else products
        products -= np.multiply.outer(self._shift, vectors.sum(axis=0))
        return products

    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        if features is None:
            return self._scaled @ weights - self._shift @ weights
        return self._scaled[:, features] @ weights - self._shift[features] @ weights
