"""Dense factors: directions shared by so many columns that they drown local correlation."""

from dataclasses import dataclass

import numpy as np

from skrw._design import Design
from skrw._typing import Floats, Indices

# A factor is dense if its eigenvalue is above this share of the columns, and above what one
# neighbourhood of the graph could produce.
DENSE_SHARE = 0.01
MIN_EIGENVALUE = 30.0
# Up to this many columns all reach the Clean, so factors hide nothing.
MIN_FEATURES = 200
# Width of the subspace iteration. A factor must also stand at twice its last eigenvalue.
PROBES = 32
# A column that is almost all factor keeps this much variance, so that nothing divides by zero.
MIN_OWN_VARIANCE = 0.02


@dataclass(frozen=True)
class Factors:
    """Loadings F with orthogonal columns: G - FF' is what the factors leave of G."""

    loadings: Floats

    @property
    def own_norm(self) -> Floats:
        """The norm of each column once the factors are removed."""
        return np.sqrt(np.maximum(1 - np.sum(self.loadings**2, axis=1), MIN_OWN_VARIANCE))

    @property
    def eigenvalues(self) -> Floats:
        return np.sum(self.loadings**2, axis=0)

    def take(self, features: Indices) -> "Factors":
        return Factors(self.loadings[features])

    def local_scores(self, z: Floats) -> Floats:
        """The z-scores of the columns without their factors."""
        return (z - self.loadings @ (z @ self.loadings / self.eigenvalues)) / self.own_norm


def no_factors(design: Design) -> Factors:
    return Factors(np.empty((design.n_features, 0)))


def dense_factors(design: Design, rng: np.random.Generator) -> Factors:
    """The principal components that are dense; usually there are none."""
    p = design.n_features
    floor = max(DENSE_SHARE * p, MIN_EIGENVALUE)
    if p <= MIN_FEATURES or _leading_eigenpairs(design, 1, rng)[0][0] < floor:
        return no_factors(design)
    values, vectors = _leading_eigenpairs(design, PROBES, rng)
    dense = values > max(floor, 2 * values[0])
    return Factors(vectors[:, dense] * np.sqrt(values[dense]))


def _leading_eigenpairs(
    design: Design, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Randomised subspace iteration, with eigenvalues in rising order."""
    image = design.gram_dot(rng.standard_normal((design.n_features, count)))
    for _ in range(2):
        basis = np.linalg.qr(image)[0]
        image = design.gram_dot(basis)
    values, rotation = np.linalg.eigh(basis.T @ image)
    vectors = image @ rotation
    return values, vectors / np.maximum(np.linalg.norm(vectors, axis=0), np.finfo(float).tiny)
