"""A dense or memory-mapped X, standardised a block at a time and never copied whole."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from skrw._design._base import BLOCK_ENTRIES, DataDesign, spans
from skrw._typing import Floats, Indices

# Centring after a product instead of before it loses log10(|mean| / sd) digits; allow three.
MAX_LATE_CENTRING = 1e3
# Entries of the two gathered operands of row-wise dot products: small enough to stay in cache.
CACHE_ENTRIES = 2**15


class DenseDesign(DataDesign):
    def __init__(self, X: Any, mean: Floats, scale: Floats) -> None:
        self._X = X
        self.n_samples = X.shape[0]
        self.mean = mean
        self.scale = scale
        self._gain = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
        self._width = BLOCK_ENTRIES // self.n_samples

    def take(self, features: Indices) -> Self:
        return type(self)(self._raw(features), self.mean[features], self.scale[features])

    def columns(self, features: Indices | slice) -> Floats:
        block = np.subtract(self._raw(features), self.mean[features], dtype=np.float64)
        block *= self._gain[features]
        return block

    def block(self, rows: Indices, columns: Indices | None = None) -> Floats:
        left = self.columns(rows)
        return left.T @ (left if columns is None else self.columns(columns))

    def entries(self, left: Indices, right: Indices) -> Floats:
        values = np.empty(len(left))
        features, position = np.unique(np.concatenate([left, right]), return_inverse=True)
        if len(features) > 8 * self._width and len(left) > 1:
            for half in spans(len(left), (len(left) + 1) // 2):
                values[half] = self.entries(left[half], right[half])
            return values
        vectors = np.ascontiguousarray(self.columns(features).T)
        first, second = position.reshape(2, -1)
        for span in spans(len(left), CACHE_ENTRIES // self.n_samples):
            values[span] = np.einsum("ij,ij->i", vectors[first[span]], vectors[second[span]])
        return values

    def correlate(self, vectors: Any) -> Floats:
        if self._centres_late and not sparse.issparse(vectors):
            raw = vectors.T @ self._X - np.multiply.outer(vectors.sum(axis=0), self.mean)
            return (raw * self._gain).T
        products = np.empty((self.n_features, *vectors.shape[1:]))
        for span in spans(self.n_features, self._width):
            products[span] = (vectors.T @ self.columns(span)).T
        return products

    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        if features is None and self._centres_late:
            raw_weights = (weights.T * self._gain).T
            return self._X @ raw_weights - self.mean @ raw_weights
        total = np.zeros((self.n_samples, *weights.shape[1:]))
        for span in spans(len(weights), self._width):
            total += self.columns(span if features is None else features[span]) @ weights[span]
        return total

    def _raw(self, features: Indices | slice) -> Any:
        if isinstance(features, slice) or not self._X.flags.c_contiguous:
            return self._X[:, features]
        return self._X.take(features, axis=1)  # on row-major data, much quicker than indexing

    @cached_property
    def _centres_late(self) -> bool:
        """Whether BLAS can take X as it is, with the means removed from the product."""
        X = self._X
        offsets = np.abs(self.mean) * self._gain * np.sqrt(self.n_samples)
        is_native = X.dtype == np.float64 and (X.flags.c_contiguous or X.flags.f_contiguous)
        return bool(is_native and offsets.max(initial=0) < MAX_LATE_CENTRING)
