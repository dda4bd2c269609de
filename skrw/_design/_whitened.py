"""Whitening, as a design around another design.

If the noise has the precision matrix Ω = W'W, then WX and Wy are a problem with white noise: X'X
becomes X'ΩX, and X'y becomes X'Ωy. For covariates and for a background, W shrinks some orthonormal
directions U and leaves the others alone: W = I − U diag(1 − kept) U'.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from skrw._design._base import BLOCK_ENTRIES, DataDesign, paired_products, spans
from skrw._design._filtered import FilteredDesign
from skrw._design._probe import Probe
from skrw._runtime import Floats, Indices, Mask

# A column counts as removed if whitening leaves less than this share of its squared norm. What is
# left is found by subtraction from 1, so a smaller share would be mostly rounding error.
REMOVED = 1e-10
# Up to this many directions are taken out of a product after it is formed, which keeps sparse data
# sparse. The cost of that grows with their number, and the bound is a convention.
FEW_DIRECTIONS = 64


class Shrinking(LinearOperator):
    """The operator that shrinks each of some orthonormal directions to the share `kept`.

    The directions are the columns of an array or of a LinearOperator. Covariates have a share of 0.
    """

    def __init__(self, directions: Any, kept: Floats) -> None:
        super().__init__(np.float64, (directions.shape[0],) * 2)
        self.directions, self.kept = directions, kept

    def _matmat(self, vectors: Floats) -> Floats:
        return vectors - self.directions @ (
            (1 - self.kept)[:, None] * (self.directions.T @ vectors)
        )

    def _adjoint(self) -> "Shrinking":
        return self

    _transpose = _adjoint


def without(design: DataDesign, directions: Floats) -> DataDesign:
    """Project orthonormal directions out of the columns. They must be orthogonal to `nuisance`."""
    count = directions.shape[1]
    return WhitenedDesign(design, Shrinking(directions, np.zeros(count))) if count else design


def silenced(design: DataDesign, kept: Mask) -> DataDesign:
    """Return the design in which all but the `kept` columns count as constant."""
    nothing = Shrinking(np.empty((design.n_samples, 0)), np.empty(0))
    return design if kept.all() else WhitenedDesign(design, nothing, 1.0 * (kept & design.varies))


def filtered(design: DataDesign, matrix: Any) -> DataDesign:
    """Multiply the columns by a matrix, and project out its image of the nuisance directions.

    That is generalised least squares: the intercept and the covariates are filtered as the columns
    are.
    """
    base = FilteredDesign(design, matrix)
    nuisance = linalg.orth(matrix @ design.nuisance, REMOVED)
    loadings = base.correlate(nuisance) if nuisance.shape[1] == 1 else None
    return WhitenedDesign(base, Shrinking(nuisance, np.zeros(nuisance.shape[1])), loadings=loadings)


def rescaled(design: DataDesign, gains: Floats) -> DataDesign:
    """Multiply each row by its gain, as weighted least squares does with the root of a weight."""
    return filtered(design, sparse.diags_array(gains, format="csr"))


class WhitenedDesign(FilteredDesign):
    """A filtered design whose matrix is a `Shrinking`.

    `loadings` are X'U, the products of the base's columns with the directions. They are optional,
    and only save work.
    """

    def __init__(
        self,
        base: DataDesign,
        matrix: Shrinking,
        norms: Floats | None = None,
        loadings: Floats | None = None,
    ) -> None:
        self._directions = matrix.directions
        self._kept = matrix.kept
        self._loadings = loadings
        self._has_few_directions = (
            isinstance(self._directions, np.ndarray) and len(self._kept) <= FEW_DIRECTIONS
        )
        if norms is None:
            if loadings is None:
                left = 1 - base.squared_projections(matrix.directions, 1 - matrix.kept**2)
            else:
                left = 1 - loadings**2 @ (1 - matrix.kept**2)
            norms = np.sqrt(np.where(base.varies & (left > REMOVED), left, 0))
        super().__init__(base, matrix, norms)

    @cached_property
    def nuisance(self) -> Floats:
        if self._kept.all():
            return self.base.nuisance
        return np.hstack([self.base.nuisance, self._directions[:, self._kept == 0]])

    @property
    def freedom(self) -> int:
        return self.base.freedom - int(np.sum(self._kept == 0))

    def columns(self, features: Indices | slice) -> Floats:
        if self._loadings is None:
            return super().columns(features)
        block = self.base.columns(features)
        if block.size:
            block -= self._directions @ (self._loadings[features] * (1 - self._kept)).T
        block *= self._gain[features]
        return block

    def _block(self, rows: Indices, columns: Indices | None) -> Floats:
        if self._loadings is None:
            return super()._block(rows, columns)
        others, gain = rows if columns is None else columns, np.sqrt(1 - self._kept**2)
        left = self._loadings[rows] * gain
        right = left if columns is None else self._loadings[columns] * gain
        gram = self.base.block(rows, columns) - left @ right.T
        return gram * np.outer(self._gain[rows], self._gain[others])

    def entries(self, left: Indices, right: Indices) -> Floats:
        if self.is_remote or not self._has_few_directions:
            return super().entries(left, right)
        features, position = np.unique(np.concatenate([left, right]), return_inverse=True)
        removed = paired_products(self._along(features), *position.reshape(2, -1))
        return (self.base.entries(left, right) - removed) * self._gain[left] * self._gain[right]

    def _along(self, features: Indices) -> Floats:
        """Return a row for each feature, such that whitening takes row i · row j from G[i, j]."""
        along = np.empty((len(features), len(self._kept)))
        for span in spans(len(features), 4 * BLOCK_ENTRIES // self.n_samples):
            along[span] = self.base.take(features[span]).correlate(self._directions)
        return along * np.sqrt(1 - self._kept**2)

    def _pulled_back(self, probe: Probe) -> Probe:
        if self._has_few_directions and sparse.issparse(probe.vectors):
            return probe.shrunk(self._directions, 1 - self._kept)
        return super()._pulled_back(probe)
