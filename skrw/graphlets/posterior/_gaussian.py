"""The Gaussian algebra of the posterior Clean, with effects integrated out and noise of sd 1."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from skrw._typing import Floats, Indices, Mask

# Prior variance that stands for "any size", yet keeps singular blocks solvable.
FLAT = 1e9


@dataclass(frozen=True)
class Fit:
    """The posterior of the active effects, given a normal prior for each."""

    gram: Floats
    active: Indices
    effects: Floats
    covariance: Floats
    residual: Floats  # z - G @ effects
    overlap: Floats  # G[:, active]
    regression: Floats  # G[:, active] @ covariance

    def gram_left(self, left: Indices | slice, right: Indices | slice) -> Floats:
        """Entries of G, less what the active effects can absorb."""
        absorbed = np.einsum("ij,ij->i", self.regression[left], self.overlap[right])
        return (
            self.gram.diagonal() if isinstance(left, slice) else self.gram[left, right]
        ) - absorbed

    def interference(
        self, entering: Indices, means: Floats, variances: Floats, leaving: Indices, together: Mask
    ) -> Floats:
        """How much each change shifts the log weight of each other one, to first order.

        Changes are listed entering first; `together` marks the pairs that were drawn as one move.
        An entering feature acts through its effect, and a leaving one through the Lagrange
        multiplier that holds its effect at zero.
        """
        slots = np.searchsorted(self.active, leaving)
        regression = self.regression[entering]
        left = self.gram[entering[:, None], entering] - regression @ self.overlap[entering].T
        count = len(entering)
        coupling = np.empty(together.shape)
        coupling[:count, :count] = -left
        coupling[:count, count:] = regression[:, slots]
        coupling[count:, :count] = regression[:, slots].T
        coupling[count:, count:] = self.covariance[slots[:, None], slots]
        own = coupling * together
        own[np.arange(count), np.arange(count)] -= 1 / variances + 1 / FLAT
        pull = np.concatenate([-self.residual[entering] - means / variances, self.effects[slots]])
        impulse = np.linalg.solve(own, pull)
        return coupling * np.outer(impulse, impulse)


def fit(gram: Floats, z: Floats, active: Indices, means: Floats, variances: Floats) -> Fit:
    overlap = np.ascontiguousarray(gram[active].T)
    covariance = _inverse(overlap[active], 1 / variances)
    effects = covariance @ (z[active] + means / variances)
    residual = z - overlap @ effects
    return Fit(gram, active, effects, covariance, residual, overlap, overlap @ covariance)


def _inverse(gram: Floats, ridge: Floats) -> Floats:
    """Invert gram + diag(ridge), lifting any eigenvalue that rounding left negative."""
    if not len(gram):
        return gram
    precision = gram + np.diag(ridge)
    factor, failed = lapack.dpotrf(precision, lower=True)
    if failed:
        values, vectors = np.linalg.eigh(precision)
        return vectors / np.maximum(np.abs(values), 1 / FLAT) @ vectors.T
    root = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root


class Cavity:
    """The evidence on each feature once the free effects of its territory are taken out.

    `freed` lists, for each feature, those effects' positions in `fit.active`, padded with -1.
    Taking one out conditions the fit on its being zero, which is a rank-one update. A `blur`
    is added to the variance of every score.
    """

    def __init__(self, fit: Fit, freed: Indices, blur: float) -> None:
        self._fit = fit
        self.z = fit.residual.copy()
        self._updates = np.zeros(freed.shape)
        rows = np.flatnonzero(freed[0] >= 0) if len(freed) else np.empty(0, dtype=int)
        slots, present = freed[:, rows], freed[:, rows] >= 0
        pull = fit.regression[rows, slots] * present
        effects = fit.effects[slots]
        covariance = fit.covariance[slots[:, None], slots[None]]
        for k in range(len(slots)):
            gain = present[k] / np.sqrt(np.maximum(covariance[k, k], 1 / FLAT))
            update, effect, shared = pull[k] * gain, effects[k] * gain, covariance[k] * gain
            self._updates[k, rows] = update
            self.z[rows] += update * effect
            if k + 1 < len(slots):
                pull -= shared * update
                effects -= shared * effect
                covariance -= shared[:, None] * shared[None]
        self._diagonal = fit.gram_left(slice(None), slice(None)) + np.sum(self._updates**2, axis=0)
        self._diagonal += blur

    @property
    def energies(self) -> Floats:
        return self.z**2 / np.maximum(self._diagonal, 1 / FLAT)

    def blocks(self, graphlets: Indices) -> Floats:
        """The upper triangle of each graphlet's Gram matrix, of shape (size, size, count)."""
        size, count = graphlets.shape
        blocks = np.zeros((size, size, count))
        for a, left in enumerate(graphlets):
            blocks[a, a] = self._diagonal[left]
            for b, right in enumerate(graphlets[a + 1 :], a + 1):
                restored = np.sum(self._updates[:, left] * self._updates[:, right], axis=0)
                blocks[a, b] = self._fit.gram_left(left, right) + restored
        return blocks


def log_bayes_factors(z: Floats, blocks: Floats, means: Floats, variances: Floats) -> Floats:
    """Log evidence for effects on all members of each graphlet, against none.

    The result has an axis for each member, over the normal priors, then one over the graphlets.
    Members are integrated out in turn, each given those before it.
    """
    size = len(z)
    scores, gram = list(z), [list(row) for row in blocks]
    total = np.zeros(z.shape[1])
    for a in range(size):
        shape = (-1,) + (1,) * (size - a)
        mean, variance = means.reshape(shape), variances.reshape(shape)
        own = np.maximum(gram[a][a], 0)
        widening = 1 + own * variance
        surprise = scores[a] - own * mean
        shift = surprise * variance / widening
        at_mean = mean * (scores[a] + surprise)
        total = total + 0.5 * (at_mean + surprise * shift - np.log(widening))
        for b in range(a + 1, size):
            scores[b] = scores[b] - gram[a][b] * (mean + shift)
            for c in range(b, size):
                gram[b][c] = gram[b][c] - gram[a][b] * gram[a][c] * variance / widening
    return total
