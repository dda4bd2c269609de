"""From the scores that passed to a linear discriminant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from skrw._runtime import Floats, Indices
from skrw.classification._noise import Noise
from skrw.classification._sample import Sample

RULES = ("refit", "clip", "hard", "soft")
# Added to the diagonal, in proportion, so that an estimator's singular Ω can be factorised.
JITTER = 1e-8
# A refit takes the best features whose residuals have this many entries, or else so many features.
MAX_ENTRIES, MIN_ROOM = 2**23, 2000


@dataclass(frozen=True)
class Discriminant:
    """`x @ weights.T + offsets` scores each class, if all are equally likely, in a sample's units.

    `training_scores` has a row for each training sample, as far as possible without its influence.
    """

    weights: Floats
    offsets: Floats
    training_scores: Floats


def thresholded(noise: Noise, scores: Floats, thresholds: Floats, rule: str) -> Discriminant:
    """The paper's weights Ω μ̂, with the boundary midway between the class means."""
    sample, excess = noise.sample, np.abs(scores) - thresholds[:, None]
    sizes = {"clip": np.ones_like(scores), "hard": np.abs(scores), "soft": excess}[rule]
    effects = np.sign(scores) * np.where(excess >= 0, sizes, 0)
    weights = (noise.precision @ (effects / noise.scale).T).T
    offsets = -np.einsum("kj,kj->k", weights, sample.midpoints)
    if len(weights) == 1:
        weights, offsets = np.vstack([0 * weights, weights]), np.append(0, offsets)
    return Discriminant(weights, offsets, sample.scores(weights) + offsets)


def refitted(noise: Noise, best_first: Indices) -> Discriminant:
    """LDA on the variables (Ωx)[features], with their covariance shrunk toward the model's."""
    if not len(best_first):
        scores = np.zeros((len(noise.sample.codes), len(noise.sample.means)))
        return Discriminant(np.zeros_like(noise.sample.means), scores[0], scores)
    return next(refits(noise, best_first, [1.0]))


def room(sample: Sample) -> int:
    """The most features in a refit."""
    return max(MAX_ENTRIES // len(sample.codes), MIN_ROOM)


def refits(
    noise: Noise, best_first: Indices, stiffnesses: Sequence[float]
) -> Iterator[Discriminant]:
    """The same, with the odds of the model against the sample times each stiffness."""
    sample, features = noise.sample, best_first[: room(noise.sample)]
    n, k, rows = len(sample.codes), len(features), noise.precision[features]
    used = np.flatnonzero(abs(rows).sum(axis=0))
    means, residuals = (rows @ sample.means.T).T, (rows[:, used] @ sample.residuals_of(used).T).T
    # The weight of an inverse Wishart prior worth as many samples as there are variables.
    crowding = k / (k + n)
    # Among many variables some have little noise by luck; moving to total variances damps them.
    whiten = _Whitener(rows[:, features], crowding * (sample.counts @ means**2) / n)
    means, residuals = whiten(means), whiten(residuals)

    # The covariance and its dual have the same eigenvalues, so the smaller one is decomposed.
    values, vectors = np.linalg.eigh(residuals @ residuals.T if n < k else residuals.T @ residuals)
    values, lengths = values.clip(0), np.einsum("ij,ij->i", residuals, residuals)
    squares = vectors**2 * values if n < k else (residuals @ vectors) ** 2
    shrinkage = max(crowding, _ledoit_wolf(values, lengths, k))
    for stiffness in stiffnesses:
        share = (1 - shrinkage) / sample.dof / stiffness
        pivots = shrinkage + share * values
        if n < k:
            along = (means @ residuals.T @ vectors / pivots) @ vectors.T
            directions = (means - share * along @ residuals) / shrinkage
        else:
            directions = (means @ vectors / pivots) @ vectors.T
        own = squares @ (1 / pivots) / sample.weights
        across = residuals @ directions.T / np.sqrt(sample.weights)[:, None]
        distances = _left_out_distances(own, across, means @ directions.T, sample, share)
        weights = (rows.T @ whiten(directions, transposed=True).T).T
        yield Discriminant(weights, -np.einsum("kj,kj->k", directions, means) / 2, -distances / 2)


def _ledoit_wolf(values: Floats, lengths: Floats, k: int) -> float:
    """Their shrinkage toward a sphere, from the eigenvalues of E'E and its rows' squared norms."""
    n, squares = len(lengths), values @ values
    distance, error = squares - values.sum() ** 2 / k, lengths @ lengths - squares / n
    return float(min(error / distance, 1)) if distance > JITTER * squares else 0.0


class _Whitener:
    """Applies L⁻¹ to row vectors, where LL' is `covariance + diag(extra)`."""

    def __init__(self, covariance: Any, extra: Floats) -> None:
        variances = covariance.diagonal() * (1 + JITTER) + extra
        if (covariance != 0).sum() == len(variances):
            self.factor = np.sqrt(variances)
        else:
            matrix = covariance.toarray() if sparse.issparse(covariance) else covariance.copy()
            np.fill_diagonal(matrix, variances)
            self.factor = linalg.cholesky(matrix, lower=True)

    def __call__(self, vectors: Floats, transposed: bool = False) -> Floats:
        if self.factor.ndim == 1:
            return vectors / self.factor
        return linalg.solve_triangular(self.factor, vectors.T, trans=int(transposed), lower=True).T


def _left_out_distances(ee: Floats, em: Floats, mm: Floats, sample: Sample, share: float) -> Floats:
    """Squared Mahalanobis distances from each sample to each class, both fitted without it.

    The arguments are inner products, under the inverse covariance, of residuals e and class means
    m. A sample's leaving moves its class mean by -we / (size - w) and takes a multiple of ee' from
    the covariance, so the Sherman-Morrison formula gives the new distances.
    """
    codes, weights = sample.codes, sample.weights
    own, sizes = (np.arange(len(codes)), codes), sample.counts[codes]
    stretch = sizes / np.where(sizes > weights * (1 + JITTER), sizes - weights, sizes)
    gain = share * weights * stretch / np.maximum(1 - share * weights * stretch * ee, JITTER)
    toward = em[own][:, None] - em
    apart = mm.diagonal()[:, None] + mm.diagonal() - 2 * mm
    along = ee[:, None] + toward
    distances = along + toward + apart[codes] + gain[:, None] * along**2
    distances[own] *= stretch**2
    return distances
