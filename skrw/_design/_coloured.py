"""Coloured noise as a design around another design: X'X becomes X'ΩX, and X'y becomes X'Ωy."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from skrw._design._base import (
    BLOCK_ENTRIES,
    DataDesign,
    Entries,
    paired_products,
    reciprocal,
    spans,
)
from skrw._design._probe import Probe
from skrw._runtime import Floats, Indices, lazily, shared

# A column with less than this share of its squared norm left is one that Ω removes.
REMOVED = 1e-10
# Up to this many directions are taken out of a product afterwards, which keeps sparse data sparse.
FEW_DIRECTIONS = 64


class ColouredDesign(DataDesign):
    """The columns of `base` times W = Ω^½, brought back to norm 1.

    W shrinks each of some orthonormal, centred `directions` of the rows to the share `kept`, and
    leaves the rest alone. They are the columns of an array or of a LinearOperator. Covariates are
    directions with a share of 0. `scale` and `mean` stay in the units of X, so an effect over its
    scale is still a coefficient. `loadings`, the columns' products with the directions, save work.
    """

    def __init__(
        self,
        base: DataDesign,
        directions: Any,
        kept: Floats,
        norms: Floats | None = None,
        loadings: Floats | None = None,
    ) -> None:
        self.base, self.directions, self.kept, self._loadings = base, directions, kept, loadings
        if norms is None:
            left = 1 - base.squared_projections(directions, 1 - kept**2)
            norms = np.sqrt(np.where(base.varies & (left > REMOVED), left, 0))
        self.norms = norms
        self._gain = reciprocal(norms)
        self._has_few = isinstance(directions, np.ndarray) and len(kept) <= FEW_DIRECTIONS
        self.n_samples, self.mean, self.scale = base.n_samples, base.mean, base.scale * norms
        self.is_remote = base.is_remote

    def __sizeof__(self) -> int:
        return self.base.__sizeof__()

    @property
    def freedom(self) -> int:
        return self.base.freedom - int(np.sum(self.kept == 0))

    def whiten(self, vectors: Floats) -> Floats:
        return self._shrink(self.base.whiten(vectors))

    def take(self, features: Indices) -> "ColouredDesign":
        base = self.base.take(features)
        return ColouredDesign(base, self.directions, self.kept, self.norms[features])

    def part(self, features: Indices | slice) -> Any:
        base = self.base.part(features)
        return lazily(ColouredDesign, base, self._sent, self.kept, self.norms[features])

    def columns(self, features: Indices | slice) -> Floats:
        block = self._shrink(self.base.columns(features))
        block *= self._gain[features]
        return block

    def block(self, rows: Indices, columns: Indices | None = None) -> Floats:
        if self._loadings is None:
            return super().block(rows, columns)
        others = rows if columns is None else columns
        removed = (self._loadings[rows] * (1 - self.kept**2)) @ self._loadings[others].T
        return (self.base.block(rows, columns) - removed) * np.outer(
            self._gain[rows], self._gain[others]
        )

    def entries(self, left: Indices, right: Indices) -> Floats:
        if self.is_remote or not self._has_few:
            return super().entries(left, right)
        features, position = np.unique(np.concatenate([left, right]), return_inverse=True)
        along = self._along(features)
        removed = paired_products(along, *position.reshape(2, -1))
        return (self.base.entries(left, right) - removed) * self._gain[left] * self._gain[right]

    def correlate(self, vectors: Any) -> Floats:
        if sparse.issparse(vectors):
            products = self._shrunk(Probe(vectors)).products(self.base)
        else:
            products = self.base.correlate(self._shrink(vectors))
        products.T[...] *= self._gain
        return products

    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        gain = self._gain if features is None else self._gain[features]
        return self._shrink(self.base.combine((weights.T * gain).T, features))

    def uncoloured(self, probe: Probe) -> tuple[DataDesign, Probe]:
        return self.base.uncoloured(self._shrunk(probe))

    def reaching(self, vectors: Floats, threshold: Floats) -> Entries:
        # A removed column counts as zeros, which reach only a threshold of 0.
        scaled = np.where(threshold > 0, np.inf, 0)
        np.multiply(threshold, self.norms, out=scaled, where=self.varies)
        vector, column, product = self.base.reaching(self._shrink(vectors), scaled)
        return vector, column, product * self._gain[column]

    def squared_projections(self, directions: Any, weights: Floats) -> Floats:
        if isinstance(directions, np.ndarray):
            shrunk = self._shrink(directions)
        else:
            own = aslinearoperator(self.directions)
            removed = aslinearoperator(sparse.diags_array(1 - self.kept))
            shrunk = directions - own @ removed @ own.T @ directions
        return self.base.squared_projections(shrunk, weights) * self._gain**2

    def row_gram(self, weights: Floats) -> Floats:
        return self._shrink(self._shrink(self.base.row_gram(weights * self._gain)).T)

    @cached_property
    def _sent(self) -> Any:
        return shared(self.directions) if self.is_remote else self.directions

    def _along(self, features: Indices) -> Floats:
        """Rows whose products are what W takes from the products of these columns."""
        along = np.empty((len(features), len(self.kept)))
        for span in spans(len(features), 4 * BLOCK_ENTRIES // self.n_samples):
            along[span] = self.base.take(features[span]).correlate(self.directions)
        return along * np.sqrt(1 - self.kept**2)

    def _shrunk(self, probe: Probe) -> Probe:
        if self._has_few and sparse.issparse(probe.vectors):
            return probe.shrunk(self.directions, 1 - self.kept)
        return Probe(self._shrink(probe.dense()))

    def _shrink(self, vectors: Floats) -> Floats:
        if not vectors.size:  # which a LinearOperator may refuse
            return vectors.copy()
        return vectors - self.directions @ ((self.directions.T @ vectors).T * (1 - self.kept)).T
