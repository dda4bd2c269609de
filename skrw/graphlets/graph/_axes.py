"""Dense axes: principal components that many columns share, as in a factor model.

With such axes nearly every pair of columns is correlated, and a graph of strong correlations
would say nothing. So the Gram matrix is written as G = FF' + R, where F holds the loadings of the
dense components, and the graph is built on the correlations in R. The components are found by
randomised subspace iteration.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrw._design import DataDesign, Design
from skrw._runtime import Floats, Indices

# A principal component is dense only if it explains this share of the variance of all columns. The
# value is a convention.
DENSE_SHARE = 0.01
# Its eigenvalue must also exceed this. A group of m columns has no eigenvalue above m, so this is
# about the most that one neighbourhood of the graph could produce.
MIN_EIGENVALUE = 30.0
# Among up to this many columns no axes are looked for. All of so few reach the Clean, so axes
# could hide nothing, and they would be hard to tell from a neighbourhood.
MIN_FEATURES = 200
# The dimension of the subspace in which components are looked for. It bounds both the number of
# axes and the cost.
SUBSPACE_SIZE = 32
# An axis's eigenvalue must be this many times the smallest in the subspace, which stands for the
# bulk of the spectrum. The value is a convention.
MIN_RATIO_TO_BULK = 2
# The axes of a wide X are first estimated from one column in this many, to save passes over X.
SAMPLING_STEP = 10
# That sample has at least this many columns. An X with no more than twice as many is not sampled.
MIN_SAMPLED_COLUMNS = 512
# It has at most this many columns, which bounds its cost however wide X is.
MAX_SAMPLED_COLUMNS = 2048
# The sample understates eigenvalues. So a component that falls short of the bound by up to this
# ratio is still refined on all columns.
SAMPLING_ALLOWANCE = 1.5
# A column that the axes explain almost entirely is taken to keep this share of its variance, so
# that nothing is divided by zero.
MIN_OWN_VARIANCE = 0.02


@dataclass(frozen=True)
class Axes:
    """The loadings F, whose columns are orthogonal. G − FF' is what the axes leave of G."""

    loadings: Floats
    # Where it is known, this is the orthonormal U for which F = X'U.
    scores: Floats | None = None

    @cached_property
    def own_norm(self) -> Floats:
        """The norm of each column once the axes are removed."""
        return np.sqrt(np.maximum(1 - np.sum(self.loadings**2, axis=1), MIN_OWN_VARIANCE))

    @cached_property
    def eigenvalues(self) -> Floats:
        return np.sum(self.loadings**2, axis=0)

    def take(self, features: Indices) -> "Axes":
        return Axes(self.loadings[features])

    def directions(self, design: DataDesign) -> Floats:
        """Return the axes as unit vectors with an entry for each row of X."""
        if self.scores is not None:
            return self.scores
        if not self.loadings.size:
            return np.empty((design.n_samples, 0))
        return design.combine(self.loadings / self.eigenvalues)

    def local_scores(self, z: Floats) -> Floats:
        """Return the z-scores that the columns have once the axes are regressed out."""
        return (z - self.loadings @ (z @ self.loadings / self.eigenvalues)) / self.own_norm


def no_axes(design: Design) -> Axes:
    return Axes(np.empty((design.n_features, 0)))


def dense_axes(design: Design, rng: np.random.Generator) -> Axes:
    """Find the principal components that are dense. Usually there are none."""
    p = design.n_features
    floor = max(DENSE_SHARE * p, MIN_EIGENVALUE)
    if p <= MIN_FEATURES or not _has_eigenvalue_above(design, floor, rng):
        return no_axes(design)
    if isinstance(design, DataDesign) and p > 2 * MIN_SAMPLED_COLUMNS:
        return _sampled_axes(design, floor, rng)
    values, vectors = _leading_eigenpairs(design, SUBSPACE_SIZE, rng)
    dense = values > max(floor, MIN_RATIO_TO_BULK * values[0])
    return Axes(vectors[:, dense] * np.sqrt(values[dense]))


def _has_eigenvalue_above(design: Design, floor: float, rng: np.random.Generator) -> bool:
    """Check cheaply whether G has an eigenvalue of at least `floor`.

    Each of three steps of the power method bounds the largest eigenvalue from below.
    """
    vector: Floats = rng.standard_normal(design.n_features)
    for _ in range(3):
        vector = design.gram_dot(vector / max(np.linalg.norm(vector), np.finfo(float).tiny))
        if np.linalg.norm(vector) >= floor:
            return True
    return False


def _sampled_axes(design: DataDesign, floor: float, rng: np.random.Generator) -> Axes:
    """Estimate the axes from a sample of the columns, and refine them on all columns."""
    p = design.n_features
    count = np.clip(p // SAMPLING_STEP, MIN_SAMPLED_COLUMNS, MAX_SAMPLED_COLUMNS)
    sample = np.sort(rng.choice(p, count, replace=False))
    some = design.take(sample)
    image = some.combine(rng.standard_normal((len(sample), SUBSPACE_SIZE)))
    for _ in range(2):
        image = some.combine(some.correlate(np.linalg.qr(image)[0]))
    rough = _axes_within(design, image)
    if len(rough.eigenvalues) == SUBSPACE_SIZE:  # With fewer rows than that, the bulk is unknown.
        floor = max(floor, MIN_RATIO_TO_BULK * rough.eigenvalues[0])
    promising = rough.eigenvalues > floor / SAMPLING_ALLOWANCE
    if not promising.any():
        return no_axes(design)
    refined = _axes_within(design, design.combine(rough.loadings[:, promising]))
    dense = refined.eigenvalues > floor
    return Axes(refined.loadings[:, dense], refined.directions(design)[:, dense])


def _axes_within(design: DataDesign, vectors: Floats) -> Axes:
    """Return the principal components within the span of `vectors`, the weakest first."""
    basis = np.linalg.qr(vectors)[0]
    loadings = design.correlate(basis)
    rotation = np.linalg.eigh(loadings.T @ loadings)[1]
    return Axes(loadings @ rotation, basis @ rotation)


def _leading_eigenpairs(
    design: Design, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Approximate the `count` largest eigenvalues of G, in rising order, and their vectors."""
    image = design.gram_dot(rng.standard_normal((design.n_features, count)))
    for _ in range(2):
        basis = np.linalg.qr(image)[0]
        image = design.gram_dot(basis)
    values, rotation = np.linalg.eigh(basis.T @ image)
    vectors = image @ rotation
    return values, vectors / np.maximum(np.linalg.norm(vectors, axis=0), np.finfo(float).tiny)
