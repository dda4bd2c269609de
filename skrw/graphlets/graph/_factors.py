"""Dense factors: directions shared by so many columns that they drown local correlation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrw._design import DataDesign, Design
from skrw._runtime import Floats, Indices

# A factor is dense if its eigenvalue is above this share of the columns, and above what one
# neighbourhood of the graph could produce.
DENSE_SHARE = 0.01
MIN_EIGENVALUE = 30.0
# Up to this many columns all reach the Clean, so factors hide nothing.
MIN_FEATURES = 200
# Width of the subspace iteration. A factor must also stand at twice its last eigenvalue.
PROBES = 32
# Of a wider X, the iteration reads a tenth of the columns within these bounds. What it finds is
# then refined on all of them.
SAMPLED_COLUMNS = (512, 2048)
# A column that is almost all factor keeps this much variance, so that nothing divides by zero.
MIN_OWN_VARIANCE = 0.02


@dataclass(frozen=True)
class Factors:
    """Loadings F with orthogonal columns: G - FF' is what the factors leave of G."""

    loadings: Floats
    scores: Floats | None = None  # where known, the orthonormal U for which F = X'U

    @cached_property
    def own_norm(self) -> Floats:
        """The norm of each column once the factors are removed."""
        return np.sqrt(np.maximum(1 - np.sum(self.loadings**2, axis=1), MIN_OWN_VARIANCE))

    @cached_property
    def eigenvalues(self) -> Floats:
        return np.sum(self.loadings**2, axis=0)

    def take(self, features: Indices) -> "Factors":
        return Factors(self.loadings[features])

    def directions(self, design: DataDesign) -> Floats:
        """The factors as vectors with an entry for each row."""
        if self.scores is not None:
            return self.scores
        if not self.loadings.size:
            return np.empty((design.n_samples, 0))
        return design.combine(self.loadings / self.eigenvalues)

    def local_scores(self, z: Floats) -> Floats:
        """The z-scores of the columns without their factors."""
        return (z - self.loadings @ (z @ self.loadings / self.eigenvalues)) / self.own_norm


def no_factors(design: Design) -> Factors:
    return Factors(np.empty((design.n_features, 0)))


def dense_factors(design: Design, rng: np.random.Generator) -> Factors:
    """The principal components that are dense; usually there are none."""
    p = design.n_features
    floor = max(DENSE_SHARE * p, MIN_EIGENVALUE)
    if p <= MIN_FEATURES or not _has_eigenvalue_above(design, floor, rng):
        return no_factors(design)
    if isinstance(design, DataDesign) and p > 2 * SAMPLED_COLUMNS[0]:
        return _sampled_factors(design, floor, rng)
    values, vectors = _leading_eigenpairs(design, PROBES, rng)
    dense = values > max(floor, 2 * values[0])
    return Factors(vectors[:, dense] * np.sqrt(values[dense]))


def _has_eigenvalue_above(design: Design, floor: float, rng: np.random.Generator) -> bool:
    """Three steps of the power method, each of which bounds the largest eigenvalue from below."""
    vector: Floats = rng.standard_normal(design.n_features)
    for _ in range(3):
        vector = design.gram_dot(vector / max(np.linalg.norm(vector), np.finfo(float).tiny))
        if np.linalg.norm(vector) >= floor:
            return True
    return False


def _sampled_factors(design: DataDesign, floor: float, rng: np.random.Generator) -> Factors:
    p = design.n_features
    sample = np.sort(rng.choice(p, np.clip(p // 10, *SAMPLED_COLUMNS), replace=False))
    some = design.take(sample)
    image = some.combine(rng.standard_normal((len(sample), PROBES)))
    for _ in range(2):
        image = some.combine(some.correlate(np.linalg.qr(image)[0]))
    rough = _factors_within(design, image)
    floor = max(floor, 2 * rough.eigenvalues[0] if len(rough.eigenvalues) == PROBES else 0)
    # The sample understates an eigenvalue, so those somewhat below the floor are refined too.
    promising = rough.eigenvalues > floor / 1.5
    if not promising.any():
        return no_factors(design)
    refined = _factors_within(design, design.combine(rough.loadings[:, promising]))
    dense = refined.eigenvalues > floor
    return Factors(refined.loadings[:, dense], refined.directions(design)[:, dense])


def _factors_within(design: DataDesign, vectors: Floats) -> Factors:
    """The principal components within the span of `vectors`, the weakest first."""
    basis = np.linalg.qr(vectors)[0]
    loadings = design.correlate(basis)
    rotation = np.linalg.eigh(loadings.T @ loadings)[1]
    return Factors(loadings @ rotation, basis @ rotation)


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
