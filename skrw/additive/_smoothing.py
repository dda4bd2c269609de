"""Fitting blocks by penalised likelihood, while the size of each part of the prior is learned.

Each step replaces the likelihood by its parabola. Under that, the sizes follow MacKay's rule: a
part's variance is what its coefficients have used, over the degrees of freedom that it has spent.
The coefficients then move toward their posterior mean. Nothing is cross-validated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from skrw._families import Family, Parabola
from skrw._runtime import Floats
from skrw.additive._axis import looked_up
from skrw.additive._blocks import Block
from skrw.additive._matrix import BlockMatrix
from skrw.stats._dependence import Dependence

# The likelihood is replaced by a parabola at most this often.
MAX_STEPS = 12
# Under each, the sizes are revised this often.
REVISIONS = 2
# The fit ends once a step moves the coefficients by less than this, in squared standard errors.
TOLERANCE = 0.5
# A step is halved at most this often.
MAX_HALVINGS = 15
# A part's size is shrunk to the median of its kind, as if by this many degrees of freedom.
PSEUDO_FREEDOM = 0.3
# The columns that are no signals have too little evidence to differ much, so theirs get this many.
UNSURE_FREEDOM = 2.0
# No part has a larger variance than this, in log odds or in variances of y, so that classes that
# can be separated stay finite.
MAX_VARIANCE = 9.0
# The first blocks start with this variance in all.
FIRST_VARIANCE = 0.1
# A block that is added later starts with this many times the variance of the mean of all rows.
LATER_VARIANCE = 10.0
# The noise is at least this share of y's variance, which keeps the equations regular.
LEAST_NOISE = 1e-8
# The effect of dependent rows on a part is measured on this many draws from its prior.
N_DRAWS = 4


class Data(NamedTuple):
    family: Family
    y: Floats
    weights: Floats  # they add up to the effective number of rows
    has_free_noise: bool
    dependence: Dependence


class Fit(NamedTuple):
    """Arrays of coefficients have a column for each linear predictor, and the intercept first."""

    coef: Floats
    covariances: list[Floats]  # for each block, by linear predictor
    sizes: Floats  # the variance of each part
    parabola: Parabola
    noise: float  # its variance


class _Prior:
    """The parts of all the blocks. The intercept has the index 0, and a flat prior."""

    def __init__(self, blocks: Sequence[Block], data: Data) -> None:
        rows = [np.reshape(list(b.spectra.values()), (len(b.spectra), b.width)) for b in blocks]
        self.spectra = sparse.csr_array(sparse.block_diag([sparse.coo_array((0, 1)), *rows]))
        kinds = [(name, block.is_sure) for block in blocks for name in block.spectra]
        self.kinds = np.array([kinds.index(kind) for kind in kinds], dtype=np.intp)
        self.freedoms = np.array([PSEUDO_FREEDOM if sure else UNSURE_FREEDOM for _, sure in kinds])
        self.known = np.array([block.known_size for block in blocks for _ in block.spectra])
        self.inflations = [_inflation(block, data) for block in blocks]

    def precisions(self, sizes: Floats) -> Floats:
        return np.append(0, 1 / (sizes @ self.spectra)[1:])

    def revised(self, sizes: Floats, coef: Floats, variances: Floats) -> tuple[Floats, float]:
        """The sizes by MacKay's rule, and the degrees of freedom that one predictor has spent."""
        precisions = self.precisions(sizes)
        determined = (1 - precisions * variances.mean(axis=1)).clip(1e-12)
        spent = sizes * (self.spectra @ (precisions * determined))
        used = sizes**2 * (self.spectra @ (precisions**2 * np.mean(coef**2, axis=1)))
        counts, typical = spent * np.concatenate([[], *self.inflations]), np.empty(len(sizes))
        for kind in np.unique(self.kinds):
            own = self.kinds == kind
            typical[own] = np.median(used[own] / counts[own])
        extra = self.freedoms / max(coef.shape[1] - 1, 1)
        sizes = (used + extra * typical) / (counts + extra)
        sizes = np.where(np.isnan(self.known), sizes.clip(1e-14, MAX_VARIANCE), self.known)
        return sizes, 1 + float(spent.sum())


def smooth(blocks: Sequence[Block], data: Data, start: Fit | None = None) -> Fit:
    """The fit of these blocks. A `start` is that of the first few of them."""
    family, y, weights = data.family, data.y, data.weights
    prior, rows = _Prior(blocks, data), BlockMatrix(blocks, len(y))
    coef, sizes, noise = _first_values(prior, data, start)
    eta = rows.times(coef)
    for step in range(MAX_STEPS):
        weights = family.precisions(y, eta, data.weights) if step or start else weights
        at = family.parabola(y, eta, weights)
        if not (step and family.is_least_squares):
            grams = rows.grams(weights[:, None] * at.working_weights)
        slopes = rows.correlate(weights[:, None] * at.scores)
        squares = weights @ (at.scores**2 / at.working_weights.clip(1e-12))[:, 0]
        for _ in range(REVISIONS):
            # Each class is solved for by itself. The length of the step then allows for the others.
            penalties = noise * prior.precisions(sizes)
            roots = [_inverse_root(gram + np.diag(penalties)) for gram in grams]
            pulls = slopes - penalties[:, None] * coef
            move = np.column_stack([r.T @ (r @ p) for r, p in zip(roots, pulls.T, strict=True)])
            variances = np.column_stack([np.einsum("ij,ij->j", root, root) for root in roots])
            sizes, spent = prior.revised(sizes, coef + move, noise * variances)
            if data.has_free_noise:
                left = squares - move[:, 0] @ (2 * slopes[:, 0] - grams[0] @ move[:, 0])
                noise = max(left / max(data.weights.sum() - spent, 1), LEAST_NOISE)
        if (
            y.shape[1] > 1
        ):  # The likelihood cannot see what all classes share, so the prior has it 0.
            move = move - (coef + move).mean(axis=1, keepdims=True)
        change = rows.times(move)
        curvature = np.sum(change * at.product(change)) + np.sum(penalties @ move**2)
        length = np.sum(move * pulls) / (curvature or 1)
        least = family.loss(y, eta, weights) + np.sum(penalties @ coef**2) / 2
        for _ in range(MAX_HALVINGS):
            tried = coef + length * move, eta + length * change
            if family.loss(y, tried[1], weights) + np.sum(penalties @ tried[0] ** 2) / 2 <= least:
                coef, eta = tried
                break
            length /= 2
        if length**2 * curvature < TOLERANCE * noise:
            break
    covariances = [
        noise * inflation.max(initial=1) * np.array([r[:, span].T @ r[:, span] for r in roots])
        for span, inflation in zip(rows.spans, prior.inflations, strict=True)
    ]
    return Fit(coef, covariances, sizes, family.parabola(y, eta, weights), noise)


def _first_values(prior: _Prior, data: Data, start: Fit | None) -> tuple[Floats, Floats, float]:
    """The coefficients, the sizes of the parts, and the variance of the noise."""
    n_parts, width = prior.spectra.shape
    coef = np.zeros((width, data.y.shape[1]))
    if start is None:
        coef[0] = data.family.intercept(data.y, data.weights)
        return coef, np.full(n_parts, FIRST_VARIANCE / max(len(prior.inflations), 1)), 1.0
    information = start.parabola.row_weights @ start.parabola.working_weights.mean(axis=1)
    sizes = np.full(n_parts, min(LATER_VARIANCE * start.noise / information, MAX_VARIANCE))
    coef[: len(start.coef)], sizes[: len(start.sizes)] = start.coef, start.sizes
    return coef, sizes, start.noise


def _inverse_root(matrix: Floats) -> Floats:
    """The triangle R with R'R = matrix⁻¹."""
    matrix[np.diag_indices(len(matrix))] *= 1 + 1e-11
    return lapack.dtrtri(np.linalg.cholesky(matrix), lower=1)[0]


def _inflation(block: Block, data: Data) -> Floats:
    """For each part, how many times dependent rows raise the variance of its scores."""
    if not data.dependence.exists:
        return np.ones(len(block.spectra))
    rng, factors = np.random.default_rng(0), []
    for spectrum in block.spectra.values():
        table = block.basis @ (np.sqrt(spectrum)[:, None] * rng.normal(size=(block.width, N_DRAWS)))
        draws = np.sqrt(data.weights)[:, None] * looked_up(table, block.axes, block.places)
        factors.append(np.sum(draws * data.dependence.correlated(draws)) / np.sum(draws**2))
    return np.maximum(factors, 1)
