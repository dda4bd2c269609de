"""Coloured noise as a design around another design: X'X becomes X'ΩX, and X'y becomes X'Ωy."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from skrw._design._base import DataDesign
from skrw._typing import Floats, Indices

# A column with less than this share of its squared norm left is one that Ω removes.
REMOVED = 1e-10


class ColouredDesign(DataDesign):
    """The columns of `base` times W = Ω^½, brought back to norm 1.

    W shrinks each of some orthonormal, centred `directions` of the rows to the share `kept`, and
    leaves the rest alone. Covariates are directions with a share of 0. `scale` and `mean` stay in
    the units of X, so an effect over its scale is still a coefficient.
    """

    def __init__(
        self, base: DataDesign, directions: Any, kept: Floats, norms: Floats | None = None
    ) -> None:
        self.base, self.directions, self.kept = base, directions, kept
        if norms is None:
            left = 1 - base.squared_projections(directions, 1 - kept**2)
            norms = np.sqrt(np.where(base.varies & (left > REMOVED), left, 0))
        self.norms = norms
        self._gain = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
        self.n_samples, self.mean, self.scale = base.n_samples, base.mean, base.scale * norms

    @property
    def freedom(self) -> int:
        return self.base.freedom - int(np.sum(self.kept == 0))

    def whiten(self, vectors: Floats) -> Floats:
        return self._shrink(self.base.whiten(vectors))

    def take(self, features: Indices) -> Self:
        base = self.base.take(features)
        return type(self)(base, self.directions, self.kept, self.norms[features])

    def columns(self, features: Indices | slice) -> Floats:
        return self._shrink(self.base.columns(features)) * self._gain[features]

    def block(self, rows: Indices, columns: Indices | None = None) -> Floats:
        left = self.columns(rows)
        return left.T @ (left if columns is None else self.columns(columns))

    def entries(self, left: Indices, right: Indices) -> Floats:
        features, position = np.unique(np.concatenate([left, right]), return_inverse=True)
        along = self.base.take(features).correlate(self.directions) * np.sqrt(1 - self.kept**2)
        removed = np.einsum("ij,ij->i", *along[position.reshape(2, -1)])
        return (self.base.entries(left, right) - removed) * self._gain[left] * self._gain[right]

    def correlate(self, vectors: Any) -> Floats:
        vectors = vectors.toarray() if sparse.issparse(vectors) else vectors
        return (self.base.correlate(self._shrink(vectors)).T * self._gain).T

    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        gain = self._gain if features is None else self._gain[features]
        return self._shrink(self.base.combine((weights.T * gain).T, features))

    def _shrink(self, vectors: Floats) -> Floats:
        return vectors - self.directions @ ((self.directions.T @ vectors).T * (1 - self.kept)).T
