"""The eigendecomposition of the kinship K = XX'/p, or of one that the user gives.

A background with the share h gives the noise the covariance σ²(hK + (1 − h)I). That has the
eigenvectors of K for every h, so one decomposition whitens the noise under any share.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from skrw._design._base import BLOCK_ENTRIES, DataDesign, reciprocal, spans
from skrw._design._whitened import Shrinking, WhitenedDesign, silenced
from skrw._runtime import Floats

# K is decomposed exactly if X has at most this many rows, or this many columns. That takes some
# seconds and 400 MB.
MAX_EXACT = 4000
# Otherwise this many leading directions are found, which serves ancestry and batches. The other
# eigenvalues count as equal.
RANK = 256
# If X has at most this many entries (16 MB), both the directions and the loadings are kept as
# arrays. One of the two is as large as X.
SMALL = 2**21
# An eigenvalue below this share of the largest is zero but for rounding.
ZERO = 1e-10


@dataclass(frozen=True)
class Kinship:
    """K has the eigenvalues `values` along orthonormal `directions`, and `rest` along all others.

    It is scaled so that its eigenvalues have a mean of 1 over the design's degrees of freedom.
    """

    design: DataDesign
    n_columns: int  # those that vary, among the ones that make it up
    directions: Any  # the columns of an array or of a LinearOperator
    values: Floats
    rest: float = 0.0
    loadings: Floats | None = None  # X' times the directions, if that is cheap

    @classmethod
    def of(
        cls, design: DataDesign, rng: np.random.Generator, count: int | None = None
    ) -> "Kinship":
        """Decompose the kinship of a design's first `count` columns, in a way that suits them."""
        n, p = design.n_samples, count or design.n_features
        is_used = np.arange(design.n_features) < p
        n_columns = max(int(design.varies[:p].sum()), 1)
        gain = design.freedom / n_columns
        if n <= min(p, MAX_EXACT):
            values, vectors = _spectrum(design.row_gram(1.0 * is_used))
            loadings = design.correlate(vectors) if n * p <= SMALL else None
            return cls(design, n_columns, vectors, gain * values, loadings=loadings)
        if p <= MAX_EXACT:  # X'X has the same eigenvalues, and no n × p matrix need be formed
            gram = design.block(np.arange(design.n_features))
            values, vectors = _spectrum(gram[:p, :p])
            weights = np.pad(vectors / np.sqrt(values), ((0, len(gram) - p), (0, 0)))
            directions = (
                design.combine(weights) if n * p <= SMALL else _combinations(design, weights)
            )
            loadings = np.vstack([vectors * np.sqrt(values), gram[p:] @ weights])
            return cls(design, n_columns, directions, gain * values, loadings=loadings)
        used = silenced(design, is_used)
        basis = rng.standard_normal((n, RANK))
        for _ in range(2):  # randomised subspace iteration
            basis = linalg.qr(_times_row_gram(used, basis), mode="economic")[0]
        values, rotation = _spectrum(basis.T @ _times_row_gram(used, basis))
        rest = (design.freedom - gain * values.sum()) / max(design.freedom - len(values), 1)
        values = gain * values
        rest = float(np.clip(rest, 0, values.min()))
        return cls(design, n_columns, basis @ rotation, values, rest)

    @classmethod
    def given(cls, design: DataDesign, matrix: Floats) -> "Kinship":
        """Decompose a matrix over the rows of X, after centring and whitening it as they were."""
        half = design.whiten(matrix - matrix.mean(axis=0)).T
        values, vectors = _spectrum(design.whiten(half - half.mean(axis=0)), ZERO * matrix.trace())
        values = values * design.freedom / (values.sum() or 1)
        return cls(design, max(int(design.varies.sum()), 1), vectors, values)

    @property
    def effective_rank(self) -> float:
        """(Σλ)² / Σλ² over the eigenvalues λ: the number of equal ones that would spread as far."""
        n = self.design.freedom
        squares = self.values @ self.values + self.rest**2 * (n - len(self.values))
        return float(n**2 / squares) if squares else 1.0

    @property
    def structured_share(self) -> float:
        """The share of K's trace in eigenvalues that independent columns would not reach.

        Theirs end at (1 + √(n / p))², the edge of the Marchenko-Pastur law.
        """
        n, p = self.design.freedom, self.n_columns
        return float(self.values[self.values > (1 + np.sqrt(n / p)) ** 2].sum() / n)

    def white_share(self, share: float) -> float:
        """The variance of the whitened noise over σ², under a background with this share."""
        return share * self.rest + 1 - share

    def kept(self, share: float) -> Floats:
        """The factor by which whitening shrinks each direction, under this share."""
        return np.sqrt(self.white_share(share) / (share * self.values + 1 - share))

    def whitened(self, share: float) -> WhitenedDesign:
        """The design whose noise is white under a background with this share."""
        shrinking = Shrinking(self.directions, self.kept(share))
        design = WhitenedDesign(self.design, shrinking, loadings=self.loadings)
        if self.loadings is not None and not isinstance(self.directions, np.ndarray):
            # Each product with these directions takes a pass over X. The whole Gram matrix spares
            # most of those. If they span all the columns, the loadings alone give it.
            if self.n_columns == self.design.varies.sum():
                roots = self.loadings * shrinking.kept * reciprocal(design.norms)[:, None]
                design.keep_gram(roots @ roots.T)
            else:
                design.keep_gram(design.block(np.arange(design.n_features)))
        return design


def _spectrum(matrix: Floats, least: float = 0.0) -> tuple[Floats, Floats]:
    """The eigenvalues above both `least` and rounding error, ascending, and their eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    first = np.searchsorted(values, max(ZERO * values[-1], least), side="right")
    return values[first:], np.ascontiguousarray(vectors[:, first:])


def _combinations(design: DataDesign, weights: Floats) -> LinearOperator:
    """Return X @ weights as an operator, which takes a pass over X for each product."""

    def forward(vectors: Floats) -> Floats:
        return design.combine(weights @ vectors)

    def backward(vectors: Floats) -> Floats:
        return weights.T @ design.correlate(vectors)

    shape = design.n_samples, weights.shape[1]
    return LinearOperator(shape, forward, backward, forward, float, backward)


def _times_row_gram(design: DataDesign, vectors: Floats) -> Floats:
    """Return XX' @ vectors, taking a few vectors at a time so that X' @ vectors stays small."""
    parts = spans(vectors.shape[1], max(8 * BLOCK_ENTRIES // design.n_features, 16))
    return np.hstack([design.combine(design.correlate(vectors[:, part])) for part in parts])
