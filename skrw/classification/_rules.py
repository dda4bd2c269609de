"""From the scores that passed to a linear discriminant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn.covariance import ledoit_wolf_shrinkage

from skrw._runtime import Floats, Indices
from skrw.classification._noise import Noise

RULES = ("refit", "clip", "hard", "soft")
# Added to the diagonal, in proportion, so that an estimator's singular Ω can be factorised.
JITTER = 1e-8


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
    fitted = (sample.means @ weights.T)[sample.codes] + sample.residuals @ weights.T + offsets
    return Discriminant(weights, offsets, fitted)


def refitted(noise: Noise, features: Indices) -> Discriminant:
    """LDA on the variables (Ωx)[features], with their covariance shrunk toward the model's."""
    sample, k = noise.sample, len(features)
    if not k:
        scores = np.zeros((len(sample.codes), len(sample.means)))
        return Discriminant(np.zeros_like(sample.means), scores[0], scores)
    rows = noise.precision[features]
    means, residuals = (rows @ sample.means.T).T, (rows @ sample.residuals.T).T
    # The weight of an inverse Wishart prior worth as many samples as there are variables.
    crowding = k / (k + len(residuals))
    # Among many variables some have little noise by luck; moving to total variances damps them.
    between = sample.counts @ means**2 / len(residuals)
    whiten = _Whitener(rows[:, features], crowding * between)
    means, residuals = whiten(means), whiten(residuals)

    shrinkage = max(crowding, min(ledoit_wolf_shrinkage(residuals, assume_centered=True), 1))
    share = (1 - shrinkage) / sample.dof
    _, singular, basis = linalg.svd(residuals, full_matrices=False)
    correction = 1 / (shrinkage + share * singular**2) - 1 / shrinkage

    def solve(vectors: Floats) -> Floats:
        return vectors / shrinkage + (vectors @ basis.T * correction) @ basis

    directions = solve(means)
    distances = _left_out_distances(
        np.einsum("ij,ij->i", solve(residuals), residuals),
        residuals @ directions.T,
        means @ directions.T,
        sample.codes,
        share,
    )
    weights = (rows.T @ whiten(directions, transposed=True).T).T
    return Discriminant(weights, -np.einsum("kj,kj->k", directions, means) / 2, -distances / 2)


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


def _left_out_distances(ee: Floats, em: Floats, mm: Floats, codes: Indices, share: float) -> Floats:
    """Squared Mahalanobis distances from each sample to each class, both fitted without it.

    The arguments are inner products, under the inverse covariance, of residuals e and class means
    m. A sample's leaving moves its class mean by -e / (size - 1) and takes a multiple of ee' from
    the covariance, so the Sherman-Morrison formula gives the new distances.
    """
    own, sizes = (np.arange(len(codes)), codes), np.bincount(codes)[codes]
    stretch = sizes / np.maximum(sizes - 1, 1)
    gain = share * stretch / (1 - share * stretch * ee)
    toward = em[own][:, None] - em
    apart = mm.diagonal()[:, None] + mm.diagonal() - 2 * mm
    along = ee[:, None] + toward
    distances = along + toward + apart[codes] + gain[:, None] * along**2
    distances[own] *= stretch**2
    return distances
