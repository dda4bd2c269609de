"""The t or F test of each column on its own, as a normal score.

A normal score is the z whose two-sided normal P-value equals that of the test. It is computed from
log P, so that strong effects stay in order where their P-values would underflow.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._input import Problem, Target, orthonormal
from skrw._runtime import Floats
from skrw.stats._rare import log_rare_tails

# Below this, 1 - R² has lost too many digits to subtraction, and is taken from the residuals.
CLOSE_FIT = 1e-4
# A smaller 1 - R² than this is rounding error, so all perfect predictors get one finite score.
PERFECT_FIT = 1e-28
# The incomplete beta function is trusted down to this P-value, which is well clear of underflow.
SMALLEST_PVALUE = 1e-200
# Smaller ones come from Gauss-Laguerre quadrature. The integrand is so smooth there that this many
# nodes give it to rounding error.
TAIL_NODES = 32


class Stratum(NamedTuple):
    """The part of a problem that lies between its groups of rows, or within them."""

    design: DataDesign
    target: Target  # It keeps the original rows, which `design.whiten` maps to the stratum's.
    weights: Floats  # of the stratum's rows, with a mean of 1
    variance: float  # of the stratum's noise, as a share of that of an original row

    @property
    def responses(self) -> Floats:
        return self.design.whiten(self.target.responses)


def efficiency(problem: Problem | Stratum) -> float:
    """The effective sample size of a weighted marginal test, as a share of the rows.

    It is Σr² / Σwr², at most 1, for the weighted residuals r and weights w with a mean of 1.
    """
    squares = np.sum(response_basis(problem.design, problem.target) ** 2, axis=1)
    return min(float(squares.sum() / np.sum(problem.weights * squares)), 1.0)


def marginal_scores(design: DataDesign, target: Target, efficiency: float = 1.0) -> Floats:
    """For each column, the z whose two-sided normal P-value is that of its test against y.

    The score has the sign of the correlation with a numeric y or with the second of two classes.
    With more classes it is not negative. A constant column scores 0.
    """
    basis = response_basis(design, target)
    projections = design.correlate(basis)
    explained = np.minimum(np.einsum("jk,jk->j", projections, projections), 1)
    unexplained = 1 - explained
    close = np.flatnonzero(unexplained < CLOSE_FIT)
    for span in spans(len(close), BLOCK_ENTRIES // design.n_samples):
        columns = design.columns(close[span])
        columns -= design.nuisance @ (design.nuisance.T @ columns)
        residuals = columns - basis @ (basis.T @ columns)
        unexplained[close[span]] = np.maximum((residuals**2).sum(axis=0), PERFECT_FIT)
    # The effective number of rows must leave the test a degree of freedom for the noise.
    rows = max(efficiency * design.freedom + 1, min(design.freedom, basis.shape[1] + 1) + 1)
    log_pvalues = log_f_tail(explained, unexplained, rows, basis.shape[1])
    scores = normal_scores(log_pvalues)
    scores[explained == 0] = 0
    return scores * np.sign(projections[:, 0]) if basis.shape[1] == 1 else scores


def levelled(problem: Problem, scores: Floats) -> Floats:
    """The scores, corrected to hold the test's level where a rare column meets a rare class.

    There they are lowered to those of a permutation test.
    """
    limits = permutation_limits(problem, problem.raw, problem.target)
    return np.clip(scores, -limits, limits)


def permutation_limits(problem: Problem | Stratum, raw: DataDesign, target: Target) -> Floats:
    """The |z| of the permutation test of each rare column, and infinity for the other columns.

    `raw` and `target` hold the units that are permuted, without weights or covariates.
    """
    design = problem.design
    if not target.has_indicators:
        return np.full(design.n_features, np.inf)
    responses = problem.responses / np.abs(problem.responses).max(axis=0)
    rows = efficiency(problem) * design.freedom + 1
    z = design.correlate(responses / np.linalg.norm(responses, axis=0)) * np.sqrt(rows)
    # Among several classes, a column is tested against the one that it predicts best. That could
    # have been any of them, so Bonferroni's rule multiplies the P-value by their number.
    best = np.abs(z).argmax(axis=1)
    log_pvalues = np.full(design.n_features, -np.inf)
    for k, indicator in enumerate(target.responses.T):
        own = np.where(best == k, z[:, k], 0)
        tails = log_rare_tails(raw, indicator > 0, own, design is not raw)
        log_pvalues = np.maximum(log_pvalues, tails)
    return normal_scores(np.minimum(log_pvalues + np.log(z.shape[1]), 0))


def normal_scores(log_pvalues: Floats) -> Floats:
    """The |z| that have these two-sided log P-values."""
    return np.abs(special.ndtri_exp(log_pvalues - np.log(2)))


def response_basis(design: DataDesign, target: Target) -> Floats:
    """Orthonormal columns that span the whitened responses; a single one points along y."""
    responses = target.responses
    if responses.shape[1] > 1:
        contrasts = np.linalg.qr(responses[:, 1:])[0]  # Centred indicators sum to zero.
        return orthonormal(design.whiten(contrasts))[0]  # Covariates may explain some of them.
    responses = design.whiten(responses / np.abs(responses).max())
    return responses / np.linalg.norm(responses)


def null_shapes(n_samples: float, rank: int) -> tuple[float, float]:
    """The beta distribution's parameters for R², if noise is regressed on 1 and `rank` columns."""
    if n_samples < rank + 2:
        raise ValueError(f"There are too few rows: {n_samples}, where the test needs {rank + 2}.")
    return rank / 2, (n_samples - 1 - rank) / 2


def log_f_tail(explained: Floats, unexplained: Floats, n_samples: float, rank: int) -> Floats:
    """log P of the F test of a regression on `rank` columns and a constant, from R² and 1 - R²."""
    b, a = null_shapes(n_samples, rank)
    pvalues = special.betainc(a, b, unexplained)
    weak = pvalues > 0.9  # Here 1 - R² has rounded off the digits of a tiny R².
    pvalues[weak] = 1 - special.betainc(b, a, explained[weak])
    log_pvalues = np.log(np.maximum(pvalues, SMALLEST_PVALUE))
    far = pvalues < SMALLEST_PVALUE
    if far.any():
        log_pvalues[far] = _log_far_tail(np.log(unexplained[far]), a, b)
    return log_pvalues


def _log_far_tail(log_x: Floats, a: float, b: float) -> Floats:
    """log I_x(a, b). With t = x exp(-s/a) the beta integral is of Gauss-Laguerre form."""
    nodes, weights = special.roots_laguerre(TAIL_NODES)
    log_integrand = (b - 1) * np.log(-np.expm1(log_x[:, None] - nodes / a))
    log_integral = special.logsumexp(log_integrand, b=weights, axis=1)
    return a * log_x - np.log(a) - special.betaln(a, b) + log_integral
